# Behind "make test": builds what the chosen tests need, runs them and counts the results.
use v5.36;

use File::Basename qw(basename dirname);
use File::Path qw(make_path remove_tree);
use List::Util qw(any uniq);
use Reel::Fuzz;
use Reel::Host;
use Reel::Jobs;
use Reel::Lint;
use Reel::Sandbox;
use Reel::Verdict;

my $time_limit = $ENV{TIMEOUT} || 300;
my %total = (passed => 0, failed => 0, skipped => 0);
my (@failures, $sandbox);

sub all_jobs ()
{
    my @jobs =
        map { +{ %$_, group => 'lint', idle => 1, name => "$_->{linter}/$_->{file}" } }
        Reel::Lint::checks();
    my $add = sub ($group, $file, %rest) {
        push @jobs, { group => $group, file => $file, name => $file, %rest };
    };

    $add->(
        lint => 'sql',
        linter => 'plpgsql_check',
        name => 'plpgsql_check',
        script => ['tests/tools/plpgsql_check.pl']
    );
    $add->(unit => $_, program => '.build/unit/' . basename($_, '.c'))
        for glob 'tests/unit/*_test.c';
    $add->(fuzz => $_, fuzzer => fuzz_program($_)) for fuzz_sources();
    $add->(sql => $_, script => ['tests/tools/pgtap.pl', $_]) for glob 'tests/sql/*.sql';
    $add->(system => $_, script => [$_]) for glob 'tests/system/*.pl';
    return @jobs;
}

# A word names a group, a linter or a path. A path means its tests, or else its lint.
sub jobs_named ($word, @jobs)
{
    my $path = $word =~ s{^\./|/$}{}gr;
    my @named = grep { $_->{group} eq $word || ($_->{linter} // '') eq $word } @jobs;
    my @under = grep { $_->{file} =~ m{^\Q$path\E(?:/|$)} } @jobs;
    my @tests = grep { $_->{group} ne 'lint' } @under;

    return @named if @named;
    return @tests if @tests;
    return @under if @under;
    die "ONLY=$word matches nothing. Give lint, unit, fuzz, sql, system, a linter or a path.\n";
}

sub needs_node ($job)
{
    return $job->{needs_node}
        || $job->{group} eq 'system' && read_file($job->{file}) =~ m{Reel::Browser|tests/browser/};
}

sub prepare (@jobs)
{
    my @programs = map { $_->{program} // $_->{fuzzer} // () } @jobs;

    push @programs, 'node-modules' if any { needs_node($_) } @jobs;
    die "the build failed\n" if @programs && !build(@programs);
    $sandbox = Reel::Sandbox->new // die "the build failed\n" if any { $_->{script} } @jobs;
    for my $job (@jobs)
    {
        $job->{seconds} = $time_limit;
        $job->{log} = ".build/log/$job->{name}";
        remove_tree($job->{log});
        make_path(dirname($job->{log}));
        $job->{command} = fuzz_command($job->{file}, $job->{log}, qw(-seed=1 -runs=5000))
            if $job->{fuzzer};
        $job->{command} //=
              $job->{script}
            ? $sandbox->command($job->{name}, $job->{script}->@*)
            : ['env', 'CMOCKA_MESSAGE_OUTPUT=TAP', $job->{program}];
    }
}

sub report_failure ($job, $problem, $output)
{
    my @lines = grep { !/^ok\b/ } split /\n/, $output . read_file("$job->{log}.err");

    splice @lines, 60, -40, '[...]' if @lines > 100;
    say "FAIL  $job->{name}", $problem ? " ($problem)" : '';
    say "      $_" for @lines;
    say "      Logs: $job->{log}/" if -d $job->{log};
    say '      "make format" mends this.' if $job->{name} =~ /^(?:clang-format|perltidy|prettier)/;
    push @failures, $job->{name};
}

sub report ($job)
{
    my $output = read_file("$job->{log}.out");
    my $speaks_tap = $job->{script} || $job->{program};
    my $verdict = judge_tap($speaks_tap ? $output : "1..1\n" . ($job->{problem} ? 'not ok' : 'ok'),
        $job->{problem});

    $total{$_} += $verdict->{$_} for keys %total;
    $sandbox->save_logs($job->{name}, $job->{log}) if $job->{script};
    return report_failure($job, $verdict->{problem}, $output) if $verdict->{failed};
    return if $job->{group} eq 'lint' && !$speaks_tap;
    printf "ok    %-50s %4d in %.1f s\n", $job->{name}, $verdict->{passed}, $job->{elapsed};
    say "      skipped: $_" for uniq $verdict->{reasons}->@*;
}

# The server promises nothing to a host that starves it, as other tests may have. So a few system
# tests that fail are shown, and then judged by a run with the machine to themselves.
sub run_system_tests ($linters, @jobs)
{
    my @doubtful;
    my $first_report = sub ($job) {
        my $output = read_file("$job->{log}.out");

        return report($job)
            if $job->{idle}
            || @jobs == 1
            || @doubtful == 2
            || $job->{elapsed} >= $time_limit
            || !judge_tap($output, $job->{problem})->{failed};
        say "AGAIN $job->{name} failed beside other tests, and will run alone";
        say "      $_" for grep { /^\s*not ok\b/ } split /\n/, $output;
        $sandbox->save_logs($job->{name}, "$job->{log}.first");
        push @doubtful, $job;
    };

    run_jobs($ENV{JOBS} || 2 * cores(), $first_report, @jobs, @$linters);
    for my $job (@doubtful)
    {
        delete $job->{problem};
        remove_tree($sandbox->folder($job->{name}));
        $job->{command} = $sandbox->command($job->{name}, $job->{script}->@*);
    }
    run_jobs(1, \&report, @doubtful);
}

sub run_tests (@words)
{
    my @jobs = all_jobs();

    @jobs = uniq map { jobs_named($_, @jobs) } @words if @words;
    prepare(@jobs);

    # System tests mostly wait, so the linters take the time that they leave.
    my @linters = grep { $_->{idle} } @jobs;

    $_->{seconds} *= 4 for @linters;
    run_jobs($ENV{JOBS} || cores(), \&report,
        grep { $_->{group} ne 'system' && !$_->{idle} } @jobs);
    run_system_tests(\@linters, grep { $_->{group} eq 'system' } @jobs);
}

STDOUT->autoflush;
local @SIG{qw(HUP INT TERM)} = (sub { die "interrupted\n" }) x 3;
unless (eval { run_tests(@ARGV); 1 })
{
    print "FAIL  $@";
    $total{failed}++;
}
undef $sandbox;
say "\nFailed: @failures" if @failures;
say "$total{passed} passed, $total{failed} failed",
    $total{skipped} ? ", $total{skipped} skipped" : '';
exit($total{failed} ? 1 : 0);
