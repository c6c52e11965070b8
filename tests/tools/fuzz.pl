# Behind "make fuzz": runs the named targets, or all, for DURATION seconds each.
use v5.36;

use File::Basename qw(basename);
use Reel::Fuzz;
use Reel::Host;
use Reel::Jobs;

my %source_of = map { basename($_, '_fuzz.c') => $_ } fuzz_sources();
my @known = sort keys %source_of;
my @names = @ARGV ? @ARGV : @known;
my $seconds = $ENV{DURATION} || 600;
my $failed = 0;

$source_of{$_} or die "there is no target \"$_\". There are: @known\n" for @names;
build(map { fuzz_program($source_of{$_}) } @names) or die "the build failed\n";

sub finished ($job)
{
    my ($runs, $edges) = read_file("$job->{log}.err") =~ /^#(\d+)\s+DONE\s+cov: (\d+)/m;

    return say "ok    $job->{name}: $runs inputs in $seconds s, $edges edges" if !$job->{problem};
    say "FAIL  $job->{name} ($job->{problem}). Log: $job->{log}.err";
    $failed = 1;
}

sub job ($name)
{
    my $folder = ".build/fuzz/$name";

    return {
        name => $name,
        command => fuzz_command($source_of{$name}, $folder, "-max_total_time=$seconds"),
        log => "$folder/log",
        seconds => $seconds + 120
    };
}

STDOUT->autoflush;
setpriority 0, 0, 19;
run_jobs($ENV{JOBS} || cores(), \&finished, map { job($_) } @names);
exit $failed;
