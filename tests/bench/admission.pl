# The admission policies on the workloads of Garofalakis, Ioannidis, Özden and Silberschatz, §5.
# The plots are left with the logs, in .build/log/bench/admission/. RUNS=10 is the paper's number.
use v5.36;

use List::Util qw(max min);
use Reel::Plot;
use Reel::Test;
use Test::More;

my @policies = qw(wc sbp dbp pbp_f1 pbp_f2 auto);
my $db = connect_to(start_node(shared_preload_libraries => '', log_statement => 'none'));

# Each policy's mean utilisation, and auto's least share of the better of WC and PBP[f2] in a run.
sub measure ($runs, $generator, $capacity = 250e6)
{
    state %known;
    my $means = join ', ', map { "avg($_) AS $_" } @policies;
    my $each = join ', ', map { "reel.utilisation(arrivals, $capacity, '$_') AS $_" } @policies;

    $generator =~ s/\)$/, seed => seed)/;
    return $known{$runs}{$generator} //= $db->selectrow_hashref(<<~"SQL");
        WITH runs AS MATERIALIZED (
            SELECT $each FROM generate_series(1, $runs) AS seed, reel.$generator AS arrivals)
        SELECT $means, min(auto / greatest(wc, pbp_f2)) AS worst_share FROM runs
        SQL
}

sub report ($label, $point)
{
    note sprintf '%-30s' . ' %7.3f' x @policies, $label, $point->@{@policies};
}

# The generator has a %s for each of the values in turn.
sub experiment ($name, $title, $axis, $values, $generator, @capacity)
{
    my $runs = $ENV{RUNS} || 3;
    my @points =
        map { +{ measure($runs, sprintf($generator, $_), @capacity)->%*, x => $_ } } @$values;
    my $share = min map { $_->{worst_share} } @points;

    note sprintf '%-30s' . ' %7s' x @policies, $axis, @policies;
    report($_->{x}, $_) for @points;
    plot_lines(
        $name,
        title => $title,
        x_label => $axis,
        y_label => 'utilisation',
        series => \@policies,
        rows => [map { [$_->@{ 'x', @policies }] } @points]
    );
    cmp_ok($share, '>=', 0.97,
        sprintf '%s: in its worst run, auto has %.1f%% of the better of WC and PBP[f2]',
        $title, 100 * $share);
}

subtest 'the figures of an independent program, within 0.03' => sub {
    my %expected = (
        q{bursty_arrivals('180 min', 'positive')} => [0.56, 0.16, 0.62, 0.63, 0.69],
        q{bursty_arrivals('180 min', 'negative')} => [0.37, 0.15, 0.50, 0.44, 0.59],
        q{poisson_arrivals(1.5, 'negative')} => [0.91, 0.32, 0.91, 0.91, 0.89]
    );

    for my $generator (sort keys %expected)
    {
        my @figures = measure(10, $generator)->@{@policies};
        my $error = max map { abs($figures[$_] - $expected{$generator}[$_]) } 0 .. 4;

        cmp_ok($error, '<=', 0.03, sprintf '%s: off by %.3f at most', $generator, $error);
    }
};

for my $correlation (qw(positive random negative))
{
    experiment(
        "poisson-$correlation",
        "Poisson arrivals, $correlation correlation",
        'arrivals a minute',
        [0.5, 1, 1.5, 2, 3],
        "poisson_arrivals(%s, '$correlation')"
    );
    experiment(
        "bursts-$correlation",
        "Bursts, $correlation correlation",
        'minutes between bursts',
        [120, 150, 165, 180, 240, 300],
        "bursty_arrivals('%s min', '$correlation')"
    );
}
experiment(
    'batches', 'Bursts 180 minutes apart, negative correlation',
    'batch size',
    [5, 10, 20, 40, 60, 80],
    q{bursty_arrivals('180 min', 'negative', batch_size => %s)}
);
experiment(
    'skews', 'Bursts 180 minutes apart, random correlation',
    'skew',
    [0, 1, 2],
    q{bursty_arrivals('180 min', 'random', skew => %s)}
);
experiment(
    'mixed',
    'Poisson and short bursts',
    'bursts a minute',
    [0.02, 0.05, 0.1, 0.2],
    'mixed_arrivals(%s)'
);
experiment(
    'channels',
    'Bursts on 100 channels of one rate, negative correlation',
    'minutes between bursts',
    [120, 180, 240],
    q{bursty_arrivals('%s min', 'negative', rates => '{1}')}, 100
);

done_testing();
