# An array that is tuned for some streams accepts them, and starts each within the planned latency.
use v5.36;

use List::Util qw(max);
use Reel::Server;
use Reel::Test;
use Test::More;

use constant DISK => '(10000000, 60 ms, 30 ms)';

my $db = connect_to(start_node('reel.buffer_pool' => '64MB'));
my %files = (
    fast => make_heavy_clip(1_200_000, seconds => 6),
    slow => make_heavy_clip(400_000, seconds => 6)
);

# Nobody watches, and the lanes stay booked.
$db->do(q{SET reel.grace_time = '10 min'});

# The clips come first, so that the mover has to lay them out again.
sub add_array_with_clips ($name, $disks, $layout, $cluster_size, $read_ahead)
{
    $db->do(<<~'SQL', undef, $name, $layout, $cluster_size, $read_ahead);
        INSERT INTO reel.disk_arrays (name, layout, cluster_size, read_ahead) VALUES (?, ?, ?, ?)
        SQL
    add_disk($db, array => $name, capacity => '64 MB') for 1 .. $disks;
    ingest($db, $files{$_}, "$name $_", $name) for keys %files;
    $db->do('UPDATE reel.volumes SET model = ? WHERE disk_array = ?', undef, DISK, $name);
}

sub rate_of ($clip)
{
    return value_of($db, <<~'SQL', $clip);
        SELECT r.peak_rate FROM reel.renditions AS r JOIN reel.clips AS c ON c.id = r.clip
        WHERE c.name = ?
        SQL
}

sub tune ($name, $mix, %options)
{
    my $classes = join ',', map { "\"($mix->{$_}," . rate_of("$name $_") . ')"' } keys %$mix;
    my @names = sort keys %options;
    my $named = join '', map { ", $_ => ?" } @names;

    return $db->selectrow_hashref(<<~"SQL", undef, $name, "{$classes}", @options{@names});
        SELECT *, extract(epoch FROM startup_latency) AS seconds
        FROM reel.tune_array(?, ?::reel.stream_class[]$named)
        SQL
}

sub most_streams ($name, %options)
{
    my (undef, $error) =
        error_of($db, sub { tune($name, { fast => 1000 }, %options, dry_run => 1) });
    my ($carried) = $error =~ /at most (\d+) streams/ or die "no remedy: $error\n";

    (undef, $error) =
        error_of($db, sub { tune($name, { fast => $carried }, %options, dry_run => 1) });
    return $error =~ /at most (\d+) streams/ ? $1 : $carried;
}

# Returns the seconds that the request has to wait, or nothing if it is refused.
sub wait_of ($clip)
{
    return value_of($db,
        'SELECT extract(epoch FROM starts_at - requested_at) FROM reel.request(?::text)', $clip);
}

sub settings_of ($name)
{
    return rows_of($db,
        'SELECT technique, regions, round, groups FROM reel.disk_arrays WHERE name = ?', $name)
        ->[0];
}

my %arrays = (
    quick => { shape => [1, 'coarse', 1, 0], goals => { startup_latency => '2.5 s' } },
    zigzag => {
        shape => [1, 'coarse', 1, 0],
        goals => { startup_latency => '10 s', technique => 'rebeca' },
        mix => { slow => 9 }
    },
    striped => {
        shape => [2, 'coarse', 1, 0],
        goals => { startup_latency => '14 s', technique => 'oreo' }
    },
    clusters => { shape => [4, 'coarse', 2, 0], goals => { startup_latency => '6 s' } },
    fine => { shape => [2, 'fine', 1, 0], goals => { memory => 12e6, technique => 'simple' } },
    mixed => {
        shape => [2, 'coarse', 1, undef],
        goals => { startup_latency => '12 s' },
        mix => { fast => 7, slow => 8 }
    }
);

add_array_with_clips($_, $arrays{$_}{shape}->@*) for sort keys %arrays;

my $before = settings_of('zigzag');
is(tune('zigzag', { fast => 6 }, technique => 'oreo', dry_run => 1)->{technique},
    'oreo', 'a dry run gives a plan');
is(settings_of('zigzag'), $before, 'and changes nothing');

# Seven reads of 150 kB would take all of a round, and six leave room for a sweep of 60 ms.
is(most_streams('quick', startup_latency => '2.5 s'),
    5, 'an error names the most streams that work');

for my $name (sort keys %arrays)
{
    my $array = $arrays{$name};

    $array->{is_full} = !$array->{mix} && $array->{goals}{startup_latency};
    $array->{mix} //= { fast => most_streams($name, $array->{goals}->%*) };
    $array->{plan} = tune($name, $array->{mix}, $array->{goals}->%*);
    note "$name: @{[$array->{mix}->%*]}, ", settings_of($name);
}
wait_for($db, 'SELECT NOT EXISTS (SELECT FROM reel.moves)');

for my $name (sort keys %arrays)
{
    my ($plan, $mix) = $arrays{$name}->@{qw(plan mix)};

    # What is not committed books all the same, and costs no reads.
    $db->begin_work;
    my @waits = map { wait_of("$name $_") } map { ($_) x $mix->{$_} } reverse sort keys %$mix;

    is(scalar(grep { !defined } @waits), 0, "$name accepts its " . @waits . ' streams');
    cmp_ok(max(grep { defined } @waits), '<=', $plan->{seconds} + 0.1, 'within the latency');
    cmp_ok(value_of($db, 'SELECT sum(memory) FROM reel.bookings'),
        '<=', $plan->{memory}, 'and the memory');
    is(wait_of("$name fast"), undef, 'and no more') if $arrays{$name}{is_full};
    $db->rollback;
}

cmp_ok($arrays{$_}{plan}{regions}, '>', 2, "$_ needed regions for that")
    for qw(zigzag striped mixed);

$db->do(q{UPDATE reel.volumes SET model.seek = '130 ms' WHERE disk_array = 'fine'});
is(tune('fine', { slow => 8 }, startup_latency => '1 min', technique => 'oreo')->{regions},
    1, 'a disk whose way back is too long gets no regions');

my $call = 'SELECT reel.tune_array(?, ?::int, ?::bigint, memory => ?)';
fails_with($db, 'an unknown array', '42704', qr/no disk/, $call, 'none', 1, 1000, undef);
fails_with($db, 'too many streams', '22023', qr/cannot carry/, $call, 'quick', 99, 1e6, undef);
fails_with($db, 'too little memory', '22023', qr/meets the goals/, $call, 'quick', 2, 1e6, 1000);
fails_with($db, 'more than the pool', '53400', qr/buffer pool/, $call, 'quick', 600, 8000, 1e12);

request($db, 'quick fast');
$before = settings_of('quick');
fails_with($db, 'an array in use', '55006', qr/while it is booked/, $call, 'quick', 7, 1e6, undef);
is(settings_of('quick'), $before, 'is left as it is');

done_testing();
