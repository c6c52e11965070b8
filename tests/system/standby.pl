# A standby fills its volumes, sends what the primary sends, and takes over when it is promoted.
use v5.36;

use Cwd qw(abs_path);
use HTTP::Tiny;
use IO::Socket::INET;
use List::Util qw(max min);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Channel;
use Reel::Server;
use Reel::Standby;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my ($here, $there) = map { abs_path(new_folder()) } 1, 2;
my $primary = start_primary();
my $db = connect_to($primary);
my $http = HTTP::Tiny->new;

add_tiny_profile($db);
add_disk($db, path => "$here/d0", capacity => '2 MB');
add_colour($db, 'red', seconds => 7);
my $red = rendition_of($db, 'red');
add_channel($db, 'one', ['red']);
add_channel($db, 'dark');
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period) VALUES ('often', 'red', '7 s');
    SELECT reel.schedule()
    SQL

# Both channels have a past by the time that the standby starts.
tune_in($db, 'one')->hang_up;
my $standby = new_copy($primary, standby => 1, 'reel.volume_map' => "$here=$there");
$standby->start;
my $copy = connect_to($standby);

$db->do(q{INSERT INTO reel.disk_arrays (name, layout) VALUES ('wide', 'fine')});
add_disk($db, path => "$here/d$_", array => 'wide', capacity => '2 MB') for 1, 2;
add_colour($db, 'green', array => 'wide');
await_media($primary, $standby);
is_deeply(
    rows_of($copy, 'SELECT path FROM reel.disks ORDER BY 1'),
    [map { "$there/d$_" } 0 .. 2],
    'a standby has volumes of its own, also for disks that are added later'
);

subtest 'a standby follows the privacy of a program' => sub {
    my $url = value_of($copy, 'SELECT url FROM reel.on_air');
    my $status_of = sub ($asked) { HTTP::Tiny->new(max_redirect => 0)->head($asked)->{status} };

    $db->do('UPDATE reel.programs SET private = true');
    ok(wait_until('it is private', sub { $status_of->($url) == 403 }), 'it refuses an address');
    is($status_of->(value_of($copy, 'SELECT reel.sign(?)', $url)), 302, 'unless that is signed');
    $db->do('UPDATE reel.programs SET private = false');
    wait_until('it is public', sub { $status_of->($url) == 302 });
};

sub await_address ($url)
{
    wait_until("$url is served", sub { $http->head($url)->{success} });
    return $url;
}

# The bytes of a stream from its first PCR at or after one instant to that after another.
sub between ($viewer, $since, $until)
{
    my @packets = Reel::Channel::packets_of(record($viewer, $until));
    my ($clock, $bytes) = (0, '');

    for my $packet (@packets)
    {
        $clock = Reel::Channel::clock_of($packet) || $clock;
        $bytes .= $packet if $clock >= $since && $clock < $until;
    }
    return $bytes || die 'nothing was sent';
}

sub segments_of ($url)
{
    my $playlist = $http->get($url)->{content};

    return { map { $_ => $http->get($url =~ s{[^/]+$}{$_}r)->{content} } $playlist =~ /^\d.*/mg };
}

my %viewers = map {
    my $url = address_of($db, $_);
    $_ => [map { watch(await_address(address_on($_, $url))) } $primary, $standby]
} qw(one dark);
$_->take(1000) for map { @$_ } values %viewers;
my $since = time + 1;

# The item begins in the middle of the filler, which has been read ahead by then.
my $turn = int($since) + 6;
add_item($db, 'one', $turn, ['green']);

my $showing = value_of($db, <<~'SQL');
    SELECT url FROM reel.showings(now(), now() + '1 min') WHERE starts_at > now() + '1 s'
    ORDER BY starts_at LIMIT 1
    SQL
ok(watch(address_on($standby, $showing))->take->body eq $red, 'it shows a program');

my $until = max(time, $turn + 4);
for my $channel (qw(one dark))
{
    my ($first, $second) = map { between($_, $since, $until) } $viewers{$channel}->@*;

    ok($first eq $second, "channel $channel is the same on both, byte for byte");
}
is_deeply(
    runs_of(decode(record($viewers{one}[1], $turn + 3), $turn + 3), $turn),
    ['0.00 green 0-49', '2.00 red 0-24'],
    'through an edit, and a clip that was ingested after the base backup'
);

my $hls_url = address_of($db, 'one', 'hls_url');
my ($original, $copied) = map { segments_of(address_on($_, $hls_url)) } $primary, $standby;
my @common = grep { $copied->{$_} } keys %$original;
ok(@common >= 2 && !grep({ $original->{$_} ne $copied->{$_} } @common),
    'HLS segments have the same addresses and bytes');

my @discontinuities =
    map { $http->get(address_on($_, $hls_url))->{content} =~ /DISCONTINUITY-SEQUENCE:(\d+)/ }
    $primary, $standby;
is($discontinuities[1], $discontinuities[0] // 'some', 'and the same discontinuity number');
like($http->get(base_url($standby) . '/guide.xml')->{content}, qr/often/, 'it serves the guide');
like(value_of($copy, 'SELECT reel.console_state()'), qr/often/, 'and feeds the console');
is((error_of($copy, sub { request($copy, 'red') }))[0], '25006', 'it refuses to take a request');

$db->do(q{DELETE FROM reel.channels WHERE name = 'dark'});
ok($viewers{dark}[1]->take, 'a channel that is deleted goes off air there too');

add_colour($db, 'black', name => 'spot', seconds => 1);
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period) VALUES ('spots', 'spot', '1 s');
    SELECT reel.schedule()
    SQL
await_media($primary, $standby);
my $fetches = sub { scalar(() = slurp_file($primary->logfile) =~ /SELECT reel.read_units/g) };
my $fetched = $fetches->();
damage($copy, 'spot', 0);
wait_until('it asks again', sub { $fetches->() > $fetched });
await_media($primary, $standby);
ok(rendition_of($copy, 'spot') eq rendition_of($db, 'spot'), 'it mends damage from the primary');

# The primary's channel begins anew, with other counts and numbers.
my $newest = q{SELECT max(segment) FROM reel.anchors JOIN reel.channels ON id = channel};
my $anchor = value_of($db, $newest);
my $staying = watch(address_on($standby, address_of($db, 'one')))->take(1000);
kill TERM => worker_pid($primary, 'streamer');
wait_for($copy, "SELECT ($newest) > ?::bigint + 100", $anchor);
$since = time + 8;
my $returning = watch(address_of($db, 'one'));
record($staying, $since + 1);
ok(
    between($staying, $since, $since + 1) eq between($returning, $since, $since + 1),
    'after a restart of the primary it keeps its viewers, and falls into step again'
);
$viewers{one}[1] = watch(address_on($standby, address_of($db, 'one')));

# The last clip reaches the standby's tables, but not its volumes.
my $receiver = IO::Socket::INET->new(Proto => 'udp', LocalAddr => '127.0.0.1', Blocking => 0);
my $destination = 'udp://127.0.0.1:' . $receiver->sockport;
$db->do(q{UPDATE reel.channels SET destination = ?}, undef, $destination);
$db->do('REVOKE EXECUTE ON FUNCTION reel.read_units FROM replicator');
add_colour($db, 'blue');
my $booked = request($db, 'red', start_at => value_of($db, q{SELECT now() + '4 s'}));
$primary->wait_for_catchup($standby);
is_deeply(rows_of($copy, 'SELECT reel.clips_to_fetch()'), ['blue'], 'it tells what it lacks');
is($http->get(address_on($standby, $booked->{url}))->{status}, 404, 'and plays no request');
wait_until('it logs why', sub { slurp_file($standby->logfile) =~ /permission denied for func/ });

my (%senders, $datagram);
$since = time;
record($viewers{one}[1], $since + 1);
$senders{ $receiver->peerport } = 1 while defined $receiver->recv($datagram, 2000);
is(keys %senders, 1, 'only the primary sends datagrams');

$primary->stop('immediate');
1 while defined $receiver->recv($datagram, 2000);
$standby->promote;
$copy = connect_to($standby);
my @watching = map { watch(await_address(address_on($standby, $_->{url}))) } $booked,
    request($copy, 'red');
ok($watching[0]->take->body eq $red, 'once promoted, it plays what the old primary had promised');
ok($watching[1]->take->body eq $red, 'and takes requests');
is(outcome_of($copy, $booked), 'finished', 'and records their ends');
ok(defined $receiver->recv($datagram, 2000), 'and sends the datagrams');

$until = time;
is_deeply(decode(record($viewers{one}[1], $until), $until)->{faults},
    [], 'a viewer of its channel has noticed none of this');
is_deeply(rows_of($copy, q{SELECT detail ->> 'clip' FROM reel.events WHERE event = 'clip.lost'}),
    ['blue'], 'a clip that it had not fetched is announced as lost');
wait_for($copy, q{SELECT count(*) FROM reel.damage WHERE clip = 'blue'});
is(request($copy, 'blue')->{status}, 'rejected', 'and is not promised');

add_disk($copy, path => "$here/d3", array => 'new', capacity => '2 MB');
ingest($copy, make_small_clip(seconds => 1), 'fresh', 'new');
ok(-e "$there/d3/pg_reel.volume", 'a new disk is made where the map says');

done_testing();
