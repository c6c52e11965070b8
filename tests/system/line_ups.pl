# Whatever reel.schedule puts on air, a replay by Eq. 1 finds no round that overruns a disk.
use v5.36;

use List::Util qw(max);
use Reel::Server;
use Reel::Test;
use Test::More;

my ($LATENCY, $SEEK, $RATE) = (0.11, 0.005, 2_000_000);
my @layouts = qw(clustered fine coarse);
my $db = connect_to(start_node());

srand 2031;
sub any_of (@choices) { return $choices[rand @choices] }

my %files = map { $_ => make_small_clip(seconds => $_, audio => undef) } 3, 7, 16, 25;
for my $layout (@layouts)
{
    $db->do(q{INSERT INTO reel.disk_arrays VALUES ($1::text, $1::text::reel.layout)},
        undef, $layout);
    $db->do(qq{SELECT reel.add_disk(?, '16 MB', ?, ($RATE, '$SEEK s', '$LATENCY s'))},
        undef, new_folder(), $layout)
        for 1 .. 3;
    ingest($db, $files{$_}, "$layout $_", $layout) for sort keys %files;
}

# The busiest round of the coming minutes, from the listed showings and where their units lie.
sub busiest_round ()
{
    my $showings = $db->selectall_arrayref(<<~'SQL', { Slice => {} });
        SELECT a.id, extract(epoch FROM s.starts_at)::bigint AS start, p.layout, p.volumes, p.columns,
               p.unit_count, p.largest_read, p.columns = a.period AS is_matrix
        FROM reel.airings AS a JOIN reel.placements AS p ON p.id = a.placement,
             reel.showings_of(a, reel.round_at(now()) - 30, reel.round_at(now()) + 420) AS s
        SQL
    my (%seconds, %column_read);

    for my $showing (@$showings)
    {
        for my $unit (0 .. $showing->{unit_count} - 1)
        {
            my @disks = $showing->{volumes}->@*;
            my $round = $showing->{start} - 1 + $unit;

            @disks = $disks[$unit % $showing->{columns} % @disks] if $showing->{layout} ne 'fine';
            for my $place (map { "$round $_" } @disks)
            {
                my $shared = $showing->{is_matrix} && $column_read{"$showing->{id} $place"}++;
                $seconds{$place} += $showing->{largest_read} * 8 / $RATE + ($shared ? 0 : $LATENCY);
            }
        }
    }
    return max values %seconds;
}

for my $pass (1 .. 3)
{
    $db->do(
        q{INSERT INTO reel.programs (name, clip, period, priority, daily_start, hls)
          VALUES (?, ?, ?, ?, ?, false)
          ON CONFLICT (name) DO UPDATE SET period = excluded.period, daily_start = excluded.daily_start},
        undef, 'p' . int rand 45, any_of(@layouts) . ' ' . any_of(sort keys %files),
        any_of(4, 5, 6, 7, 10, 12, 15, 20, 30, 60) . ' s', int rand 2,
        rand() < 0.04 ? '00:00' : undef
    ) for 1 .. 25;
    my ($on_air, $unexplained) = $db->selectrow_array(
        q{SELECT count(*) FILTER (WHERE scheduled),
                 count(*) FILTER (WHERE NOT scheduled AND reason !~ 'disk time on disk \d.* ms a round missing')
          FROM reel.schedule()}
    );

    is($unexplained, 0,
        "pass $pass: each program that is left out has its reason ($on_air are not)");
    cmp_ok(busiest_round(), '<=', 1 - 2 * $SEEK + 1e-9, 'no round is overrun');
    wait_for($db, 'SELECT count(*) = 0 FROM reel.surveys WHERE due_at <= now()');
    cmp_ok(busiest_round(), '<=', 1 - 2 * $SEEK + 1e-9, 'nor after the mover has been at work');
}
cmp_ok(busiest_round(), '>', 0.85, 'the disks were full');
ok(value_of($db, 'SELECT count(*) FROM reel.waiting_programs'), 'and some programs were left out');

# Example 5 of the paper: 40 Mb/s, 14 ms and 9.3 ms, and blocks of 1.5 Mb that make 20 trees.
subtest 'slow streams read a block every few rounds' => sub {
    my $radio =
        make_clip(name => 'radio.mp3', seconds => 100, video => undef, options => [qw(-b:a 32k)]);
    my %accepted;

    for my $block_size (undef, 187_500)
    {
        my $array = $block_size ? 'blocks' : 'rounds';
        $db->do('INSERT INTO reel.disk_arrays (name, block_size) VALUES (?, ?)',
            undef, $array, $block_size);
        $db->do(q{SELECT reel.add_disk(?, '16 MB', ?, (40000000, '14 ms', '9.3 ms'))},
            undef, new_folder(), $array);
        ingest($db, $radio, $array, $array);

        $db->begin_work;
        $accepted{$array}++ while request($db, $array)->{status} eq 'accepted';
        $db->rollback;
    }
    my ($stride, $block) = $db->selectrow_array(
        q{SELECT stride, largest_read FROM reel.current_placements WHERE clip = 'blocks'});

    is(
        $accepted{blocks},
        $stride * int(0.972 / (0.0093 + $block * 8 / 40e6)),
        'every slot of every tree is used'
    );
    cmp_ok(
        $accepted{blocks}, '>',
        3 * $accepted{rounds},
        "which is far more than $accepted{rounds}"
    );
};

done_testing();
