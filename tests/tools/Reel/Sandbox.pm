# A temporary folder in which scripts run against a staged build.
#
# It holds copies of all that they read, since a clone of root's may be closed to the account that
# runs them. It goes when the object does.
package Reel::Sandbox;

use v5.36;

use Cwd qw(abs_path);
use File::Basename qw(dirname);
use File::Path qw(make_path);
use File::Temp;
use IPC::Run;
use Reel::Host;

use constant ACCOUNT => 'nobody';
use constant FROM_NPM =>
    qw(tests/browser/node_modules/playwright-core bgworker/console/node_modules/hls.js/dist/hls.min.js);

sub new ($class)
{
    # Volumes want a real disk, and /tmp is often memory.
    my $root = File::Temp->newdir('pg_reel-XXXXXX', DIR => $ENV{TMPDIR} // '/var/tmp');
    my %settings = staged_settings("$root/install");

    build('install', 'tools', "DESTDIR=$root/install") or return;
    make_path(map { "$root/$_" } qw(source tmp));
    output_of('cp', '--parents', source_files(), glob('.build/tools/*'), "$root/source");
    output_of('cp', '-r', '--parents', $_, "$root/source") for grep { -e } FROM_NPM;
    share("$root/shared") if -d '../shared';
    write_file("$root/staged.conf", map { "$_ = '$settings{$_}'\n" } sort keys %settings);
    give_to(ACCOUNT, $root);
    return bless { root => $root }, $class;
}

sub share ($target)
{
    my $shared = abs_path('../shared');
    return symlink $shared, $target if can_read(ACCOUNT, $shared);
    output_of('cp', '-rL', '--no-preserve=mode', $shared, $target);
}

sub works (@prefix)
{
    return IPC::Run::run([@prefix, 'true'], \undef, '>&', \my $ignored);
}

# What to put before a command to give it a network of its own, if this machine allows one.
sub in_private_network ()
{
    my @set_up = (
        'env', 'REEL_PRIVATE_NETWORK=1', 'sh', '-c',
        'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"', 'sh'
    );
    my ($uid, $gid) = $> == 0 ? (getpwnam ACCOUNT)[2, 3] : ($>, $) + 0);

    for my $prefix (
        ['unshare', '-n', @set_up, as_account(ACCOUNT)],
        [
            as_account(ACCOUNT), 'unshare', '-rn', @set_up,
            'unshare', "--map-user=$uid", "--map-group=$gid"
        ]
        )
    {
        return @$prefix if works(@$prefix);
    }
    return as_account(ACCOUNT);
}

# What to put before a command to mount slow disks for it, if this machine allows that. The mount is
# in a namespace of its own, so it goes with the command's last process, however that ends.
sub with_slow_disks ($mount_point)
{
    my @mount =
        (abs_path('.build/tools/slow_disk'), $mount_point, 'env', "REEL_SLOW_DISKS=$mount_point");
    my @as_before = ('unshare', "--map-user=$>", '--map-group=' . ($) + 0));
    my @prefix = $> == 0 ? ('unshare', '-m', @mount) : ('unshare', '-rm', @mount, @as_before);

    make_path($mount_point);
    return works(@prefix) ? @prefix : ();
}

# What to put before a command to let it install things as root, where only it sees them.
sub on_scratch_system ($changes)
{
    my @prefix = ('unshare', '-mn', abs_path('tests/tools/scratch_system.sh'), $changes);

    make_path($changes);
    return $> == 0 && works(@prefix) ? @prefix : as_account(ACCOUNT);
}

# Where a job's clusters, files and logs go.
sub folder ($self, $name)
{
    return "$self->{root}/tmp/" . $name =~ tr{/}{_}r;
}

# The command that runs a Perl script here.
sub command ($self, $name, $script, @arguments)
{
    my $root = $self->{root};
    my $pgxs = dirname(dirname(pg_config('pgxs')));
    my %requires = map { $_ => 1 } read_file($script) =~ /^\s*require_(\w+)/mg;
    my $folder = $self->folder($name);

    make_path($folder);
    give_to(ACCOUNT, $folder);
    return [
        $requires{slow_disks} ? with_slow_disks("$folder/slow_disks") : (),
        $requires{private_network} ? in_private_network()
        : $requires{scratch_system} ? on_scratch_system("$folder/changes")
        : as_account(ACCOUNT),
        qw(env -u MAKEFLAGS -u MAKELEVEL -C),
        "$root/source",
        "HOME=$folder",
        "TESTDIR=$folder",
        "TMPDIR=$root/tmp",
        'LANG=C.UTF-8',
        'PATH=' . pg_config('bindir') . ':/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin',
        "PERL5LIB=$root/source/tests/tools:$pgxs/test/perl",
        "PG_REGRESS=$pgxs/test/regress/pg_regress",
        "PG_TEST_PORT_DIR=$root/tmp/ports",
        "TEMP_CONFIG=$root/staged.conf",
        "REEL_LIBDIR=$root/install" . pg_config('pkglibdir'),
        "REEL_BINDIR=$root/install" . pg_config('bindir'),
        'perl',
        $script,
        @arguments
    ];
}

# Copies a job's server logs to where they outlast the sandbox.
sub save_logs ($self, $name, $target)
{
    my $logs = $self->folder($name) . '/tmp_check/log';
    output_of('cp', '-rT', $logs, $target) if -d $logs;
}

1;
