# The experiments of Lijding, Jansen and Mullender, §6, and the time that a confirmation takes.
# The plots are left with the logs, in .build/log/bench/jukebox/. RUNS sets the number of seeds.
use v5.36;

use IPC::Run;
use List::Util qw(all min);
use Reel::JukeboxLoad;
use Reel::Plot;
use Reel::Test;
use Test::More;

my $requests = 1000;
my $runs = $ENV{RUNS} // 3;
my @singles = qw(edf estf ldl lstl);
my @strategies = (@singles, qw(auto aggressive conservative));
my %labels = (
    response => 'mean response (s)',
    rejected => 'requests rejected (%)',
    robot => 'robot busy (%)',
    drives => 'drives reading (%)'
);
my $db = connect_to(start_node(shared_preload_libraries => '', log_statement => 'none', jit => 0));

sub store_load ($model, $seed)
{
    my ($misses, $hits) = draw_load($model, $requests, $seed);

    $db->do('COPY reads FROM STDIN');
    for my $number (keys @$misses)
    {
        $db->pg_putcopydata(
            join("\t", $model, $seed, $number, $misses->[$number]{time}, @$_) . "\n")
            for $misses->[$number]{units}->@*;
    }
    $db->pg_putcopyend;
    note sprintf '%s, seed %d: %.0f%% of files are cached, and %d requests reach the jukebox',
        $model, $seed, 100 * $hits, scalar @$misses;
}

# The response is the wait for a confirmed start, among the requests that reach the jukebox.
sub measure ($model, $deadline, $load, $strategy)
{
    my @limits = ($deadline, $deadline && '30 s');

    return $db->selectrow_hashref(<<~"SQL", undef, $model, $strategy, @limits);
        WITH asked AS (
            SELECT seed, (request, time * interval '1 h' / $load, due * interval '1 s', medium,
                          start_byte, size)::reel.media_read AS read
            FROM reads WHERE model = \$1),
        done AS (
            SELECT seed, task.*, extract(epoch FROM ends - begins) AS seconds
            FROM (SELECT seed, array_agg(read) AS reads FROM asked GROUP BY seed) AS run,
                 reel.simulate_jukebox(reads, model => \$1, strategy => \$2, deadline => \$3,
                                       confirm_within => \$4) AS task)
        SELECT *
        FROM (SELECT extract(epoch FROM avg(promised - arrives)) AS response,
                     100.0 * (count(*) - count(promised)) / ($requests * $runs) AS rejected
              FROM (SELECT DISTINCT seed, (read).request, (read).arrives FROM asked) AS a
              LEFT JOIN (SELECT DISTINCT seed, request, promised FROM done) AS d
                  USING (seed, request)) AS waits,
             (SELECT 100 * sum(moving) / sum(span) AS robot, 25 * sum(reading) / sum(span) AS drives
              FROM (SELECT sum(seconds) FILTER (WHERE robot IS NOT NULL) AS moving,
                           sum(seconds) FILTER (WHERE robot IS NULL) AS reading,
                           extract(epoch FROM max(ends)) AS span
                    FROM done GROUP BY seed) AS runs) AS uses
        SQL
}

sub report ($name, $title, $figure, @points)
{
    my @rows;

    for my $point (@points)
    {
        push @rows, [$point->{load}, map { $point->{$_}{$figure} } @strategies];
    }
    note sprintf '%-22s' . ' %12s' x @strategies, $labels{$figure}, @strategies;
    note sprintf '%-22s' . ' %12.1f' x @strategies, @$_ for @rows;
    plot_lines(
        "$name-$figure",
        title => $title,
        x_label => 'requests an hour',
        y_label => $labels{$figure},
        series => \@strategies,
        rows => \@rows
    );
}

sub auto_ratio ($point, @rivals)
{
    return $point->{auto}{response} / min map { $point->{$_}{response} } @rivals;
}

# A strategy shortens its mean by rejecting more, so auto is held only to those that do not.
sub judge (@points)
{
    for my $point (@points)
    {
        my @equals = grep { $point->{$_}{rejected} <= $point->{auto}{rejected} } @singles;

        note sprintf 'at %d, auto takes %.3f times as long as the best single strategy',
            $point->{load}, auto_ratio($point, @singles);
        next unless @equals;

        my $ratio = auto_ratio($point, @equals);

        cmp_ok($ratio, '<=', 1.02, sprintf 'and %.3f of the best that rejects no more', $ratio);
    }
    ok((all { $_->{edf}{response} < $_->{aggressive}{response} } @points), 'EDF beats aggressive');
    ok((all { $_->{ldl}{response} < $_->{conservative}{response} } @points),
        'LDL beats conservative');
}

sub experiment ($model, $deadline, $paper, @loads)
{
    my $name = $model . ($deadline ? '-deadline' : '');
    my $title = sprintf '%s jukebox, %s', uc $model,
        $deadline ? "a deadline of $deadline" : 'no deadline';

    subtest $title => sub {
        my @points;

        for my $load (@loads)
        {
            push @points,
                { load => $load, map { $_ => measure($model, $deadline, $load, $_) } @strategies };
        }
        report($name, $title, $_, @points)
            for 'response', $deadline ? qw(rejected robot drives) : ();
        note "The paper: $paper" if $paper;
        judge(@points);
    };
}

subtest 'confirming a request with 100 media queued' => sub {
    IPC::Run::run([tool_path('confirmations')], '>', \my $printed) or BAIL_OUT('no timings');

    my @ms = sort { $a <=> $b } split ' ', $printed;

    cmp_ok(
        $ms[@ms / 2],
        '<', 10, sprintf 'of %d, the median takes %.1f ms and the longest %.1f',
        scalar @ms, $ms[@ms / 2],
        $ms[-1]
    );
};

$db->do(<<~'SQL');
    CREATE TABLE reads (model text, seed int, request int, time float8, due float8, medium int,
                        start_byte bigint, size bigint)
    SQL
for my $model (qw(cd dvd))
{
    store_load($model, $_) for 1 .. $runs;
}
experiment('cd', undef, 'conservative is far behind, and aggressive is behind most at low loads',
    20, 40, 60, 80, 90);
experiment('cd', '5 min', 'Promote-IT rejects under 2%, and conservative from 1 to 11%',
    20, 40, 60, 80, 90);
experiment('dvd', undef, undef, 20, 40, 60, 80, 90);
experiment('dvd', '5 min', 'the robot is nearly 95% busy, the drives under 35%; LDL and LSTL lead',
    20, 40, 60, 80, 100, 120);

done_testing();
