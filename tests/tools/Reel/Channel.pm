# Channels of small clips that tell what they are: the colour names the clip, and three patches of
# brightness give the number of the frame.
package Reel::Channel;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use IPC::Run;
use List::Util qw(first);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Time::HiRes qw(time);

our @EXPORT =
    qw(add_channel add_colour add_item add_tiny_profile address_of damage decode even_second_in
    playlist record runs_of tune_in);

use constant { PACKET => 188, HZ => 90_000, WRAP => 2**33, FRAME => 0.04 };

# Pale, so that no brightness takes one out of gamut when it is converted.
my %CHROMA = (red => [120, 148], green => [112, 112], blue => [144, 122], black => [128, 128]);

sub add_tiny_profile ($db)
{
    $db->do(<<~'SQL');
        INSERT INTO reel.profiles (name, width, height, video_rate, keyframe_interval, audio_rate)
        VALUES ('tiny', 96, 32, 100000, '1 s', 32000)
        SQL
}

sub add_colour ($db, $colour, %overrides)
{
    my %clip = (name => $colour, seconds => 2, profile => 'tiny', %overrides);
    my ($cb, $cr) = $CHROMA{$colour}->@*;
    my $picture = "geq=lum='56+16*mod(floor(N/pow(10,floor(X/32))),10)':cb=$cb:cr=$cr";
    my $file = make_clip(
        seconds => $clip{seconds},
        video => "color=size=96x32:rate=25,$picture",
        options => [qw(-sc_threshold 0 -g 250)]
    );

    $db->do('SELECT reel.ingest(?, ?, ?, ?)', undef, $file, @clip{qw(name profile array)});
}

# Spoils a unit of a clip on one disk. Each holds about a second, and is padded to whole blocks.
sub damage ($db, $clip, $unit)
{
    my ($path, $start, $units) = $db->selectrow_array(<<~'SQL', undef, $clip);
        SELECT reel.local_path(v.path), e.start_byte, p.units
        FROM reel.extents AS e JOIN reel.current_placements AS p ON p.id = e.placement
        JOIN reel.volumes AS v ON v.id = e.volume WHERE p.clip = ?
        SQL
    my @ends = (0, unpack 'x16 (Q< x8)*', $units);

    $start += 4096 * int(($ends[$_] - $ends[$_ - 1] + 4095) / 4096) for 1 .. $unit;
    open my $handle, '+<', "$path/pg_reel.volume" or croak "could not damage $clip: $!";
    sysseek $handle, 4096 + $start, 0;
    syswrite $handle, 'rot!' or croak "could not damage $clip: $!";
}

# The SQL for a playlist of parts such as "red" or "red 1 2", whose times are in seconds.
sub playlist (@parts)
{
    return 'ARRAY[' . join(', ', map { "reel.cut('" . s/ /', '/gr . "')" } @parts) . ']';
}

sub add_channel ($db, $name, $filler = undef, %columns)
{
    my %row = (name => $name, profile => 'tiny', %columns);
    my ($names, $marks) = (join(', ', keys %row), '?, ' x keys %row);
    my $parts = $filler ? playlist(@$filler) : 'NULL';

    $db->do("INSERT INTO reel.channels ($names, filler) VALUES ($marks $parts)",
        undef, values %row);
}

# Times are in epoch seconds. Returns the id.
sub add_item ($db, $channel, $start, $parts, %item)
{
    return value_of($db, <<~"SQL", $channel, $start, $item{until}, $item{looped} // 0);
        INSERT INTO reel.channel_items (channel, starts_at, until, looped, parts)
        VALUES (?, to_timestamp(?), to_timestamp(?), ?, @{[ playlist(@$parts) ]}) RETURNING id
        SQL
}

# Filler that follows no item counts from the epoch, so a loop of 2 s begins at each of these.
sub even_second_in ($seconds)
{
    return 2 * int((time + $seconds) / 2 + 1);
}

sub address_of ($db, $channel, $column = 'url')
{
    return value_of($db, "SELECT $column FROM reel.channel_addresses WHERE channel = ?", $channel);
}

# A viewer who has begun to get the stream.
sub tune_in ($db, $channel)
{
    return watch(address_of($db, $channel))->take(1000);
}

sub packets_of ($bytes)
{
    return grep { length == PACKET } unpack '(a188)*', $bytes;
}

# A channel's PCR is the wall clock, but for its wrap.
sub wall_time ($ticks)
{
    return ($ticks + WRAP * sprintf '%.0f', (time * HZ - $ticks) / WRAP) / HZ;
}

sub clock_of ($packet)
{
    my ($control, $length, $flags, $high, $low) = unpack 'x3 C C C N C', $packet;

    return $control & 0x20 && $length > 0 && $flags & 0x10 ? wall_time(2 * $high + ($low >> 7)) : 0;
}

sub last_clock ($bytes)
{
    for (my $at = length($bytes) - length($bytes) % PACKET - PACKET; $at >= 0; $at -= PACKET)
    {
        return $_ for grep { $_ } clock_of(substr $bytes, $at, PACKET);
    }
    return 0;
}

# What a viewer has got by the time that it holds all frames before an instant; it dies if dropped.
sub record ($viewer, $until)
{
    while (last_clock($viewer->body) < $until + 0.6)
    {
        my $size = length $viewer->received;

        croak 'the viewer was dropped' if length $viewer->take($size + 1)->received == $size;
    }
    return $viewer->body;
}

# Has ffmpeg decode a stream that is cut off anywhere after some instant.
#   frames   each picture before that instant, as [time, colour, number]
#   start    the time of its beginning
#   faults   decoder and continuity errors, and overlaps and gaps of a frame or more
sub decode ($bytes, $until, %options)
{
    my $folder = new_folder();
    my @packets = packets_of($bytes);
    my $start = clock_of(first { clock_of($_) } @packets);
    my @picture = (
        -vf => 'showinfo=checksum=0,format=yuv444p,scale=3:1:flags=area',
        qw(-fps_mode passthrough -f rawvideo), "$folder/pixels"
    );

    # The tables come between frames.
    pop @packets while $packets[-1] !~ /\A\x47\x40\x00/;
    append_to_file("$folder/$_->[0]", $_->[1]) for ['in.ts', join '', @packets], ['pixels', ''];
    IPC::Run::run(
        [
            qw(ffmpeg -y -nostdin -nostats -loglevel repeat+level+debug -threads 1 -copyts -i),
            "$folder/in.ts",
            $options{radio} ? () : @picture,
            qw(-vn -af ashowinfo -f null -)
        ],
        \undef,
        '>&',
        \my $log
    ) or croak 'ffmpeg failed';

    my @faults = $log =~ /^.*(?:\[error\]|Continuity check failed|\[warning\].*corrupt).*/mgi;
    my @pixels = unpack '(a9)*', slurp_file("$folder/pixels");
    my @times = map { $_ / HZ } $log =~ /_showinfo.* n: *\d+ pts: *(-?\d+)/g;
    my @sound = map { $_ / 48_000 } $log =~ /_ashowinfo.* n:\d+ pts:(-?\d+)/g;
    my @frames = grep { $_->[0] < $until - 0.001 }
        map { [$start + $times[$_] - $times[0], read_frame($pixels[$_])] } keys @times;

    push @faults, jumps(FRAME - 0.001, 2 * FRAME - 0.001, map { $_->[0] } @frames),
        jumps(-0.001, FRAME + 2 * 1024 / 48_000, @sound);
    return { frames => \@frames, start => $start, faults => \@faults };
}

sub read_frame ($pixels)
{
    my ($units, $tens, $hundreds, $cb, $cr) = unpack 'C3 x C x2 C', $pixels;
    my $colour = first { abs($CHROMA{$_}[0] - $cb) + abs($CHROMA{$_}[1] - $cr) < 10 } keys %CHROMA;

    return (
        $colour // 'unknown',
        0 + join '',
        map { int(abs($_ - 48) / 16) } $hundreds,
        $tens, $units
    );
}

sub jumps ($least, $most, @times)
{
    return map { sprintf 'a step of %.3f s at %.3f', $times[$_] - $times[$_ - 1], $times[$_] }
        grep { $times[$_] - $times[$_ - 1] < $least || $times[$_] - $times[$_ - 1] > $most }
        1 .. $#times;
}

# The frames from an instant on, as in "0.00 red 0-49" or "2.00 black", with times counted from it.
sub runs_of ($decoded, $since)
{
    my @runs;

    for my $frame (grep { $_->[0] > $since - 0.001 } $decoded->{frames}->@*)
    {
        my ($time, $colour, $number) = @$frame;
        my $goes_on =
               @runs
            && $runs[-1][1] eq $colour
            && ($colour eq 'black' || $number == $runs[-1][3] + 1);

        push @runs, [abs($time - $since), $colour, $number] unless $goes_on;
        $runs[-1][3] = $number;
    }
    return [map { sprintf('%.2f %s %d-%d', @$_) =~ s/black\K.*//r } @runs];
}

1;
