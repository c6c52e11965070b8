# What the benchmarks of speed share: counting what processes use, and judging ratios.
package Reel::Bench;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use List::Util qw(max min sum);
use POSIX qw(_SC_CLK_TCK sysconf);
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(clock_gettime sleep time);

our @EXPORT =
    qw(add_film_channels cpu_seconds judge judge_growth make_film measure_crowd median megabytes postmaster_of ratios
    runs spread start_large_server);

sub runs ()
{
    return 1 .. $ENV{RUNS} || 5;
}

sub median (@values)
{
    return (sort { $a <=> $b } @values)[@values / 2];
}

# The median, the least and the greatest.
sub spread (@values)
{
    return sprintf '%.3g (%.3g to %.3g)', median(@values), min(@values), max(@values);
}

# Of one figure, run by run.
sub ratios ($figure, $ours, $theirs)
{
    return map { $ours->[$_]{$figure} / $theirs->[$_]{$figure} } keys @$ours;
}

# One test: the median of some values is '<=' or '>=' a target.
sub judge ($what, $relation, $target, @values)
{
    return cmp_ok(median(@values), $relation, $target,
        "$what: " . spread(@values) . ", target $relation $target");
}

sub postmaster_of ($node)
{
    return read_file($node->data_dir . '/postmaster.pid') =~ s/\n.*//sr;
}

sub with_descendants (@pids)
{
    return map { ($_, with_descendants(children_of($_))) } @pids;
}

sub process_cpu_seconds ($pid)
{
    my $stat = eval { read_file("/proc/$pid/stat") } or return 0;
    my $dead_children_ticks = sum((split ' ', $stat =~ s/.*\) //sr)[13, 14]);

    # This is the clock that clock_getcpuclockid() would give.
    return max(clock_gettime(-8 * $pid - 6), 0) + $dead_children_ticks / sysconf(_SC_CLK_TCK);
}

# User and system time of some processes and all that descend from them, the dead ones too.
sub cpu_seconds (@pids)
{
    return sum map { process_cpu_seconds($_) } with_descendants(@pids);
}

# Likewise their memory. A page that several processes share is divided among them.
sub megabytes (@pids)
{
    return sum(
        map {
            (eval { read_file("/proc/$_/smaps_rollup") } // '') =~ /^Pss:\s*(\d+)/m
        } with_descendants(@pids)
    ) / 1024;
}

# A transport stream of 4 Mb/s, picture and sound, with a keyframe each second.
sub make_film ($seconds)
{
    my $path = new_folder() . '/film.ts';
    state $seed = make_clip(
        seconds => 8,
        video => 'testsrc2=size=640x360:rate=25',
        options => [
            qw(-b:v 3750k -minrate 3750k -maxrate 3750k -bufsize 1M -b:a 128k),
            qw(-x264-params nal-hrd=cbr)
        ]
    );

    output_of(qw(ffmpeg -v error -stream_loop -1 -i), $seed, '-t', $seconds, qw(-c copy), $path);
    return $path;
}

# A node and a connection to it, with one measured disk, and limits that no benchmark reaches.
sub start_large_server ($capacity, %settings)
{
    my $node = start_node(
        'reel.buffer_pool' => '4GB',
        'reel.head_start_memory' => '32MB',
        'reel.network_rate' => 20_000_000_000,
        log_statement => 'none',
        %settings
    );
    my $db = connect_to($node);

    note 'disk model, measured: ', add_disk($db, capacity => $capacity, model => undef)->{model};
    return ($node, $db);
}

# Channels of 4 Mb/s that each loop three clips of their own order, of 6, 8 and 10 seconds.
# Returns their true rate.
sub add_film_channels ($db, $count, %columns)
{
    $db->do(<<~'SQL');
        INSERT INTO reel.profiles (name, width, height, video_rate)
        VALUES ('film', 640, 360, 3750000)
        SQL
    for my $seconds (6, 8, 10)
    {
        my $noise = 'testsrc2=size=640x360:rate=25,noise=alls=30:allf=t';

        $db->do(
            q{SELECT reel.ingest(?, ?, 'film')}, undef,
            make_clip(seconds => $seconds, video => $noise), $seconds
        );
    }
    $db->do(<<~'SQL', undef, $columns{hls}, $count);
        INSERT INTO reel.channels (name, profile, hls, filler)
        SELECT n, 'film', ?, ARRAY(SELECT reel.cut(name) FROM reel.clips ORDER BY md5(name || n))
        FROM generate_series(1, ?) AS n
        SQL
    return value_of($db,
        'SELECT round(sum(size) * 8 / extract(epoch FROM sum(length))) FROM reel.clips');
}

# Sets a crowd of "viewers" on "urls", lets it settle for "warm_up" seconds, and then follows the
# processes in "pids" for "seconds". To the load generator's figures it adds their "cores",
# "megabytes", and "cpu_a_gigabyte" for streams of a "rate".
sub measure_crowd (%run)
{
    my $crowd =
        start_viewers($run{urls}, '-n', $run{viewers}, '-t', $run{warm_up} + $run{seconds} + 1,
        '-e', $run{seconds}, ($run{options} // [])->@*);
    my %figures;

    sleep $run{warm_up};
    $figures{megabytes} = megabytes($run{pids}->@*);

    # Sending comes in bursts, so the two readings are begun a whole number of seconds apart.
    my $until = time + $run{seconds};
    my $before = cpu_seconds($run{pids}->@*);

    sleep max($until - time, 0);
    $figures{cores} = (cpu_seconds($run{pids}->@*) - $before) / $run{seconds};
    $figures{cpu_a_gigabyte} = $figures{cores} / ($run{viewers} * $run{rate} / 8e9);
    %figures = (%figures, $crowd->()->%*);
    croak "nothing came: $figures{complaints}" unless $figures{bytes};
    note sprintf
        '%-10s %.3f cores, %.3f CPU s a gigabyte, %.0f MB; %d of %d unbroken, at worst %.3f s late',
        $run{name},
        @figures{qw(cores cpu_a_gigabyte megabytes unbroken_streams viewers worst_late_s)};
    return \%figures;
}

# Two tests: a crowd takes at most ten times the CPU and the memory of a tenth of it.
sub judge_growth ($crowds, $tenths)
{
    judge("$_ at ten times the viewers", '<=', 10, ratios($_ => $crowds, $tenths))
        for qw(cores megabytes);
    return;
}

1;
