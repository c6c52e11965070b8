# The experiments of Golubchik, Lui and Muntz, §5.5 and §6, on a film of two hours with Poisson
# arrivals. The plots are left with the logs, in .build/log/bench/merging/.
use v5.36;

use List::Util qw(all max min);
use Reel::Plot;
use Reel::Test;
use Test::More;

my @GAPS = (0.5, 1, 2, 3, 4, 6, 8, 10);
my @PAPERS_POLICIES = qw(odd_even simple greedy);
my %AGAINST_GAP = (x_label => 'mean minutes between arrivals', y_label => 'reads saved (%)');

my $node = start_node(shared_preload_libraries => '', log_statement => 'none');
my $db = connect_to($node);

# One draw, a minute apart on average, which each experiment stretches.
$db->do(<<~'SQL');
    SELECT setseed(0.1995);
    CREATE TABLE draw AS
    SELECT sum(-ln(1 - random())) OVER (ORDER BY n) AS minutes FROM generate_series(1, 20000) AS n
    SQL

# Times are in minutes, and the result in percent.
sub simulated ($policy, $gap, $delay = 0, $limit = 120)
{
    return 100 *
        $db->selectrow_array(<<~'SQL', undef, "$gap min", $policy, "$delay min", "$limit min");
        SELECT reel.simulate_sharing(ARRAY(SELECT minutes * ?::interval FROM draw), '2 h', ?, ?, ?)
        SQL
}

sub by_formula ($policy, $gap, $delay = 0, $limit = 120)
{
    return 100 * $db->selectrow_array(q{SELECT saved FROM reel.expected_sharing(?, '2 h', ?, ?, ?)},
        undef, "$gap min", $policy, "$delay min", "$limit min");
}

# In minutes, for batching such as "size 2" or "timeout 5 min".
sub latency ($gap, $batching)
{
    my ($policy, $term) = split / /, $batching, 2;

    return $db->selectrow_array(
        "SELECT extract(epoch FROM mean_wait) / 60 FROM reel.batching_by_$policy(?, ?)",
        undef, "$gap min", $term);
}

# What the best merge trees save, by trying each split of each with all the arrivals known.
# Streams that start a minute apart meet 9.975 minutes into the film.
sub optimum ($gap)
{
    my @meets_at = map { $_ * $gap * 9.975 }
        $db->selectcol_arrayref('SELECT minutes FROM draw ORDER BY 1')->@*;
    my @merges = map { [0] } @meets_at;    # by a tree's first stream, and how many more it has
    my @read_from = (0) x (@meets_at + 1);

    for my $first (reverse keys @meets_at)
    {
        $read_from[$first] = 120 + $read_from[$first + 1];
        for my $more (1 .. $#meets_at - $first)
        {
            my $last_merge = $meets_at[$first + $more] - $meets_at[$first];

            last if $last_merge >= 120;
            $merges[$first][$more] = $last_merge +
                min(map { $merges[$first][$_ - 1] + $merges[$first + $_][$more - $_] } 1 .. $more);
            $read_from[$first] = min($read_from[$first],
                120 + $merges[$first][$more] + $read_from[$first + $more + 1]);
        }
    }
    return 100 * (1 - $read_from[0] / (120 * @meets_at));
}

# Plots and prints what a function gives for each x and each series, and returns the rows.
sub experiment ($name, $xs, $value, %plot)
{
    my @rows;

    for my $x (@$xs)
    {
        push @rows, [$x, map { $value->($x, $_) } $plot{series}->@*];
    }
    plot_lines($name, %plot, rows => \@rows);
    note "$plot{title}: ", join ', ', $plot{series}->@*;
    note sprintf '%6s' . ' %7.2f' x $#$_, @$_ for @rows;
    return @rows;
}

subtest 'batching' => sub {
    experiment(
        'latency', \@GAPS, \&latency,
        %AGAINST_GAP,
        title => 'Fig. 4, the wait for a batch',
        y_label => 'mean wait (minutes)',
        series => ['size 2', 'size 4', 'timeout 2 min', 'timeout 5 min']
    );

    my %measures = (
        simulated => sub ($delay) { simulated('none', 4, $delay) },
        formula => sub ($delay) { by_formula('none', 4, $delay) },
        'wait (tenths of a minute)' => sub ($delay) { 10 * latency(4, "timeout $delay min") }
    );
    my @rows = experiment(
        'delay', [0 .. 10], sub ($delay, $measure) { $measures{$measure}->($delay) },
        %AGAINST_GAP,
        title => 'Fig. 15, batching alone, 4 minutes between arrivals',
        x_label => 'batch delay (minutes)',
        series => [sort keys %measures]
    );

    cmp_ok(max(map { abs($_->[1] - $_->[2]) } @rows), '<', 1, 'the formula holds within a point');
};

subtest 'the formulas against the simulator' => sub {
    for my $policy (@PAPERS_POLICIES)
    {
        experiment(
            "formula-$policy",
            \@GAPS,
            sub ($gap, $series) {
                ($series =~ /formula/ ? \&by_formula : \&simulated)
                    ->($policy, $gap, $series =~ /(\d)/);
            },
            %AGAINST_GAP,
            title => "Fig. 12 to 14, $policy",
            series => [map { ("delay $_ formula", "delay $_ simulated") } 0, 2, 5]
        );
    }

    my %independent = (0.5 => 47.9, 2 => 41.7, 4 => 35.0, 10 => 24.6);

    cmp_ok(max(map { abs(simulated('odd_even', $_) - $independent{$_}) } keys %independent),
        '<=', 2, 'odd-even is within 2 points of an independent simulation');
};

subtest 'the policies' => sub {
    my %independent = (0.5 => 84.9, 2 => 65.9, 4 => 52.7, 10 => 34.2);
    my @rows = experiment(
        'policies', \@GAPS,
        sub ($gap, $policy) { $policy eq 'optimum' ? optimum($gap) : simulated($policy, $gap) },
        %AGAINST_GAP,
        title => 'Fig. 16, merging alone',
        series => [@PAPERS_POLICIES, qw(auto optimum)]
    );

    for my $row (grep { $independent{ $_->[0] } } @rows)
    {
        my ($gap, @saved) = @$row;
        my ($auto, $best) = splice @saved, -2;
        my $ratio = (100 - $auto) / (100 - $best);

        cmp_ok(abs($best - $independent{$gap}), '<=', 2, "the optimum at $gap minutes is as known");
        ok($ratio >= 1 && $ratio <= 1.10, sprintf 'auto reads %.3f times as much', $ratio);
        cmp_ok($auto, '>', max(@saved), 'and less than any policy of the paper');
    }
};

# Batches start at nearly even gaps. If those are wide, pairs are the best that can be done.
subtest 'the policies after batching' => sub {
    for my $delay (2, 5)
    {
        my @rows = experiment(
            "policies-$delay", \@GAPS, sub ($gap, $policy) { simulated($policy, $gap, $delay) },
            %AGAINST_GAP,
            title => "Fig. 17, a batch delay of $delay minutes",
            series => ['none', @PAPERS_POLICIES, 'auto']
        );
        my $behind = max(map { max($_->@[1 .. $#$_]) - $_->[-1] } @rows);

        cmp_ok($behind, '<', 1, sprintf 'auto is at most %.2f points behind the best', $behind);
    }
};

subtest 'limited merging' => sub {
    for my $policy (qw(odd_even auto))
    {
        my @rows = experiment(
            "limit-$policy", [1, 2, 5, 10, 20, 30, 60, 90, 120],
            sub ($limit, $gap) { simulated($policy, $gap =~ /(\S+)/, 0, $limit) },
            %AGAINST_GAP,
            title => "Fig. 18, $policy within a limit",
            x_label => 'merge limit (minutes)',
            series => [map { "$_ min apart" } 0.5, 2, 4, 10]
        );

        ok(
            (all { $rows[$_][1] > $rows[$_ - 1][1] - 0.1 } 1 .. $#rows),
            'half a minute apart, a later limit loses nothing'
        );
    }
};

subtest 'batching with merging, against batching alone' => sub {
    my @rows = experiment(
        'combined', [0 .. 10],
        sub ($delay, $policy) { 1.5 * 120 / 4 * (1 - simulated($policy, 4, $delay) / 100) },
        title => 'Fig. 19, a film of 1.5 Mb/s, 4 minutes between arrivals',
        x_label => 'batch delay (minutes)',
        y_label => 'mean disk bandwidth (Mb/s)',
        series => [qw(none odd_even auto)]
    );

    cmp_ok($rows[2][2], '<', $rows[4][1], 'odd-even after 2 minutes beats 4 of batching alone');
};

done_testing();
