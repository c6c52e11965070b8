# The plots of benchmarks. They are left with the logs, in .build/log/bench/NAME/.
package Reel::Plot;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file);

our @EXPORT = qw(plot_lines);

# Writes NAME.tsv and NAME.svg. Takes a title, an x_label, a y_label, the names of some series, and
# rows of an x and a value for each series. "styles" may give each series a gnuplot style, and
# "ranges" replaces gnuplot's "[] [0:]".
sub plot_lines ($name, %plot)
{
    my $path = "$PostgreSQL::Test::Utils::log_path/$name";
    my $ranges = $plot{ranges} // '[] [0:]';
    my $lines = join ', ',
        map { "'$path.tsv' using 1:" . ($_ + 2) . ' with ' . ($plot{styles}[$_] // 'linespoints') }
        keys $plot{series}->@*;

    append_to_file("$path.tsv", join("\t", @$_) . "\n")
        for [$plot{x_label}, $plot{series}->@*], $plot{rows}->@*;
    IPC::Run::run(['gnuplot'], \<<~"END") or croak "gnuplot could not draw $path.svg";
        set terminal svg size 840,480 noenhanced background 'white'
        set output '$path.svg'
        set datafile separator tab
        set title '$plot{title}'
        set xlabel '$plot{x_label}'
        set ylabel '$plot{y_label}'
        set key outside autotitle columnhead
        plot $ranges $lines
        END
}

1;
