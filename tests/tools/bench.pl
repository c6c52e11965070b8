# Behind "make bench": runs the named benchmarks, or all but the soak, one at a time.
use v5.36;

use File::Basename qw(basename);
use File::Path qw(make_path);
use Reel::Jobs;
use Reel::Sandbox;

my @known = map { basename($_, '.pl') } glob 'tests/bench/*.pl';
my @names = @ARGV ? map { basename($_, '.pl') } @ARGV : grep { $_ ne 'soak' } @known;
my $failed = 0;

-e "tests/bench/$_.pl" or die "there is no benchmark \"$_\". There are: @known\n" for @names;

local @SIG{qw(HUP INT TERM)} = (sub { die "interrupted\n" }) x 3;
my $sandbox = Reel::Sandbox->new // die "the build failed\n";

sub finished ($job)
{
    make_path('.build/log/bench');
    $sandbox->save_logs($job->{name}, ".build/log/$job->{name}");
    return unless $job->{problem};
    say "FAIL  $job->{name} ($job->{problem}). Logs: .build/log/$job->{name}/";
    $failed = 1;
}

sub job ($name)
{
    return {
        name => "bench/$name",
        command => $sandbox->command("bench/$name", "tests/bench/$name.pl"),
        seconds => $ENV{TIMEOUT} || ($name eq 'soak' ? 86_400 : 1800)
    };
}

run_jobs(1, \&finished, map { job($_) } @names);
undef $sandbox;
exit $failed;
