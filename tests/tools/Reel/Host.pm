# What the scripts need from the machine: the build, the sources, and an account for servers.
package Reel::Host;

use v5.36;

use Exporter 'import';
use Fcntl qw(:flock);
use File::Find;
use File::Path qw(make_path);
use IPC::Run;

our @EXPORT = qw(as_account build can_read cores give_to output_of pg_config read_file source_files
    staged_settings write_file);

sub read_file ($path)
{
    open my $file, '<', $path or die "could not read $path: $!\n";
    local $/ = undef;
    return scalar <$file>;
}

sub write_file ($path, @text)
{
    open my $file, '>', $path or die "could not create $path: $!\n";
    print {$file} @text;
    close $file or die "could not write $path: $!\n";
}

sub output_of (@command)
{
    IPC::Run::run(\@command, \undef, \my $output) or die "\"@command\" failed\n";
    chomp $output;
    return $output;
}

sub pg_config ($item)
{
    state %known;
    return $known{$item} //= output_of($ENV{PG_CONFIG} // 'pg_config', "--$item");
}

sub cores ()
{
    return output_of('nproc');
}

# Makes some targets quietly, and says whether that worked.
sub build (@arguments)
{
    make_path('.build');
    open my $lock, '>', '.build/lock' or die "could not create .build/lock: $!\n";
    flock $lock, LOCK_EX or die "could not lock .build/lock: $!\n";

    my @jobs = ($ENV{MAKEFLAGS} // '') =~ /jobserver/ ? () : ('-j', cores());
    return system($ENV{MAKE} // 'make', '-s', @jobs, @arguments) == 0;
}

# Every file of the project, committed or not. A release archive has no Git to ask.
sub source_files ()
{
    my @files;
    my $visit = sub {
        my $path = s{^\./}{}r;
        if (m{/(?:\.git|\.build|\.run|node_modules)$}) { $File::Find::prune = 1 }
        elsif (-f && !/\.s?o$/) { push @files, $path }
    };
    find({ wanted => $visit, no_chdir => 1 }, '.');
    @files = sort @files;
    return @files;
}

# The settings that make a cluster load the build installed under DESTDIR.
sub staged_settings ($destdir)
{
    return (
        extension_destdir => $destdir,
        dynamic_library_path => $destdir . pg_config('pkglibdir') . ':$libdir'
    );
}

# PostgreSQL refuses to run as root, so root borrows an account. Anybody else stays who they are.
sub as_account ($account)
{
    return () if $> != 0;
    my (undef, undef, $uid, $gid) = getpwnam $account or die "there is no user \"$account\"\n";
    return ('setpriv', "--reuid=$uid", "--regid=$gid", '--clear-groups');
}

sub give_to ($account, @paths)
{
    output_of('chown', '-hR', "$account:", @paths) if $> == 0;
}

sub can_read ($account, $path)
{
    return system(as_account($account), 'test', '-r', $path) == 0;
}

1;
