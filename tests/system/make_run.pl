# "make run" takes a fresh copy of the sources to streams that play, and keeps its data.
use v5.36;

use File::Copy qw(copy);
use IO::Socket::INET;
use IPC::Run;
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
    my $make = IPC::Run::start([qw(nice make -C), $clone, 'run', "MEDIA=$media", "PORT=$port"],
        '<', '/dev/null', '>&', $log);

    wait_until('make run is up or has failed',
        sub { read_file($log) =~ /Ctrl-C stops|^make: \*\*\*/m }, 240);
    return ($make, read_file($log));
}

sub stop ($make)
{
    $make->signal('TERM');
    $make->finish;
    ok(!-e "$clone/.run/data/postmaster.pid", 'SIGTERM stops the cluster');
}

my ($make, $output) = make_run();
my @urls = $output =~ /MPEG-TS +(\S+)/g;
is(scalar @urls, 2, 'files with odd names are on air') or die $output;
like($output, qr/^Skipped README.md: \S/m, 'what is not media is skipped, with the reason');

my ($psql, $request, $recall) = $output =~ /Connect: +(.*)\nOn demand: +(.*)\nFrom tape: +(.*)/;
my ($status, $tape_url) = output_of(split(' ', $psql), '-XAtc', $recall) =~ /^(\w+)\|(\S+)/;
my $from_tape = start_frame_hashes($tape_url, output => [qw(-frames:v 20)]);

my %is_frame = map { $_ => 1 } frame_hashes($clip)->{hashes}->@*;
for my $url ($urls[0], $output =~ /HLS +(\S+)/)
{
    my $played = frame_hashes($url, output => [qw(-frames:v 20)]);
    is(scalar(grep { $is_frame{$_} } $played->{hashes}->@*), 20, "$url plays");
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
unlike($output, qr/Ingested|Adding|Archiving/, 'the next run ingests nothing again');
is_deeply([$output =~ /MPEG-TS +(\S+)/g], \@urls, 'and has the same addresses');
stop($make);

done_testing();
