# Runs commands side by side, each under a time limit, and leaves none of their processes behind.
#
# A job is a hash of "command", "seconds", and optionally "log", the stem of the files that take
# its output. Running it adds "problem" if it did not exit with 0, and "elapsed". A job that is
# "idle" gets only the CPU time that others leave, and does not count among those that run at once.
package Reel::Jobs;

use v5.36;

use Exporter 'import';
use List::Util qw(first);
use POSIX qw(WNOHANG _exit);
use Reel::Host;
use Time::HiRes qw(sleep time);

our @EXPORT = qw(children_of run_jobs);

use constant { PR_SET_CHILD_SUBREAPER => 36, TIMED_OUT => 124, SIGNALLED => 128 };

sub children_of ($parent)
{
    my @children;
    for my $path (glob '/proc/[0-9]*/stat')
    {
        open my $file, '<', $path or next;
        my ($pid, $its_parent) = (<$file> // '') =~ /^(\d+) .*\) \S (\d+)/ or next;
        push @children, $pid if $its_parent == $parent;
    }
    return @children;
}

# pg_ctl puts a server in a session of its own, where a signal to our group would miss it.
sub adopt_orphans ()
{
    require 'syscall.ph';    ## no critic (RequireBarewordIncludes)
    syscall(SYS_prctl(), PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) == 0 or die "prctl failed: $!\n";
}

# SIGQUIT comes first, since it lets a postmaster give back its shared memory.
sub end_descendants ()
{
    my $patience = time + 3;
    until (waitpid(-1, WNOHANG) < 0)
    {
        kill time < $patience ? 'QUIT' : 'KILL', children_of($$);
        sleep 0.05;
    }
}

sub become ($job)
{
    setpgrp;
    open STDIN, '<', '/dev/null' or die "could not open /dev/null: $!\n";
    if ($job->{log})
    {
        open STDOUT, '>', "$job->{log}.out" or die "could not create $job->{log}.out: $!\n";
        open STDERR, '>', "$job->{log}.err" or die "could not create $job->{log}.err: $!\n";
    }

    my @command = (($job->{idle} ? qw(chrt --idle 0) : ()), $job->{command}->@*);

    exec { $command[0] } @command;
    die "could not run $command[0]: $!\n";
}

# Returns the job's exit code as a shell would give it.
sub supervise ($job)
{
    my ($pid, $timed_out);
    local @SIG{qw(HUP INT TERM)} = (sub { kill 'KILL', $pid if $pid }) x 3;
    local $SIG{ALRM} = sub { $timed_out = kill 'KILL', $pid };

    adopt_orphans();
    $pid = fork // die "could not fork: $!\n";
    become($job) if $pid == 0;
    alarm $job->{seconds};

    # Adopted servers are reaped too: to pg_ctl, a zombie is still running.
    1 until wait == $pid;
    my $status = $?;
    alarm 0;
    end_descendants();
    return $timed_out ? TIMED_OUT : $status & 127 ? SIGNALLED + ($status & 127) : $status >> 8;
}

sub start ($job)
{
    $job->{started} = time;
    my $pid = fork // die "could not fork: $!\n";
    return $pid if $pid;

    # The parent's END blocks and destructors are not ours to run.
    _exit(
        eval { supervise($job) }
            // do { print STDERR $@; 127 }
    );
}

sub problem ($job, $status)
{
    my $code = $status >> 8;
    return "lost its supervisor" if $status & 127;
    return "timed out after $job->{seconds} s" if $code == TIMED_OUT;
    return 'killed by signal ' . ($code - SIGNALLED) if $code > SIGNALLED && $code < SIGNALLED + 32;
    return "exit code $code";
}

# Calls $finished with each job as it ends. A signal ends the jobs, and then raises an error.
sub run_jobs ($at_once, $finished, @waiting)
{
    my $cores = cores();
    my (%running, $interrupted);
    local @SIG{qw(HUP INT TERM)} = (sub { $interrupted = 1; kill 'TERM', keys %running }) x 3;

    while (%running || (@waiting && !$interrupted))
    {
        my $idle = grep { $_->{idle} } values %running;
        my $next = first { $waiting[$_]{idle} ? $idle < $cores : keys(%running) - $idle < $at_once }
            keys @waiting;

        if (defined $next && !$interrupted)
        {
            my $job = splice @waiting, $next, 1;
            $running{ start($job) } = $job;
            next;
        }
        my $job = delete $running{ wait() } or next;
        $job->{problem} = problem($job, $?) if $?;
        $job->{elapsed} = time - $job->{started};
        $finished->($job) unless $interrupted;
    }
    die "interrupted\n" if $interrupted;
}

1;
