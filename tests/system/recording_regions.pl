# On a slow disk, a recording begins at once and follows the regions; a disk that stalls loses little.
use v5.36;

use List::Util qw(min uniq);
use Reel::Monitoring;
use Reel::Recording;
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

require_slow_disks();

my $REGION_BYTES = 8 << 20;

my $node = start_node();
my $db = connect_to($node, PrintWarn => 0);
my $feed = make_feed(8);

# The region of each turn, from section 2.3 and 2.4 of Ghandeharizadeh, Kim and Shahabi.
my %arrays = (
    zigzag => { technique => 'rebeca', round => 1, disks => 1, order => [0, 1, 2, 2, 1, 0] },
    round_robin => { technique => 'oreo', round => 2, disks => 2, order => [0, 1, 2] },
    stalling => { technique => 'gss', round => 1, disks => 1, order => [0] },
    failing => { technique => 'gss', round => 1, disks => 1, order => [0] },
);

while (my ($name, $array) = each %arrays)
{
    $db->do(
        <<~'SQL', undef, $name, $array->@{qw(technique round)}, scalar uniq $array->{order}->@*);
        INSERT INTO reel.disk_arrays (name, technique, round, regions, arrangement)
        VALUES (?, ?, make_interval(secs => ?), ?, 'conventional')
        SQL
    $array->{disks} = [map { Reel::SlowDisk->new } 1 .. $array->{disks}];
    add_disk(
        $db,
        array => $name,
        path => $_->path,
        model => $_->model,
        capacity => 3 * $REGION_BYTES
    ) for $array->{disks}->@*;
}

my ($stalling, $failing) = map { $arrays{$_}{disks}[0] } qw(stalling failing);
wait_for($db,
    'SELECT bool_and(problem IS NULL AND reads = 0) AND count(reads) = 5 FROM reel.disks');
$stalling->command('stall');
$failing->command('fail');

# At this rate the feed fills about eight blocks.
my $began = time;
my %of = map { $_ => book($db, $_, disk_array => $_, rate => length $feed->{bytes}) } keys %arrays;
my %uploads = map { $_ => upload_whole($of{$_}{source}, $feed->{bytes}) } keys %arrays;

wait_for($db, q{SELECT lost_bytes > 0 FROM reel.recordings WHERE name = 'failing'});
$failing->command('run');

for my $name (qw(zigzag round_robin))
{
    my ($round, $order, $disks) = $arrays{$name}->@{qw(round order disks)};

    is($uploads{$name}->take->status, 200, "$name: it is recorded while another disk stalls");
    my $until =
        wait_for($db, 'SELECT extract(epoch FROM ended_at) FROM reel.recordings WHERE name = ?',
        $name);
    my @writes =
        grep { $_->{kind} eq 'write' && $_->{began} < $until } map { $_->requests($began) } @$disks;
    my @regions = map { int(($_->{offset} - 4096) / $REGION_BYTES) } @writes;

    cmp_ok(min(map { $_->{began} } @writes) - $began,
        '<', 2.5, 'its first write waits for no region');
    is_deeply(
        \@regions,
        [map { $order->[int($_->{began} / $round) % @$order] } @writes],
        'each write is in the active region'
    );
    is(scalar uniq(@regions), 3, 'and they pass through all');
}
$stalling->command('run');

for my $name (qw(zigzag round_robin stalling))
{
    outcome_of_recording($db, $of{$name});
    is_deeply(pictures_of($db, $name), $feed->{hashes}, "$name: every frame is kept");
}
like(
    outcome_of_recording($db, $of{failing}),
    qr/^finished: could not write a block/,
    'a fault is named'
);
is($uploads{failing}->take->status, 500, 'to the source too');
is_deeply(
    [pictures_of($db, 'failing')->@[-50 .. -1]],
    [$feed->{hashes}->@[-50 .. -1]],
    'and the rest is kept'
);
is_deeply(rows_of($db, 'SELECT name FROM reel.recordings WHERE late_units > 0 ORDER BY 1'),
    [qw(failing stalling)], 'only the disks that broke their promise were late');
ok(await_metric($node, 'late_writes_total', sub { $_ >= 2 }), 'which the metrics count');

done_testing();
