# A disk that stops keeping to its model is found out, and so is its return.
use v5.36;

use Reel::Monitoring;
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;

require_slow_disks();

my $node = start_node();
my $db = connect_to($node);
my $file = make_heavy_clip(400_000, seconds => 4);
my %disks = map { $_ => Reel::SlowDisk->new(rate => 8e6) } qw(ailing stalling sound);

# The model leaves room for a busy host.
for my $name (sort keys %disks)
{
    add_disk(
        $db,
        array => $name,
        path => $disks{$name}->path,
        model => '(40000000, 20 ms, 150 ms)'
    );
    ingest($db, $file, $name, $name);
    $db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES (?, ?, '4 s')},
        undef, $name, $name);
}
$db->do('SELECT reel.schedule()');
wait_for($db, 'SELECT count(DISTINCT disk_array) = 3 FROM reel.disk_rounds');

is_deeply(rows_of($db, <<~'SQL'), ['1 1'], 'rounds are timed, beside what the model allows');
    SELECT min(measured) BETWEEN '40 ms' AND '150 ms', every(modelled BETWEEN '190 ms' AND '220 ms')
    FROM reel.disk_rounds
    SQL

sub wait_for_event ($event, $array)
{
    return wait_for($db, <<~'SQL', $event, $array);
        SELECT detail ->> 'measured' FROM reel.events WHERE event = ? AND detail ->> 'disk_array' = ?
        SQL
}

$disks{ailing}->change(rate => 1e6);
$disks{stalling}->command('stall');
cmp_ok(wait_for_event('disk.slow', 'ailing'), 'ge', '00:00:00.35', 'a slower disk is announced');
cmp_ok(wait_for_event('disk.slow', 'stalling'), 'gt', '00:00:01', 'and one that does not answer');
is_deeply(
    rows_of($db, 'SELECT disk_array, keeps_to_model FROM reel.disks ORDER BY 1'),
    ['ailing 0', 'sound 1', 'stalling 0'],
    'the view says which disks they are'
);
like(findings_on($db, 'disks'), qr/"ailing" is slower than its model/, 'so does the diagnosis');
ok(await_metric($node, 'disk_slow{disk="0",disk_array="ailing"}', 1), 'and so do the metrics');
is(health_of($node), '200 degraded primary a disk is slower than its model', 'it serves on');

$disks{ailing}->change(rate => 8e6);
$disks{stalling}->command('run');
wait_for_event('disk.keeping_up', $_) for qw(ailing stalling);
is(
    value_of(
        $db, q{SELECT count(*) FROM reel.events WHERE event IN ('disk.slow', 'disk.keeping_up')}
    ),
    4,
    'each change is announced once'
);

done_testing();
