# Finds or makes the files of "make run", and gives each a clip and a program, once.
package Reel::Demo::Media;

use v5.36;

use Cwd qw(abs_path);
use Digest::MD5 qw(md5_hex);
use Encode qw(decode encode);
use Exporter 'import';
use File::Basename qw(basename);
use File::Copy qw(copy);
use File::Find;
use File::Path qw(make_path remove_tree);
use List::Util qw(first max sum);
use Reel::Host;

our @EXPORT = qw(find_files load_files make_sample make_samples);

use constant { MB => 1024 * 1024, DISK_FULL => '53100', SAMPLE_SECONDS => 30 };
use constant FONT => '/usr/share/fonts/truetype/dejavu/DejaVuSansMono-Bold.ttf';

# The file itself, or what is in the folder and below it, without what is hidden.
sub find_files ($media)
{
    my @files;

    $media =~ s{^~(?=/|$)}{$ENV{HOME}} unless -e $media;
    stat $media or die "MEDIA \"$media\" cannot be opened: $!\n";
    my $top = abs_path($media);
    my $visit = sub {
        if ($_ ne $top && basename($_) =~ /^\./) { $File::Find::prune = 1 }
        elsif (-f) { push @files, $_ }
    };
    find({ wanted => $visit, no_chdir => 1 }, $top);
    @files = sort @files or die "MEDIA \"$media\" holds no file\n";
    return @files;
}

sub make_sample ($path, $picture, $pitch, $seconds = SAMPLE_SECONDS)
{
    my $clock =
          'drawtext=fontfile='
        . FONT
        . q{:text='%{pts\:hms}':fontsize=64:fontcolor=white}
        . ':box=1:boxcolor=black:boxborderw=16:x=(w-tw)/2:y=(h-th)/2';

    output_of(
        qw(ffmpeg -nostdin -y -v error -f lavfi -i),
        "$picture=size=640x360:rate=25,$clock",
        qw(-f lavfi -i),
        "sine=frequency=$pitch:beep_factor=2:sample_rate=48000",
        qw(-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 25 -f mp4 -t),
        $seconds,
        "$path.part"
    );
    rename "$path.part", $path or die "could not create $path: $!\n";
}

sub make_samples ($folder)
{
    my @samples =
        ([bars => 'smptehdbars', 330], [clock => 'testsrc2', 440], [stripes => 'rgbtestsrc', 550]);

    make_path($folder);
    for (@samples)
    {
        my ($name, @recipe) = @$_;
        next if -e "$folder/$name.mp4";
        say "Making $name.mp4";
        make_sample("$folder/$name.mp4", @recipe);
    }
    return map { "$folder/$_->[0].mp4" } @samples;
}

# A file's name is any bytes; text in the database is UTF-8, and a line of output is one line.
sub printable ($bytes)
{
    return encode('UTF-8', decode('UTF-8', $bytes) =~ s/\p{Cc}/ /gr);
}

# Knows a file again after it has been moved, without reading all of it. Undefined if unreadable.
sub fingerprint ($file)
{
    open my $handle, '<:raw', $file or return;
    read $handle, my $start, MB;
    return md5_hex(basename($file), -s $file, $start);
}

sub unused_name ($cluster, $file)
{
    my %taken = map { $_->{name} => 1 }
        $cluster->query('SELECT name FROM reel.clips UNION SELECT name FROM reel.programs');
    my $name = printable(basename($file));

    return first { !$taken{$_} } $name =~ s/(?<=.)\.[^.]*$//r, $name,
        map { "$name $_" } 2 .. 2 + keys %taken;
}

# Each disk is an array of its own, since a clip striped over a full disk and a new one fits neither.
sub add_disk ($cluster, $bytes)
{
    my $number = $cluster->query('SELECT 1 FROM reel.disks');
    my $megabytes = int($bytes / MB);

    say "Adding a disk of $megabytes MB";
    $cluster->query(
        'SELECT reel.add_disk(?, ?, ?)',
        $cluster->folder("disk$number"),
        "$megabytes MB",
        $number ? "disk$number" : 'main'
    );
}

sub emptiest_disk ($cluster)
{
    return ($cluster->query('SELECT disk_array, free FROM reel.disks ORDER BY free DESC'))[0];
}

# The server gets a copy of a file that it could not open, or that SQL could not name.
sub path_for_server ($cluster, $file)
{
    return $file if printable($file) eq $file && $cluster->server_can_read($file);

    my $copy = $cluster->folder('import') . '/' . basename($file) =~ tr/a-zA-Z0-9./_/cr;
    copy($file, $copy) or die "could not copy $file to $copy: $!\n";
    return $copy;
}

# A showing starts every 5 s, or as often as keeps six of a longer clip running.
use constant INGEST => <<~'SQL';
    WITH clip AS (SELECT name, length FROM reel.ingest(?, ?, disk_array => ?)),
    source AS (INSERT INTO public.loaded_files SELECT ?, name FROM clip)
    INSERT INTO reel.programs (name, clip, period)
    SELECT name, name, greatest(round(extract(epoch FROM length) / 30), 1) * interval '5 s' FROM clip
    SQL

# $room is the size for a new disk, should one be needed.
sub ingest ($cluster, $file, $room)
{
    my $name = unused_name($cluster, $file);
    my $path = path_for_server($cluster, $file);

    add_disk($cluster, $room) unless emptiest_disk($cluster);
    while (1)
    {
        my $disk = emptiest_disk($cluster);

        return say "Ingested $name" if eval {
            $cluster->query(INGEST, $path, $name, $disk->{disk_array}, fingerprint($file));
            1;
        };
        my $sqlstate = $cluster->sqlstate // die $@;
        return say 'Skipped ', printable(basename($file)), ': ', $@ =~ s/\n.*//sr
            if $sqlstate ne DISK_FULL;
        add_disk($cluster, max($room, 4 * $disk->{free}));
    }
}

sub load_files ($cluster, @files)
{
    $cluster->query(<<~'SQL');
        CREATE TABLE IF NOT EXISTS public.loaded_files (
            fingerprint text PRIMARY KEY,
            clip text REFERENCES reel.clips (name) ON UPDATE CASCADE ON DELETE CASCADE)
        SQL

    while (defined(my $file = shift @files))
    {
        my $fingerprint = fingerprint($file);

        say 'Skipped ', printable(basename($file)), ": $!" and next unless $fingerprint;
        next
            if $cluster->query('SELECT 1 FROM public.loaded_files WHERE fingerprint = ?',
            $fingerprint);

        # A transport stream is larger than its source, and a program may get a second copy.
        ingest($cluster, $file, 256 * MB + 3 * sum(map { -s || 0 } $file, @files));
        remove_tree($cluster->folder('import'));
    }
}

1;
