# Disks that cost what a reel.disk_model says, and log what they serve. See tests/tools/slow_disk.c.
package Reel::SlowDisk;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use Reel::Host;
use Reel::Test ();    # first, so that its servers are stopped after the END block below
use Test::More;

our @EXPORT = qw(require_slow_disks);

# The pieces into which FUSE splits a request follow each other sooner than this, in seconds.
use constant PIECE_GAP => 0.05;

my $owner = $$;
my @disks;

# A script with a line that begins with this call gets a mount of slow disks, which only it can see.
# Where there can be none, the script or subtest is skipped.
sub require_slow_disks ()
{
    plan skip_all => 'this user may not mount a FUSE file system' unless $ENV{REEL_SLOW_DISKS};
}

# An empty disk that is running. It takes the arguments of "change".
sub new ($class, %model)
{
    my $self = bless {
        path => "$ENV{REEL_SLOW_DISKS}/disk" . @disks,
        model => { rate => 40_000_000, seek => 0.02, latency => 0.01, cylinders => 0, size => 0 }
    }, $class;

    mkdir $self->{path} or croak "could not make $self->{path}: $!";
    push @disks, $self;
    $self->change(%model);
    $self->command('run');
    return $self;
}

# The folder to give to reel.add_disk.
sub path ($self)
{
    return $self->{path};
}

# What it costs now, as a reel.disk_model. A curved seek is not part of that.
sub model ($self)
{
    return sprintf '(%d, %.6f s, %.6f s)', $self->{model}->@{qw(rate seek latency)};
}

# One of "run", "rush", "stall" and "fail". It holds for each request that begins after the call.
sub command ($self, $command)
{
    write_file("$self->{path}/control", $command);
}

# Changes some of:
#   rate            in bits a second
#   seek, latency   in seconds
#   cylinders       if not 0, the seek is the curve of Eq. 2 over so many cylinders
#   size            the bytes that a full seek crosses, if more than its files take
sub change ($self, %changes)
{
    my $model = $self->{model} = { $self->{model}->%*, %changes };

    $self->command($_)
        for "model @$model{qw(rate seek latency)}", "curve $model->{cylinders}",
        "size $model->{size}";
}

# Does some work with the disk at full speed, and sets it running again.
sub rushing ($self, $work)
{
    $self->command('rush');
    $work->();
    $self->command('run');
}

sub continues ($before, $piece)
{
    return
           $before
        && !grep({ $before->{$_} ne $piece->{$_} } qw(kind file error))
        && $before->{offset} + $before->{size} == $piece->{offset}
        && $piece->{began} - $before->{ended} < PIECE_GAP;
}

# What it has served since an epoch time, in order, with requests that run on from each other as one.
# Each is a hash of began, ended, kind ("read" or "write"), offset, size, error (an errno) and file.
# Offsets are the file's: a volume's extents count from 4096.
sub requests ($self, $since = 0)
{
    my @requests;

    for my $line (read_file("$self->{path}/log") =~ /(.*)\n/g)
    {
        my %piece;
        @piece{qw(began ended kind offset size error file)} = split / /, $line, 7;
        next if $piece{ended} < $since;
        if (continues($requests[-1], \%piece))
        {
            $requests[-1]{size} += $piece{size};
            $requests[-1]{ended} = $piece{ended};
        }
        else { push @requests, \%piece }
    }
    return @requests;
}

sub reads ($self, $since = 0)
{
    return grep { $_->{kind} eq 'read' } $self->requests($since);
}

# A server cannot stop while a disk holds one of its requests.
END
{
    if ($$ == $owner) { $_->command('rush') for @disks }
}

1;
