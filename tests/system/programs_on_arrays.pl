# On four disks in each layout, overlapping showings stay whole while clips are laid out again.
use v5.36;

use Reel::Test;
use Test::More;

my @layouts = qw(clustered fine coarse);
my $db = connect_to(start_node());
my $file = make_clip(seconds => 9, video => 'testsrc2=size=160x90:rate=25', audio => undef);
my $source = frame_hashes($file)->{hashes};

sub add_disk ($array)
{
    $db->do(q{SELECT reel.add_disk(?, '16 MB', ?, (800000000, '1 ms', '1 ms'))},
        undef, new_folder(), $array);
    return;
}

# Watches the next showings of every program, and returns a function that judges them.
sub watch ($count, $when)
{
    my $showings = $db->selectall_arrayref(
        q{SELECT program, url FROM (
              SELECT *, row_number() OVER (PARTITION BY program ORDER BY starts_at)
              FROM reel.showings(now() + '2 s', now() + '1 min')) AS s
          WHERE row_number <= ?}, undef, $count
    );
    my @viewers = map { [$_->[0], start_frame_hashes($_->[1])] } @$showings;

    return sub {
        is(scalar @viewers, $count * @layouts, "showings are listed $when");
        for (@viewers)
        {
            my $played = $_->[1]->();
            is_deeply([$played->@{qw(hashes errors)}], [$source, []], "$_->[0]: whole $when");
        }
    };
}

sub wait_for_moves ($expected)
{
    my $query =
        q{SELECT string_agg(format('%s %s %s', layout, arrangement, disks), ', ' ORDER BY layout)
                  FROM reel.on_air};

    return wait_until("the programs are on $expected",
        sub { $db->selectrow_array($query) eq $expected });
}

# Checks the contiguous reads a round on each array, once only the current airings are running.
sub reads_a_round_are ($expected, $name)
{
    my $query = q{SELECT array_agg(reads ORDER BY layout),
                         (SELECT max(reel.round_at(starts_at) + reel.rounds_in(position))
                          FROM reel.streams WHERE position < '7 s')
                  FROM (SELECT disk_array::reel.layout AS layout, sum(reads) AS reads
                        FROM reel.disks GROUP BY 1) AS arrays};

    wait_until(
        'the old showings are over',
        sub {
            !$db->selectrow_array(
                q{SELECT count(*) FROM reel.airings WHERE end_round + 10 > reel.round_at(now())});
        }
    );
    my ($before, $since) = $db->selectrow_array($query);
    my ($after, $until);
    wait_until('six rounds have passed',
        sub { ($after, $until) = $db->selectrow_array($query); $until >= $since + 6 });

    # Either count may or may not include the sweep of the round in which it was taken.
    my @rounds = map { ($after->[$_] - $before->[$_]) / $expected->[$_] } keys @layouts;
    return is_deeply([grep { abs($_ - ($until - $since)) > 2 } @rounds], [], $name);
}

for my $layout (@layouts)
{
    $db->do(
        q{INSERT INTO reel.disk_arrays VALUES ($1::text, $1::text::reel.layout, 'conventional')},
        undef, $layout);
    add_disk($layout) for 1 .. 4;
    $db->do(q{SELECT reel.ingest($1, $2, disk_array => $2)}, undef, $file, $layout);
    $db->do(q{INSERT INTO reel.programs (name, clip, period, hls) VALUES ($1, $1, '3 s', false)},
        undef, $layout);
}
is($db->selectrow_array('SELECT count(*) FROM reel.schedule() WHERE scheduled'),
    3, 'all are scheduled');
my $phases = q{SELECT array_agg(reel.round_at(next_start) % 3 ORDER BY program) FROM reel.on_air};
my $first_phases = $db->selectrow_array($phases);

watch(1, 'in playing order')->();
reads_a_round_are([3, 12, 3], 'in playing order, each of three showings has its own read');

my $judge = watch(3, 'while they become matrices');
$db->do(q{UPDATE reel.disk_arrays SET arrangement = 'matrix'});
wait_for_moves('clustered matrix 1, fine matrix 4, coarse matrix 4');
$judge->();
reads_a_round_are([1, 4, 1], 'on a matrix, one read feeds all three');

$judge = watch(3, 'while a disk is added');
add_disk($_) for @layouts;
wait_for_moves('clustered matrix 1, fine matrix 5, coarse matrix 5');
is_deeply($db->selectrow_array($phases), $first_phases, 'moving a clip keeps its times');
$judge->();

$judge = watch(1, 'while the period changes');
wait_until('those have begun',
    sub { $db->selectrow_array('SELECT sum(viewers) = 3 FROM reel.streams') });
$db->do(q{UPDATE reel.programs SET period = '5 s'});
is(
    $db->selectrow_array(
        q{SELECT count(*) FROM reel.schedule() WHERE scheduled AND change = 'changed'}),
    3,
    'a new period is scheduled'
);
my $judge_new = watch(2, 'on the new period');
wait_for_moves('clustered matrix 1, fine matrix 5, coarse matrix 5');
$judge->();
$judge_new->();

ok(
    wait_until(
        'the old placements are gone',
        sub { $db->selectrow_array('SELECT count(*) FROM reel.placements') == 3 }
    ),
    'the space of replaced placements comes back'
);
is_deeply(
    $db->selectcol_arrayref(
        q{SELECT event FROM reel.events WHERE event ~ 'late|cancelled|deferred'}),
    [],
    'nothing was late or cut short'
);

done_testing();
