# A SCSI tape library on loopback, emulated by Debian's tgt. It needs no privilege, and it stops
# when the object goes.
package Reel::Tgt;

use v5.36;

use Carp qw(croak);
use IPC::Run;
use POSIX ();
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Test;
use Test::More;

use constant TARGET => 'iqn.2002-11.test.pg-reel:library';

# The kinds of element, and the address of the first of each.
use constant { ROBOT => 1, SHELF => 2, DRIVE => 4 };
use constant { FIRST_ROBOT => 1, FIRST_DRIVE => 16, FIRST_SHELF => 1024 };

use constant { RECORD_HEADER_BYTES => 48, RECORD_DATA => 0x02, RECORD_END => 0x20 };

# "tapes" are barcodes, which fill the first shelves. Where tgtd cannot run, this skips the script,
# so call it before the first test.
sub new ($class, %overrides)
{
    my %library = (drives => 2, shelves => 8, tapes => [], megabytes => 64, %overrides);
    my $self = bless { %library, folder => new_folder(), port => free_port(), owner => $$ }, $class;

    plan skip_all => 'tgt is not installed' unless grep { -x "$_/tgtd" } split /:/, $ENV{PATH};
    $self->make_tape($_) for $self->{tapes}->@*;
    $self->start or plan skip_all => 'tgtd cannot run here: ' . slurp_file("$self->{folder}/log");
    return $self;
}

sub DESTROY ($self)
{
    local ($?, $@, $!) = ($?, $@, $!);
    $self->stop if $$ == $self->{owner};
}

sub changer_address ($self)
{
    return $self->drive_address($self->{drives});
}

sub drive_address ($self, $drive)
{
    return "iscsi://127.0.0.1:$self->{port}/" . TARGET . '/' . ($drive + 1);
}

sub tape_path ($self, $barcode)
{
    return "$self->{folder}/$barcode";
}

sub try_tool ($self, @command)
{
    local $ENV{TGT_IPC_SOCKET} = "$self->{folder}/socket";
    return IPC::Run::run(\@command, \undef, '>&', \$self->{output});
}

sub tool ($self, @command)
{
    $self->try_tool(@command) or croak "\"@command\" failed: $self->{output}";
    return $self->{output};
}

sub admin ($self, $mode, $operation, @arguments)
{
    return $self->tool(qw(tgtadm --lld iscsi --tid 1 --mode), $mode, '--op', $operation,
        @arguments);
}

sub set_changer ($self, $parameters)
{
    $self->admin(qw(logicalunit update --lun), $self->{drives} + 1, '--params', $parameters);
}

sub make_tape ($self, $barcode, $megabytes = $self->{megabytes})
{
    unlink $self->tape_path($barcode);
    $self->tool(qw(tgtimg --op new --device-type tape --type data --thin-provisioning --barcode),
        $barcode, '--size', $megabytes, '--file', $self->tape_path($barcode));
}

# The header of a record in a tape's image. It begins with a CRC-32C of the rest.
sub record_header ($size, $type, $number, @previous_own_and_next_offsets)
{
    my $fields = pack 'N3 Q>4', $size, $size, $type, $number, @previous_own_and_next_offsets;
    my $crc = 0xFFFF_FFFF;

    $crc = ($crc >> 1) ^ (($crc ^ $_) & 1 ? 0x82F6_3B78 : 0) for split //, unpack 'b*', $fields;
    return pack('V', $crc ^ 0xFFFF_FFFF) . $fields;
}

# Gives a blank tape one block, as another program might have.
sub write_block ($self, $barcode, $bytes)
{
    my $path = $self->tape_path($barcode);
    my $first = (-s $path) - RECORD_HEADER_BYTES;
    my $end = $first + RECORD_HEADER_BYTES + length $bytes;

    truncate $path, $first or croak "could not cut $path: $!";
    append_to_file($path,
              record_header(length $bytes, RECORD_DATA, 1, 0, $first, $end)
            . $bytes
            . record_header(0, RECORD_END, 2, $first, $end, $end));
}

# Changes a byte wherever a tape holds some bytes, and tells in how many places.
sub damage ($self, $barcode, $bytes)
{
    my $image = slurp_file($self->tape_path($barcode));
    my $count = $image =~ s/\Q$bytes/substr($bytes, 0, -1) . chr(255 - ord substr $bytes, -1)/ge;

    unlink $self->tape_path($barcode);
    append_to_file($self->tape_path($barcode), $image);
    return $count;
}

sub put_on_shelf ($self, $shelf, $barcode)
{
    $self->set_changer(sprintf 'element_type=%d,address=%d,barcode=%s,sides=1',
        SHELF, FIRST_SHELF + $shelf, $barcode);
}

sub take_from_shelf ($self, $shelf)
{
    $self->set_changer(sprintf 'element_type=%d,address=%d,clear_slot=1',
        SHELF, FIRST_SHELF + $shelf);
}

# The barcodes of the tapes that are in drives.
sub loaded_tapes ($self)
{
    my $shown = $self->tool(qw(tgtadm --lld iscsi --mode target --op show));
    my @barcodes = $shown =~ m{Backing store path: \S+/([A-Z0-9]+)$}mg;

    return @barcodes;
}

# One that is put back must be given the tape that the changer takes it to hold.
sub add_drive ($self, $drive, $barcode = undef)
{
    $self->admin(qw(logicalunit new --device-type tape --bstype ssc --lun),
        $drive + 1, $barcode ? ('--backing-store', $self->tape_path($barcode)) : ());
}

# The changer goes on listing it, and any tape that is in it.
sub remove_drive ($self, $drive)
{
    wait_until(
        'the drive is between commands',
        sub {
            $self->try_tool(qw(tgtadm --lld iscsi --tid 1 --mode logicalunit --op delete --lun),
                $drive + 1);
        }
    );
}

sub drop_connections ($self)
{
    $self->try_tool(qw(tgtadm --lld iscsi --tid 1 --mode conn --op delete --cid 0 --sid), $_)
        for $self->admin(qw(conn show)) =~ /^Session: (\d+)/mg;
}

# It keeps its connections, and answers nothing until it is thawed.
sub freeze ($self)
{
    kill 'STOP', $self->{pid};
}

sub thaw ($self)
{
    kill 'CONT', $self->{pid};
}

sub add_devices ($self)
{
    my $memory = "$self->{folder}/changer";

    $self->admin(qw(target new --targetname), TARGET);
    $self->add_drive($_) for 0 .. $self->{drives} - 1;

    append_to_file($memory, "\0" x 1024);
    $self->admin(qw(logicalunit new --device-type changer --backing-store),
        $memory, '--lun', $self->{drives} + 1);
    $self->set_changer("media_home=$self->{folder}");
    $self->set_changer(sprintf 'element_type=%d,start_address=%d,quantity=%d', @$_)
        for [ROBOT, FIRST_ROBOT, 1], [DRIVE, FIRST_DRIVE, $self->{drives}],
        [SHELF, FIRST_SHELF, $self->{shelves}];
    $self->set_changer(
        sprintf 'element_type=%d,address=%d,tid=1,lun=%d',
        DRIVE, FIRST_DRIVE + $_,
        $_ + 1
    ) for 0 .. $self->{drives} - 1;
}

# Every tape is then on its first shelf. False if tgtd ends at once.
sub start ($self)
{
    local $ENV{TGT_IPC_SOCKET} = "$self->{folder}/socket";

    # Without a portal it would listen on every interface.
    my @command = (qw(tgtd --foreground --iscsi), "portal=127.0.0.1:$self->{port}");

    $self->{pid} = fork // croak "could not fork: $!";
    if ($self->{pid} == 0)
    {
        open STDOUT, '>>', "$self->{folder}/log" or POSIX::_exit(1);
        open STDERR, '>&', \*STDOUT or POSIX::_exit(1);
        exec qw(setpriv --pdeathsig KILL), @command or POSIX::_exit(1);
    }
    wait_until('tgtd answers or ends',
        sub { $self->try_tool(qw(tgtadm --mode system --op show)) || !$self->is_running });
    return 0 unless $self->is_running;

    $self->add_devices;
    $self->put_on_shelf($_, $self->{tapes}[$_]) for keys $self->{tapes}->@*;
    $self->admin(qw(target bind --initiator-address 127.0.0.1));
    return 1;
}

sub is_running ($self)
{
    delete $self->{pid} if $self->{pid} && waitpid $self->{pid}, POSIX::WNOHANG;
    return defined $self->{pid};
}

# tgtd ignores SIGTERM while it has a target.
sub stop ($self)
{
    my $pid = delete $self->{pid} or return;

    kill 'KILL', $pid;
    waitpid $pid, 0;
}

1;
