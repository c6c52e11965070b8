# The planners on the workloads of Garofalakis, Özden and Silberschatz, §8: the layouts against
# each other, the methods against the fractional-knapsack bound, and a large line-up against time.
# The plots are left with the logs, in .build/log/bench/planning/.
use v5.36;

use DBD::Pg qw(:async);
use List::Util qw(all min sum0);
use POSIX qw(ceil);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Plot;
use Reel::Test;
use Test::More;
use Time::HiRes qw(sleep time);

# Table 2, in bits a second, seconds and bytes.
my %disk = (rate => 80e6, seek => 0.024, latency => 0.0093, bytes => 4e9);
my @layouts = qw(clustered fine coarse);
my $draws = 5;

my $node = start_node(shared_preload_libraries => '', log_statement => 'none');
my @planners = map { connect_to($node) } 1, 2;

srand 1998;

sub pick ($low, $high, $step)
{
    return $low + $step * int rand(1 + ($high - $low) / $step);
}

# Workload 1.
sub film ($hot_share)
{
    return {
        length => 60 * pick(90, 120, 10),
        rate => 1.5e6,
        period => 60 * (rand() < $hot_share ? pick(40, 60, 10) : pick(150, 180, 10))
    };
}

# Workload 2. The paper says that its ranges were cut into steps, but not how finely.
sub short_clip ($hot_share, %steps)
{
    my %step = (length => 60, rate => 500_000, period => 300, %steps);

    return {
        length => pick(120, 600, $step{length}),
        rate => pick(2e6, 4e6, $step{rate}),
        period => rand() < $hot_share
        ? pick(1200, 1800, $step{period})
        : pick(2400, 3600, $step{period})
    };
}

sub rows ($offer)
{
    return ceil($offer->{length} / $offer->{period});
}

sub value ($offer)
{
    return rows($offer) * $offer->{rate};
}

sub bytes ($offer)
{
    return $offer->{length} * $offer->{rate} / 8;
}

# The share of one disk's time that an offer takes on average.
sub disk_share ($offer)
{
    my $size = (value($offer) / $disk{rate} + $disk{latency}) / (1 - 2 * $disk{seek});

    return $size * min(1, $offer->{length} / $offer->{period});
}

# Offers are drawn until the next would take their total measure past a limit.
sub draw_up_to ($limit, $measure, $draw)
{
    my @offers;

    for (my $offer = $draw->(); ($limit -= $measure->($offer)) >= 0; $offer = $draw->())
    {
        push @offers, $offer;
    }
    return \@offers;
}

sub start_plan ($db, $offers, $disks, %arguments)
{
    my @names = sort keys %arguments;
    my @rows = map { sprintf '"(%d,%ds,%d,%ds)"', $_, $offers->[$_]->@{qw(length rate period)} }
        keys @$offers;
    my $query = $db->prepare(
        'SELECT id FROM reel.plan_programs(?, ?, ?' . join('', map { ", $_ => ?" } @names) . ')',
        { pg_async => PG_ASYNC });

    $query->execute(
        '{' . join(',', @rows) . '}',
        $disks, "($disk{rate},$disk{seek}s,$disk{latency}s)",
        @arguments{@names}
    );
    return $query;
}

# The value of the offers that a plan takes, in Mb/s.
sub value_taken ($query, $offers)
{
    $query->pg_result;
    return sum0(map { value($offers->[$_->[0]]) } $query->fetchall_arrayref->@*) / 1e6;
}

# The values of some plans, each given as the arguments of start_plan. They are made two at a time.
sub scheduled (@plans)
{
    my @waiting = keys @plans;
    my (@values, %running);

    while (@waiting || %running)
    {
        for my $planner (keys @planners)
        {
            if ($running{$planner} && $planners[$planner]->pg_ready)
            {
                my ($number, $query) = (delete $running{$planner})->@*;

                $values[$number] = value_taken($query, $plans[$number][0]);
            }
            next if $running{$planner} || !@waiting;

            my $next = shift @waiting;

            $running{$planner} = [$next, start_plan($planners[$planner], $plans[$next]->@*)];
        }
        sleep 0.002;
    }
    return @values;
}

sub knapsack_bound ($offers, $disks)
{
    my @densest = sort { value($b) / disk_share($b) <=> value($a) / disk_share($a) } @$offers;
    my $bound = 0;

    for my $offer (@densest)
    {
        my $part = min(1, $disks / disk_share($offer));

        $bound += $part * value($offer);
        $disks -= $part * disk_share($offer);
    }
    return $bound / 1e6;
}

sub plot ($name, $title, $points)
{
    my @series = (map({ "paper_$_" } @layouts), map { "best_$_" } @layouts);

    plot_lines(
        $name,
        title => $title,
        x_label => 'disks',
        y_label => 'scheduled bandwidth (Mb/s)',
        ranges => '[0:] [0:]',
        series => \@series,
        styles => [
            map({ "linespoints linecolor $_" } 2 .. 4),
            map { "lines dashtype 2 linecolor $_" } 2 .. 4
        ],
        rows => [map { [$_->@{ 'disks', @series }] } @$points]
    );
}

# The mean bandwidth of each method and layout over some line-ups, and whether best ever lost.
sub compare_layouts ($line_ups, $disks, $share_idle_rounds)
{
    my %point = (disks => $disks, losses => 0);
    my %arguments = (capacity => $disk{bytes}, share_idle_rounds => $share_idle_rounds);

    for my $layout (@layouts)
    {
        my @plans = map { [$_, $disks, %arguments, layout => $layout] } @$line_ups;
        my @values = scheduled(map { ([@$_, method => 'paper'], [@$_, method => 'best']) } @plans);

        while (my ($paper, $best) = splice @values, 0, 2)
        {
            $point{"paper_$layout"} += $paper / @$line_ups;
            $point{"best_$layout"} += $best / @$line_ups;
            $point{losses}++ if $best < $paper;
        }
    }
    return \%point;
}

# As in §8, each line-up fills the array's storage.
sub scale_up ($name, $title, $draw)
{
    my @disks = (5, 10, 20, 30, 40, 50);
    my %line_ups;

    for my $disks (@disks)
    {
        $line_ups{$disks} = [map { draw_up_to($disks * $disk{bytes}, \&bytes, $draw) } 1 .. $draws];
    }
    for my $idle (qw(off on))
    {
        my @points = map { compare_layouts($line_ups{$_}, $_, $idle) } @disks;

        plot("$name-$idle", "$title, share_idle_rounds $idle", \@points);
        note "$title, share_idle_rounds $idle: Mb/s by paper (and best), @layouts";
        for my $point (@points)
        {
            note sprintf '%4d disks' . ' %8.1f (%6.1f)' x @layouts, $point->{disks},
                map { $point->@{ "paper_$_", "best_$_" } } @layouts;
        }
        is(sum0(map { $_->{losses} } @points), 0, 'best is never below paper');
        next if $idle eq 'on';
        for my $other (qw(clustered fine))
        {
            ok((all { $_->{paper_coarse} >= $_->{"paper_$other"} } @points),
                "coarse is never behind $other");
            cmp_ok($points[-1]{paper_coarse}, '>', $points[-1]{"paper_$other"}, 'and ends ahead');
        }
    }
}

# Reports how near the methods come to the bound, and returns the worst share for best.
sub approach_bound ($description, $disk_counts, %steps)
{
    my (@plans, %shares);

    for my $disks (@$disk_counts)
    {
        for my $load (1.2, 1.6, 2)
        {
            my $offers = draw_up_to($load * $disks, \&disk_share, sub { short_clip(0.5, %steps) });

            push @plans, [$offers, $disks];
        }
    }
    for my $method (qw(paper best))
    {
        my @values = scheduled(map { [@$_, method => $method] } @plans);

        $shares{$method} = [map { 100 * $values[$_] / knapsack_bound($plans[$_]->@*) } keys @plans];

        my @sorted = sort { $a <=> $b } $shares{$method}->@*;

        note sprintf '%s, %s: %.1f%% to %.1f%% of the bound, mean %.1f%%', $description, $method,
            @sorted[0, -1], sum0(@sorted) / @sorted;
    }
    ok((all { $shares{best}[$_] >= $shares{paper}[$_] } keys $shares{best}->@*),
        'best is never below paper');
    return min($shares{best}->@*);
}

# A connection of its own, so that the backend's peak memory is this plan's.
sub time_large_plan ($description, $layout, %steps)
{
    my @offers = map { short_clip(0.5, %steps) } 1 .. 10_000;
    my $db = connect_to($node);
    my $seconds = -time;
    my $taken = value_taken(start_plan($db, \@offers, 100, layout => $layout), \@offers);
    my $share = 1e6 * $taken / sum0(map { value($_) } @offers);

    $seconds += time;

    my $megabytes = (slurp_file("/proc/$db->{pg_pid}/status") =~ /^VmHWM:\s*(\d+)/m)[0] / 1024;

    ok(
        $seconds < 10 && $megabytes < 500,
        sprintf '%s, %s: %.2f s, %.0f MB, %.1f%% of the value offered',
        $description, $layout, $seconds, $megabytes, 100 * $share
    );
}

subtest 'the layouts, with storage as the limit' => sub {
    scale_up('films-30', 'Workload 1, 30% hot', sub { film(0.3) });
    scale_up('films-10', 'Workload 1, 10% hot', sub { film(0.1) });
    scale_up('clips-50', 'Workload 2, 50% hot', sub { short_clip(0.5) });
    scale_up('mixed-10', 'Mixed 30:70, 10% hot',
        sub { rand() < 0.3 ? film(0.1) : short_clip(0.1) });
};

subtest 'workload 2 with no storage limit, at 1.2 to 2 times the bandwidth' => sub {
    cmp_ok(approach_bound('periods by 10 min', [10 .. 20], period => 600),
        '>=', 97, 'best reaches 97% of the bound');
    cmp_ok(approach_bound('periods by 5 min', [10 .. 20]),
        '>=', 97, 'best reaches 97% of the bound');

    # Finer steps than the paper suggests. These are reported, and have no target.
    approach_bound('any length and rate', [10, 13, 20], length => 1, rate => 1);
    approach_bound('periods by 1 min, 10 or 20 disks', [10, 20], period => 60);
    approach_bound('periods by 1 min, 13 disks', [13], period => 60);
};

subtest '10,000 programs on 100 disks, in under 10 s and 500 MB' => sub {
    time_large_plan('workload 2', $_) for @layouts;
    time_large_plan('any length and rate', 'coarse', length => 1, rate => 1);
    time_large_plan('any period too', $_, length => 1, rate => 1, period => 1) for @layouts;
};

done_testing();
