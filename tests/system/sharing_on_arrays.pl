# Reads are shared whatever the layout and technique, and outlast a restart and a lost conductor.
use v5.36;

use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $file = make_small_clip(seconds => 8, options => [qw(-bf 0 -sc_threshold 0)]);
my $frames = frame_hashes($file)->{hashes};

# The layout, technique, round, groups and regions of each array of two disks.
my %arrays = (
    fine => ['fine', 'simple', '1 s', undef, 1],
    grouped => ['coarse', 'gss', '1 s', 4, 1],
    long => ['clustered', 'gss', '2 s', 2, 1],
    zoned => ['clustered', 'oreo_gss', '1 s', 2, 3]
);
my (%requests, %viewers);

for my $name (sort keys %arrays)
{
    $db->do(<<~'SQL', undef, $name, $arrays{$name}->@*);
        INSERT INTO reel.disk_arrays (name, layout, technique, round, groups, regions, arrangement)
        VALUES (?, ?, ?, ?, ?, ?, 'conventional')
        SQL
    add_disk($db, array => $name) for 1, 2;
    ingest($db, $file, $name, $name);
    $db->do(q{SELECT reel.share(?, batch_delay => '10 s', bridge => '4 s')}, undef, $name);
}

for my $name (sort keys %arrays)
{
    my @batch = map { request($db, $name) } 1, 2;
    my $later = value_of($db, 'SELECT to_timestamp(?)', $batch[0]{starts} + 3);

    $requests{$name} = [@batch, map { request($db, $name, start_at => $later) } 1, 2];
}

$node->restart;
$db = connect_to($node);
$db->do('SELECT reel.require_server()');
is_deeply(
    rows_of($db, 'SELECT count(DISTINCT shared_read), count(*) FROM reel.shares GROUP BY clip'),
    [('1 4') x keys %arrays],
    'each array has one read for four requests'
);

for my $name (sort keys %arrays)
{
    $viewers{$name} = [map { watch($_->{url}) } $requests{$name}->@*];
    $db->do(q{SELECT reel.seek(?, '6 s')}, undef, $requests{$name}[-1]{id});
}

# The second of each batch pauses until the follower has begun.
$_->[0]->take(10_000) for values %viewers;
$db->do('SELECT reel.pause(?)', undef, $_->[1]{id}) for values %requests;
$_->[2]->take(10_000) for values %viewers;
$db->do('SELECT reel.resume(?)', undef, $_->[1]{id}) for values %requests;
kill 'TERM', worker_pid($node, 'conductor');

for my $name (sort keys %arrays)
{
    my @seen = map { frames_in($_->take->body)->{hashes} } $viewers{$name}->@*;

    is_deeply([@seen[0 .. 2]], [($frames) x 3], "$name: a batch and its follower see every frame");
    is_deeply($seen[-1], [$frames->@[150 .. 199]], "$name: a seek arrives");
}

is(outcome_of($db, $_), 'finished', "request $_->{id} finishes")
    for map { @$_ } @requests{ sort keys %arrays };
is_deeply(
    rows_of($db, q{SELECT id FROM reel.events WHERE event = 'request.parted' ORDER BY id}),
    [map { $_->[-1]{id} } @requests{ sort keys %arrays }],
    'a seek leaves the read, and a short pause does not'
);
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'no unit was late');
is(value_of($db, 'SELECT count(*) FROM reel.reservations'), 0, 'nothing stays booked');

done_testing();
