# /metrics says what a client can see for itself, in a form that Prometheus's own tool accepts.
use v5.36;

use List::Util qw(sum uniq);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Channel;
use Reel::Monitoring;
use Reel::Server;
use Reel::Standby;
use Reel::Tapes;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep);

my $node = start_primary('reel.buffer_pool' => '64MB', 'reel.network_rate' => 80_000_000);
my $db = connect_to($node);
my $hostile = q(<b>"\"} 1) . "\nreel_forged 1\r\e[2J";
my $spelt = q("<b>\"\\\\\"} 1\nreel_forged 1\\\\x0d\\\\x1b[2J");

is(promtool(scrape($node), qw(check metrics)), '', 'promtool accepts an empty server');

my $disk = add_disk($db);
add_tiny_profile($db);
add_colour($db, 'red', seconds => 1);
ingest($db, make_small_clip(seconds => 1), 'confidential clip');
add_embedded($db, 3, $hostile);

my $request = request($db, 'confidential clip');
my $received = length watch($request->{url})->take->body;
$db->do(<<~'SQL');
    INSERT INTO reel.quotas VALUES (current_user, 0);
    SELECT reel.request('red');
    DELETE FROM reel.quotas
    SQL
outcome_of($db, $request);
$db->do(q{SELECT reel.request('red', now() + '1 hour')});

my $samples = await_metric($node, 'events_total{event="request.accepted"}', 2);
is_deeply(
    [
        $samples->@{
            qw(events_total{event="request.rejected"} events_total{event="request.failed"}
                requests{status="accepted"} requests{status="playing"})
        }
    ],
    [1, 0, 1, 0],
    'requests are counted'
);
ok(await_metric($node, 'sent_bytes_total', $received), 'and so are the bytes that a viewer got');

$db->do('DELETE FROM reel.events');
add_channel($db, $_, ['red']) for $hostile, "twin\e", 'twin\x1b';
add_channel($db, 'confidential channel', ['red'], private => 'true');
$db->do(<<~'SQL', undef, $hostile);
    INSERT INTO reel.programs (name, clip, period, private)
    VALUES (?, 'confidential clip', '1 s', false), ('confidential show', 'red', '1 s', true)
    SQL
$db->do('SELECT reel.schedule()');
my @viewers = map { tune_in($db, $hostile) } 1 .. 3;

wait_for($db, 'SELECT count(DISTINCT program) = 2 FROM reel.streams');
$samples = await_metric($node, "channel_viewers{channel=$spelt}", 3);
my $text = scrape($node);
is(promtool($text, qw(check metrics)), '', 'promtool accepts hostile names');
unlike($text, qr/^reel_forged|[^\n -~]/m, 'which forge no line, and reach no terminal');
unlike($text, qr{confidential|[0-9a-f]{32}|\Q$disk->{path}}, 'nothing private is named');

my $first_disk = '{disk="0",disk_array="main"}';
my %expected = (
    'events_total{event="request.rejected"}' => 1,
    'viewers{kind="channel"}' => 3,
    'streams{kind="channel"}' => 4,
    'streams{kind="request"}' => 0,
    "program_viewers{program=$spelt}" => 0,
    buffer_pool_bytes => 64 << 20,
    network_limit_bytes => 10_000_000,
    "disk_capacity_bytes$first_disk" => $disk->{capacity},
    "disk_free_bytes$first_disk" => $disk->{capacity} -
        value_of($db, 'SELECT sum(size) FROM reel.extents'),
    "disk_up$first_disk" => 1,
    "jukebox_up{jukebox=$spelt}" => 1,
    qq(jukebox_drives{state="working",jukebox=$spelt}) => 2,
    qq(jukebox_media{state="blank",jukebox=$spelt}) => 3,
    standby => 0,
);
is_deeply({ $samples->%{ keys %expected } }, \%expected, 'the figures are those of the set-up');
cmp_ok($samples->{$_}, '>', 0, "$_ shows the load")
    for qw(buffer_booked_bytes buffer_used_bytes network_booked_bytes connections),
    map { "disk_$_$first_disk" } qw(booked_seconds used_seconds read_bytes_total);
is(sum($samples->@{ grep { /^worker_up/ } keys %$samples }), 6, 'six workers are up');

ingest($db, make_heavy_clip(16_000_000, seconds => 8), 'heavy');
$db->do(
    q{INSERT INTO reel.programs (name, clip, period, hls) VALUES ('heavy', 'heavy', '3 s', false)});
$db->do('SELECT reel.schedule()');
my $idler = watch(wait_for($db, <<~'SQL'));
    SELECT url FROM reel.showings(now(), now() + '9 s')
    WHERE program = 'heavy' AND starts_at > now() ORDER BY starts_at
    SQL
ok(await_metric($node, 'dropped_viewers_total{reason="slow"}', sub { $_ > 0 }),
    'a viewer who stops reading is counted');

$samples = samples_in(scrape($node));
my $streamer = worker_pid($node, 'streamer');
kill STOP => $streamer;
sleep 3;
kill CONT => $streamer;
ok(await_metric($node, 'late_rounds_total', sub { $_ >= $samples->{late_rounds_total} + 2 }),
    'a streamer that is held up counts its late rounds');
ok(await_metric($node, 'late_units_total', sub { $_ > $samples->{late_units_total} }),
    'and what the viewers missed');

my $standby = new_copy($node, standby => 1, 'reel.volume_map' => "$disk->{path}=" . new_folder());
$standby->start;
my $replica = connect_to($standby);
$samples = await_metric($standby, 'standby_clips_to_fetch', 0);
is_deeply(
    [$samples->@{ qw(standby standby_connected), 'requests{status="accepted"}' }],
    [1, 1, undef],
    'a standby has figures of its own'
);

$db->do('CREATE TABLE public.replayed ()');
$node->wait_for_catchup($standby);
$replica->do('SELECT pg_wal_replay_pause()');
$db->do('CREATE TABLE public.unreplayed AS SELECT generate_series(1, 10000)');
$samples = await_metric($standby, 'standby_lag_seconds', sub { $_ > 1 });
cmp_ok($samples->{standby_lag_bytes}, '>', 10_000 * 4, 'and shows how far replay is behind');

my $standby_text = scrape($standby);
is(promtool($standby_text, qw(check metrics)), '', 'promtool accepts those too');
$node->stop;
ok(await_metric($standby, 'standby_connected', 0), 'it shows the loss of its primary');

my @served = sort(uniq("$text$standby_text" =~ /^# TYPE reel_(\w+)/mg));
my ($manual) = slurp_file('docs/monitoring.md') =~ /^## Metrics(.*)/ms;
is_deeply([sort map { /`(\w+)`/g } $manual =~ /^\|(.*?)\|/mg], \@served, 'the manual lists each');

my %is_served = map { $_ => 1 } @served;
is(promtool('', qw(check rules docs/alerts.yml)), '', 'promtool accepts the alerts');
is_deeply([grep { !$is_served{$_} } slurp_file('docs/alerts.yml') =~ /\breel_(\w+)/g],
    [], 'which name only metrics that there are');

done_testing();
