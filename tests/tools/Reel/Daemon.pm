# A program that runs beside a test or a benchmark, on loopback. It stops when the object goes.
package Reel::Daemon;

use v5.36;

use Carp qw(croak);
use IPC::Run;
use Reel::Host;
use Reel::Test;

# Looks rather than connects, since some programs serve only one client.
sub is_listening ($port)
{
    my $address = sprintf '0100007F:%04X', $port;

    return read_file('/proc/net/tcp') =~ /^\s*\d+: $address \S+ 0A /m;
}

# Waits until it listens on the port, unless that is undef.
sub new ($class, $port, @command)
{
    my $self = bless { port => $port, owner => $$ }, $class;
    my $log = new_folder() . '/log';
    my $files = output_of('sh', '-c', 'ulimit -Hn');

    $self->{process} =
        IPC::Run::start(['prlimit', "--nofile=$files", qw(setpriv --pdeathsig TERM), @command],
        '<', '/dev/null', '>&', $log);
    eval {
        wait_until("$command[0] listens", sub { !$port || is_listening($port) }, 20);
    } or croak "$command[0] did not start: " . read_file($log);
    return $self;
}

sub DESTROY ($self)
{
    local ($?, $@, $!) = ($?, $@, $!);
    $self->{process}->kill_kill(grace => 2) if $self->{process} && $$ == $self->{owner};
}

sub pid ($self)
{
    return $self->{process}{KIDS}[0]{PID};
}

sub url ($self, $file)
{
    return "http://127.0.0.1:$self->{port}/$file";
}

1;
