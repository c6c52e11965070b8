# "make run" takes a fresh copy of the sources to streams that play, and keeps its data.
# It has no npm here, so the console is left to the HLS that Chromium has of its own.
use v5.36;

use File::Copy qw(copy);
use IO::Socket::INET;
use IPC::Run;
use Reel::Browser;
use Reel::Host;
use Reel::Test;
use Test::More;

my $clone = new_folder();
my $media = new_folder();
my $port = free_port();
my $clip = make_clip(seconds => 2);

output_of('cp', '--parents', source_files(), $clone);
copy($clip, "$media/$_") for q{-it's "odd" $(é).mp4}, "latin\xe9.mp4";
write_file("$media/README.md", "Not a film.\n");

# Returns the process and its output once it has given its directions, or has ended.
sub make_run ()
{
    my $log = new_folder() . '/log';

    # The build must not make the streams of other tests late.
    my $make =
        IPC::Run::start([qw(nice make -C), $clone, qw(run NPM=false), "MEDIA=$media", "PORT=$port"],
        '<', '/dev/null', '>&', $log);

    wait_until('make run is up or has failed',
        sub { read_file($log) =~ /Ctrl-C stops|^make: \*\*\*/m }, 240);
    return ($make, read_file($log));
}

sub programs_in ($output)
{
    return $output =~ m{MPEG-TS +(\S+/programs/\S+)}g;
}

sub stop ($make)
{
    $make->signal('TERM');
    $make->finish;
    ok(!-e "$clone/.run/data/postmaster.pid", 'SIGTERM stops the cluster');
}

my ($make, $output) = make_run();
my @urls = programs_in($output);
is(scalar @urls, 2, 'files with odd names are on air') or die $output;
like($output, qr/^Skipped README.md: \S/m, 'what is not media is skipped, with the reason');

my ($psql, $request, $recall) = $output =~ /Connect: +(.*)\nOn demand: +(.*)\nFrom tape: +(.*)/;
my ($status, $tape_url) = output_of(split(' ', $psql), '-XAtc', $recall) =~ /^(\w+)\|(\S+)/;
my $from_tape = start_frame_hashes($tape_url, output => [qw(-frames:v 20)]);

my %is_frame = map { $_ => 1 } frame_hashes($clip)->{hashes}->@*;
for my $url ($urls[0], $output =~ /HLS +(http\S+)/)
{
    my $played = frame_hashes($url, output => [qw(-frames:v 20)]);
    is(scalar(grep { $is_frame{$_} } $played->{hashes}->@*), 20, "$url plays");
}

my ($presentation) = $output =~ /^A presentation.*\n +MPEG-TS +(\S+)/m;
is(scalar frame_hashes($presentation)->{hashes}->@*, 100, 'the presentation has both clips');

my ($console) = $output =~ /Console: +(\S+)/;
{
    my $browser = Reel::Browser->new;

    $browser->call(goto => $console);
    ok($browser->shows('#caption h2:has-text("Lobby")') && $browser->plays(1),
        'the console plays the channel');
    ok($browser->shows('text=built without hls.js'), 'says what the build lacked');
    ok($browser->shows('nav >> text=Jukeboxes'), 'and has taken the token');
    is_deeply($browser->take_errors, [], 'with no error');
}

like(output_of(split(' ', $psql), '-XAtc', $request), qr/^accepted/, 'the example is accepted');
is($status, 'pending', 'another clip is in the embedded jukebox alone');
is(scalar $from_tape->()->{hashes}->@*, 20, 'and plays from it');
is((stat +(split ' ', $psql)[2])[2] & oct 77, 0, 'the socket is closed to other users');
like((make_run())[1], qr/another "make run"/, 'a second one is turned away');
stop($make);

{
    my $squatter =
        IO::Socket::INET->new(LocalAddr => "127.0.0.1:$port", Listen => 1, ReuseAddr => 1);
    like((make_run())[1], qr/port $port is in use/, 'a port in use is named');
}

($make, $output) = make_run();
unlike($output, qr/Ingested|Adding|Archiving|Making|^No /m, 'the next run ingests nothing again');
is_deeply(
    [programs_in($output), $output =~ /Console: +(\S+)/],
    [@urls, $console],
    'and has the same addresses'
);
stop($make);

done_testing();
