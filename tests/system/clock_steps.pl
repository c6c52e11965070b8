# The system clock is stepped while streams play. libfaketime does that for this cluster alone.
use v5.36;

use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Channel;
use Reel::Host;
use Reel::Monitoring;
use Reel::Recording qw(begin_upload book make_feed outcome_of_recording pictures_of send_part);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my ($library) = glob '/usr/lib/*/faketime/libfaketimeMT.so.1';
my $folder = new_folder();
my $node = new_node();

sub set_clock ($seconds_ahead)
{
    write_file("$folder/next", sprintf "%+d\n", $seconds_ahead);
    rename "$folder/next", "$folder/offset" or die "could not set the clock: $!\n";
}

set_clock(0);
{
    local @ENV{qw(LD_PRELOAD FAKETIME_TIMESTAMP_FILE)} = ($library, "$folder/offset");
    local @ENV{qw(FAKETIME_NO_CACHE FAKETIME_DONT_FAKE_MONOTONIC)} = (1, 1);
    $node->start;
}

sub pid_after ($role, $old)
{
    return wait_until("a $role runs", sub { (worker_pid($node, $role) // $old) =~ s/^$old$//r });
}

# The first workers are forked by a signal handler within select(), where libfaketime fakes nothing.
my %first = map { $_ => pid_after($_, 0) } qw(streamer conductor mover converter jukebox);
kill TERM => values %first;
pid_after($_, $first{$_}) for keys %first;

my $db = connect_to($node);

$db->do('CREATE EXTENSION pg_reel');
add_disk($db);
add_tiny_profile($db);
add_colour($db, 'red');
ingest($db, make_small_clip(seconds => 10), 'film');
ingest($db, make_small_clip(seconds => 1), 'spot');
my $film = rendition_of($db, 'film');
my $feed = make_feed(1);

add_channel($db, 'one', ['red']);
$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('show', 'film', '2 s')});
$db->do('SELECT reel.schedule()');

sub clock_error () { return value_of($db, 'SELECT round(extract(epoch FROM reel.clock_error()))') }

sub plays_spot ($name)
{
    ok(watch(request($db, 'spot')->{url})->take->body eq rendition_of($db, 'spot'), $name);
}

my $streamer = worker_pid($node, 'streamer');
my $channel = tune_in($db, 'one');
my $showing = watch(value_of($db, <<~'SQL'));
    SELECT url FROM reel.showings(now(), now() + '1 min') WHERE starts_at > now() + '1 s'
    ORDER BY starts_at LIMIT 1
    SQL
my $request = request($db, 'film');
my $viewer = watch($request->{url})->take(1000);

$showing->take(1000);
my $recording = book($db, 'live');
my $upload = send_part(begin_upload($recording->{source}), $feed->{bytes});

for my $seconds (3600, -3600)
{
    set_clock($seconds);
    is(clock_error(), $seconds, "the system clock is $seconds s ahead");
    like(findings_on($db, 'clock'), qr/^warning: .* 3[56]\d\d\.\d s/, 'which is diagnosed');
    plays_spot('a new request plays at once');
    send_part($upload, $feed->{bytes});
}
send_part($upload, '')->take->hang_up;
ok($viewer->take->body eq $film, 'a request plays through both steps');
ok($showing->take->body eq $film, 'and so does a showing');
is(outcome_of($db, $request), 'finished', 'its end is recorded');
is(outcome_of_recording($db, $recording), 'finished: the source ended', 'a recording goes on');
is_deeply(pictures_of($db, 'live'), [($feed->{hashes}->@*) x 3], 'and loses no frame');

my $now = time;
is_deeply(decode(record($channel, $now), $now)->{faults}, [], 'a channel has no hole');
is(worker_pid($node, 'streamer'), $streamer, 'while it is watched, the server keeps its own time');
is(scalar(() = slurp_file($node->logfile) =~ /WARNING: .*clock/g), 1, 'and says so once');

# Both are ahead of the true time, by which the postmaster's signal handler notes a worker's exit.
for my $seconds (86_400, 3600)
{
    set_clock($seconds);
    $channel->hang_up;
    ok(wait_until('the clock is set', sub { clock_error() == 0 }), 'unwatched, it sets its clock');
    $streamer = pid_after('streamer', $streamer);
    plays_spot("and serves at the new time, $seconds s ahead");
    $channel = tune_in($db, 'one');
    is($channel->status, 200, 'as does the channel');
}

done_testing();
