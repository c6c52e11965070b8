# Running the reel command, as its users would.
package Reel::Client;

use v5.36;

use Exporter 'import';
use IPC::Run;
use JSON::PP qw(decode_json);
use Reel::Test;

our @EXPORT = qw(ending_of json_lines reel reel_command start_reel start_reel_on_terminal
    set_for_client use_client_with wait_for_text);

# The test's own connections must not get these.
my %environment = (TERM => 'xterm');

# The words that run reel with these arguments.
sub reel_command (@arguments)
{
    return ('env', (map { "$_=$environment{$_}" } keys %environment),
        "$ENV{REEL_BINDIR}/reel", @arguments);
}

sub set_for_client (%variables)
{
    %environment = (%environment, %variables);
}

# From now on reel connects to this node, as a new role that is a member of another.
sub use_client_with ($node, $role, $member_of)
{
    $node->safe_psql('postgres', "CREATE ROLE $role LOGIN IN ROLE $member_of");
    set_for_client(
        PGHOST => $node->host,
        PGPORT => $node->port,
        PGDATABASE => 'postgres',
        PGUSER => $role
    );
}

# Gives a hash whose "out" and "err" fill as it is waited for, and whose "harness" is IPC::Run's.
sub start_reel (@arguments)
{
    my $run = { out => '', err => '' };

    $run->{harness} =
        IPC::Run::start([reel_command(@arguments)], \undef, \$run->{out}, \$run->{err});
    return $run;
}

# Likewise. What is put in "keys" is typed, and "out" is all that the terminal shows.
sub start_reel_on_terminal (@arguments)
{
    my $run = { keys => '', out => '' };

    $run->{harness} =
        IPC::Run::start([reel_command(@arguments)], '<pty<', \$run->{keys}, '>pty>', \$run->{out});
    return $run;
}

sub wait_for_text ($run, $stream, $pattern)
{
    wait_until("reel prints $pattern",
        sub { $run->{harness}->pump_nb; $run->{$stream} =~ $pattern });
}

# Waits for its end, and adds "code", which is a shell's: 128 and the number for a signal.
sub ending_of ($run)
{
    $run->{harness}->finish;
    my $status = $run->{harness}->full_result(0);

    $run->{code} = $status & 127 ? 128 + ($status & 127) : $status >> 8;
    return $run;
}

sub reel (@arguments)
{
    return ending_of(start_reel(@arguments));
}

sub json_lines ($run)
{
    return map { decode_json($_) } split /\n/, $run->{out};
}

1;
