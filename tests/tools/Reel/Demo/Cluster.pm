# The private cluster of "make run". It lives in .run, and stops when this object goes.
#
# SQL comes in only by a socket in a folder that is closed to other users.
package Reel::Demo::Cluster;

use v5.36;

use Cwd qw(abs_path getcwd);
use DBD::Pg qw(:async);
use DBI;
use Digest::MD5 qw(md5_hex);
use Fcntl qw(:flock);
use File::Path qw(make_path remove_tree);
use File::Temp qw(tempdir);
use POSIX qw(WNOHANG _exit setsid);
use Reel::Host;
use Time::HiRes qw(sleep);

use constant { ACCOUNT => 'postgres', LONGEST_SOCKET_FOLDER => 90 };

# If root's clone is closed to the server's account, .run is a link to a folder that is not.
sub find_home ()
{
    unlink '.run' if -l '.run' && !-e '.run';
    if (!-e '.run' && !can_read(ACCOUNT, getcwd() . '/Makefile'))
    {
        my $home = tempdir('pg_reel-XXXXXX', DIR => '/var/lib');
        chmod 0755, $home;
        symlink $home, '.run' or die "could not create .run: $!\n";
    }
    make_path('.run');
    return abs_path('.run');
}

sub new ($class)
{
    my $home = find_home();

    open my $lock, '>', "$home/lock" or die "could not create $home/lock: $!\n";
    flock $lock, LOCK_EX | LOCK_NB or die "another \"make run\" is using $home\n";
    return bless { home => $home, lock => $lock }, $class;
}

sub home ($self)
{
    return $self->{home};
}

# A folder that only the server's account may enter.
sub folder ($self, $name)
{
    my $path = "$self->{home}/$name";

    give_to(ACCOUNT, $path) if make_path($path, { mode => oct 700 });
    return $path;
}

sub server_can_read ($self, $path)
{
    return can_read(ACCOUNT, $path);
}

sub server_command ($self, $program, @arguments)
{
    # A fast shutdown follows even if this script is killed outright.
    return (
        'env', '-C', '/', as_account(ACCOUNT),
        qw(setpriv --pdeathsig INT),
        pg_config('bindir') . "/$program", @arguments
    );
}

sub install ($self)
{
    remove_tree("$self->{home}/install");
    build('install', "DESTDIR=$self->{home}/install") or die "the build failed\n";
}

# The data folder gets its name last, so that an interrupted initdb is not taken for a cluster.
sub initialize ($self)
{
    return if -d "$self->{home}/data";
    remove_tree("$self->{home}/new");
    output_of(
        $self->server_command(
            'initdb', '-D',
            $self->folder('new'),
            qw(-U postgres -E UTF8 --locale C.UTF-8 --auth-local trust --auth-host reject)
        )
    );
    rename "$self->{home}/new", "$self->{home}/data" or die "could not create a cluster: $!\n";
}

# A socket's path is limited to about a hundred bytes, and libpq splits it at commas.
sub socket_folder ($self)
{
    my $fits = length "$self->{home}/socket" <= LONGEST_SOCKET_FOLDER;

    return $self->folder('socket') if $fits && $self->{home} =~ m{^[\w/.-]+$};
    give_to(ACCOUNT, $self->{socket} = File::Temp->newdir('pg_reel-XXXXXX', DIR => '/tmp'))
        unless $self->{socket};
    return "$self->{socket}";
}

sub start ($self, %settings)
{
    %settings = (
        staged_settings("$self->{home}/install"),
        shared_preload_libraries => 'pg_reel',
        listen_addresses => '',
        unix_socket_directories => $self->socket_folder,
        unix_socket_permissions => '0700',
        %settings
    );
    my @command = $self->server_command('postgres', '-D', "$self->{home}/data",
        map { "--$_=$settings{$_}" } sort keys %settings);

    $self->{pid} = fork // die "could not fork: $!\n";
    if ($self->{pid} == 0)
    {
        setsid();
        open STDIN, '<', '/dev/null' or _exit(1);
        open STDOUT, '>>', "$self->{home}/server.log" or _exit(1);
        open STDERR, '>&', \*STDOUT or _exit(1);
        exec @command or _exit(1);
    }
    $self->check_alive, sleep 0.1 until $self->{db} = $self->try_to_connect;
    $self->{db}{RaiseError} = 1;
}

sub try_to_connect ($self)
{
    return DBI->connect('dbi:Pg:dbname=postgres;host=' . $self->socket_folder,
        'postgres', undef, { PrintError => 0, AutoInactiveDestroy => 1, pg_enable_utf8 => 0 });
}

sub check_alive ($self)
{
    return if waitpid($self->{pid}, WNOHANG) == 0;
    delete $self->{pid};
    die "the server has stopped. $self->{home}/server.log ends:\n",
        output_of('tail', '-n', 8, "$self->{home}/server.log"), "\n";
}

# The tables stay as the build that created them left them, which a later build may not expect.
sub create_extension ($self)
{
    my $stamp = "$self->{home}/script.md5";
    my $script = md5_hex(map { read_file($_) } glob 'sql/*.sql');

    $self->query('SET client_min_messages = warning');
    $self->query('CREATE EXTENSION IF NOT EXISTS pg_reel');
    write_file($stamp, $script) unless -e $stamp;
    warn "The SQL has changed since this data was made. Remove $self->{home} to start afresh.\n"
        if read_file($stamp) ne $script;
}

# Returns the rows as hashes. It polls, since Perl holds back signals during a call to libpq.
sub query ($self, $sql, @values)
{
    my $statement = $self->{db}->prepare($sql, { pg_async => PG_ASYNC });

    local $statement->{HandleError} = sub ($, $handle, $) {
        $self->{sqlstate} = $handle->state;
        die $handle->errstr =~ s/^ERROR: +|\nCONTEXT:.*//gsr, "\n";
    };
    delete $self->{sqlstate};
    $statement->execute(@values);
    sleep 0.01 until $statement->pg_ready;
    $statement->pg_result;
    return $statement->{NUM_OF_FIELDS} ? $statement->fetchall_arrayref({})->@* : ();
}

# Of the last query, if the server refused it.
sub sqlstate ($self)
{
    return $self->{sqlstate};
}

# For what the demonstration can do without. If the server refuses the work, this says why.
sub attempt ($self, $heading, $work)
{
    eval { $work->(); 1 } or say "$heading: ", $self->sqlstate ? $@ =~ s/\n.*//sr : die $@;
}

# It is made once, and is kept out of the command line, which any user can read.
sub console_token ($self)
{
    my ($row) = $self->query(<<~'SQL');
        SELECT coalesce(nullif(current_setting('reel.console_token'), ''),
                        replace(gen_random_uuid()::text, '-', '')) AS token
        SQL

    $self->query('ALTER SYSTEM SET reel.console_token = ' . $self->{db}->quote($row->{token}));
    $self->query('SELECT pg_reload_conf()');
    return $row->{token};
}

sub DESTROY ($self)
{
    return unless $self->{pid};
    local $? = 0;
    $self->{db}{InactiveDestroy} = 1 if $self->{db};
    kill 'INT', $self->{pid};
    waitpid $self->{pid}, 0;
}

1;
