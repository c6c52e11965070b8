# /health says no only when a server has nothing to offer, on a primary and on a standby.
use v5.36;

use HTTP::Tiny;
use Reel::Monitoring;
use Reel::Server;
use Reel::Standby;
use Reel::Test;
use Test::More;

my $node = start_primary();
my $db = connect_to($node);

is(health_of($node, $_), '200 ok primary', "a new server is well at $_")
    for qw(/health /health/primary /health?x);
my $reply = HTTP::Tiny->new->head(base_url($node) . '/health');
is_deeply(
    [$reply->{status}, $reply->{headers}->@{qw(content-type cache-control)}],
    [200, 'application/json', 'no-store'],
    'HEAD will do, and no cache keeps the answer'
);

my $spot = make_small_clip(seconds => 1);
my @folders = map { add_disk($db, array => $_)->{path} } qw(main other);

sub put_on_air ($name)
{
    ingest($db, $spot, $name, 'main');
    $db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES (?, ?, '5 s')},
        undef, $name, $name);
    $db->do('SELECT reel.schedule()');
}

put_on_air('first');
my $conductor = worker_pid($node, 'conductor');
wait_for($db, q{SELECT state = 'idle' FROM pg_stat_activity WHERE pid = ?}, $conductor);
kill STOP => $conductor;
request($db, 'first');
ok(await_health($node, qr/^200 degraded primary new bookings/), 'a stuck conductor degrades it');
ok(await_metric($node, 'handover_lag_seconds', sub { $_ >= 3 }), 'which the metrics show');
kill TERM => worker_pid($node, 'streamer');
ok(await_health($node, qr/^503 unavailable primary the tables/),
    'a streamer without plans says no');
kill CONT => $conductor;
ok(await_health($node, qr/^200 ok primary$/), 'until it has them');

subtest 'a standby' => sub {
    my $map = join ',', map { "$_=" . new_folder() } @folders;
    my $standby = new_copy($node, standby => 1, 'reel.volume_map' => $map);
    my $privilege = 'EXECUTE ON FUNCTION reel.read_units';

    $db->do("REVOKE $privilege FROM replicator");
    $standby->start;
    my $replica = connect_to($standby);

    ok(await_health($standby, qr/^503 unavailable standby nothing/), 'with no media says no');
    like(
        findings_on($replica, 'standby'),
        qr/^warning: clips to fetch: 1\..*read_units/,
        'and its diagnosis says why'
    );
    $db->do("GRANT $privilege TO replicator");
    ok(await_health($standby, qr/^200 ok standby$/), 'is well once it has fetched');
    like(findings_on($replica, $_), qr/^ok/, "as its diagnosis of $_ says") for qw(standby workers);
    is(
        health_of($standby, '/health/primary'),
        '503 unavailable standby this is a standby',
        'but is not the primary'
    );

    $db->do("REVOKE $privilege FROM replicator");
    put_on_air('second');
    ok(await_health($standby, qr/^200 degraded standby some/), 'is degraded while it lacks a part');

    $node->stop;
    like(findings_on($replica, 'standby'), qr/^warning: it is not receiving/, 'misses its primary');
    like(health_of($standby), qr/^200 /, 'but serves on');
    $standby->promote;
    ok(await_health($standby, qr/^200 \w+ primary/, '/health/primary'), 'and can take its place');
    $standby->stop;
};

rename "$folders[1]/pg_reel.volume", "$folders[1]/away" or die "could not rename: $!";
$node->start;
ok(await_health($node, qr/^200 degraded primary a disk has failed/), 'one failed disk degrades');
ok(await_metric($node, 'disk_up{disk="0",disk_array="other"}', 0), 'and is in the metrics');
like(
    findings_on(connect_to($node), 'disks'),
    qr/^error: disk 0 of array "other" cannot be used/,
    'and first in the diagnosis'
);

rename "$folders[0]/pg_reel.volume", "$folders[0]/away" or die "could not rename: $!";
$node->restart;
ok(await_health($node, qr/^503 unavailable primary every disk/), 'without any it says no');

$node->safe_psql('postgres', 'DROP EXTENSION pg_reel');
ok(await_health($node, qr/^503 unavailable primary the extension/), 'and without the extension');

done_testing();
