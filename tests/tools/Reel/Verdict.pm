# Counts a finished job's passes, failures and skips.
package Reel::Verdict;

use v5.36;

use Exporter 'import';

our @EXPORT = qw(judge_tap);

# TAP::Parser would refuse cmocka's dialect: a plan for each group, and "not ok" for a skip.
# $problem is what was wrong with the program's exit, if anything.
sub judge_tap ($tap, $problem = undef)
{
    my %verdict = (passed => 0, failed => 0, skipped => 0, reasons => []);
    my ($planned, $ran) = (undef, 0);

    for (split /\n/, $tap)
    {
        my ($skip) = /(?<!\\)# skip\S*\s*(.*)/i;
        if (/^1\.\.(\d+)/)
        {
            $planned += $1;
            next unless defined $skip;
        }
        elsif (/^(?:not )?ok\b/) { $ran++ }
        else { next }

        $verdict{ defined $skip ? 'skipped' : /^ok/ ? 'passed' : 'failed' }++;
        push $verdict{reasons}->@*, $skip if defined $skip;
    }

    $problem //= 'no plan' unless defined $planned;
    $problem //= "planned $planned tests and ran $ran" if $ran != ($planned // 0);
    $problem //= 'no tests' unless $ran || $verdict{skipped};
    $verdict{failed} ||= 1 if $problem;
    return { %verdict, problem => $problem };
}

1;
