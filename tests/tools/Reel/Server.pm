# Setting a server up, and looking at it from outside, as its users and its administrator would.
package Reel::Server;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use IPC::Run;
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Jobs qw(children_of);
use Reel::Test;
use Test::More;

our @EXPORT = qw(FAST_DISK add_array add_disk add_plain_role add_small_profile children_of error_of
    fails_with ingest make_endless_clip make_heavy_clip make_small_clip outcome_of outcome_of_job
    rendition_of request rows_of value_of wait_for worker_pid);

use constant BLOCK => 4096;

# A model spares the time that measuring takes.
use constant FAST_DISK => '(1000000000, 1 ms, 0.1 ms)';

sub make_small_clip (%overrides)
{
    return make_clip(video => 'testsrc2=size=96x54:rate=25', %overrides);
}

# A clip of a constant rate in bits a second, which takes little work to make and to decode.
sub make_heavy_clip ($rate, %overrides)
{
    my @constant_rate = map { ($_, $rate) } qw(-b:v -minrate -maxrate);

    return make_small_clip(
        name => 'heavy.ts',
        audio => undef,
        options => [@constant_rate, -bufsize => $rate / 10, qw(-x264-params nal-hrd=cbr)],
        %overrides
    );
}

# Quick to make, but each of its frames must be encoded anew, which takes minutes.
sub make_endless_clip ()
{
    my $path = new_folder() . '/endless.avi';
    my $second = make_clip(
        name => 'a.avi',
        seconds => 1,
        video => 'color=size=1280x720',
        audio => undef,
        options => [qw(-c:v mpeg4)]
    );

    IPC::Run::run([qw(ffmpeg -nostdin -v error -stream_loop 999 -i), $second, qw(-c copy), $path])
        or croak "could not make $path";
    return $path;
}

# A profile that takes little work to convert to.
sub add_small_profile ($db, $name, $width = 128, $height = 72)
{
    $db->do('INSERT INTO reel.profiles (name, width, height, video_rate) VALUES (?, ?, ?, 200000)',
        undef, $name, $width, $height);
}

# An administrator, who has no privilege on the server's files.
sub add_plain_role ($db, $name)
{
    $db->do("CREATE ROLE $name IN ROLE reel_admin");
}

# Each row of a query as one text, with spaces between its values and "-" for NULL.
sub rows_of ($db, $query, @parameters)
{
    return [
        map {
            join ' ',
                map { $_ // '-' }
                @$_
        } $db->selectall_array($query, undef, @parameters)
    ];
}

sub value_of ($db, $query, @parameters)
{
    return scalar $db->selectrow_array($query, undef, @parameters);
}

# Waits until a query gives a true value, and returns that.
sub wait_for ($db, $query, @parameters)
{
    return wait_until("$query (@parameters)", sub { value_of($db, $query, @parameters) });
}

# Returns the row of reel.volumes.
sub add_disk ($db, %overrides)
{
    my %disk = (capacity => '32 MB', array => 'main', model => FAST_DISK, %overrides);

    return $db->selectrow_hashref(
        'SELECT * FROM reel.add_disk(?, ?, ?, ?)',
        undef,
        $disk{path} // new_folder(),
        @disk{qw(capacity array model)}
    );
}

# Changing an array's layout would set the mover to work, so each layout gets an array of its own.
sub add_array ($db, $name, $disks, $layout, $block_size = undef)
{
    $db->do('INSERT INTO reel.disk_arrays (name, layout, block_size) VALUES (?, ?, ?)',
        undef, $name, $layout, $block_size);
    add_disk($db, array => $name, capacity => '4 MB') for 1 .. $disks;
}

# Returns the row of reel.clips.
sub ingest ($db, $path, $name = undef, $array = undef)
{
    return $db->selectrow_hashref('SELECT * FROM reel.ingest(?, ?, disk_array => ?)',
        undef, $path, $name, $array);
}

# Takes the named arguments of reel.request. Returns its row, with the times also in epoch seconds.
sub request ($db, $clip, %arguments)
{
    my @names = sort keys %arguments;
    my $named = join '', map { ", $_ => ?" } @names;

    return $db->selectrow_hashref(<<~"SQL", undef, $clip, @arguments{@names});
        SELECT *, extract(epoch FROM starts_at)::float8 AS starts,
               extract(epoch FROM join_by)::float8 AS grace_ends
        FROM reel.request(?::text$named)
        SQL
}

# Waits for a request to end, and returns its status and any reason, as in "failed: why".
sub outcome_of ($db, $request)
{
    return wait_for($db, <<~'SQL', $request->{id});
        SELECT concat_ws(': ', status, reason) FROM reel.requests
        WHERE id = ? AND status NOT IN ('accepted', 'playing')
        SQL
}

# Likewise for a row of reel.jobs.
sub outcome_of_job ($db, $id)
{
    return wait_for($db, <<~'SQL', $id);
        SELECT concat_ws(': ', status, reason) FROM reel.jobs WHERE id = ? AND ended_at IS NOT NULL
        SQL
}

# A clip's transport stream as it lies on its one disk, read without the server's help.
sub rendition_of ($db, $clip)
{
    my $placement = $db->selectrow_hashref(<<~'SQL', undef, $clip);
        SELECT p.id, p.units, reel.local_path(v.path) AS path
        FROM reel.current_placements AS p
        JOIN reel.volumes AS v ON ARRAY[v.id] = p.volumes
        WHERE p.clip = ? AND p.columns = p.unit_count
        SQL
    my $extents = $db->selectall_arrayref(
        'SELECT start_byte, size FROM reel.extents WHERE placement = ? ORDER BY strip_offset',
        undef, $placement->{id});
    my ($strip, $bytes) = ('', '');

    open my $volume, '<:raw', "$placement->{path}/pg_reel.volume" or croak "no volume: $!";
    for my $extent (@$extents)
    {
        sysseek $volume, BLOCK + $extent->[0], 0;
        sysread $volume, $strip, $extent->[1], length $strip;
    }

    # Each unit is padded to whole blocks.
    for my $end (unpack 'x16 (Q< x8)*', $placement->{units})
    {
        my $size = $end - length $bytes;
        $bytes .= substr substr($strip, 0, $size + -$size % BLOCK, ''), 0, $size;
    }
    return $bytes;
}

# The SQLSTATE and the whole text of the error that some work raises; "00000" if there is none.
sub error_of ($db, $work)
{
    return ('00000', '') if eval { $work->(); 1 };
    return ($db->state, $db->errstr // $@);
}

# One test: a statement raises an error with this SQLSTATE, a message that matches, and a hint.
sub fails_with ($db, $name, $state, $message, $statement, @parameters)
{
    my ($got, $text) = error_of($db, sub { $db->do($statement, undef, @parameters) });
    my ($first_line) = $text =~ /\AERROR:  (.*)/;

    return ok($got eq $state && $first_line =~ $message && $text =~ /^HINT:/m, $name)
        || diag("expected $state, $message and a hint; got $got $text");
}

sub read_proc ($path)
{
    open my $handle, '<', "/proc/$path" or return '';
    return scalar <$handle> // '';
}

# Of "streamer", "conductor", "mover" or "converter", or undef. pg_stat_activity lacks the first.
sub worker_pid ($node, $role)
{
    my ($postmaster) = slurp_file($node->data_dir . '/postmaster.pid') =~ /^(\d+)/;
    my ($pid) = grep { read_proc("$_/cmdline") =~ /pg_reel $role/ } children_of($postmaster);

    return $pid;
}

1;
