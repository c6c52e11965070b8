# Requesting presentations, and judging what arrives with none of the product's code.
package Reel::Presentation;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Test;

our @EXPORT = qw(beeps_in clocks_in decode flashes_in flashing present time_faults);

use constant { PACKET => 188, HZ => 90_000, SAMPLE_RATE => 48_000 };

# Pictures are decoded to this size, in grey.
use constant { WIDTH => 64, HEIGHT => 36 };

# Takes SQL for the elements of the array, and for any further arguments of reel.request.
sub present ($db, $parts, @arguments)
{
    return $db->selectrow_hashref(
        'SELECT * FROM reel.request(' . join(', ', "ARRAY[$parts]", @arguments) . ')');
}

# Arguments for make_clip: in each group of frames, one is white and a beep begins with it.
sub flashing (%form)
{
    my ($size, $rate, $group, $flash) = @form{qw(size rate group flash)};
    my $beep = "between(mod(t,$group/($rate))-$flash/($rate),0,0.04)";

    return (
        video =>
            "color=size=$size:rate=$rate,negate=enable='between(mod(n,$group),$flash,$flash+1)'",
        audio => "aevalsrc='0.8*sin(2000*PI*t)*$beep':sample_rate=" . ($form{hertz} // SAMPLE_RATE),
        options => [-g => $group, -sc_threshold => 0, ($form{options} // [])->@*]
    );
}

# Each PCR in a transport stream, as its offset and its time in seconds.
sub clocks_in ($bytes)
{
    my @clocks;

    for (my $offset = 0; $offset + PACKET <= length $bytes; $offset += PACKET)
    {
        my ($control, $size, $flags, $high, $low) = unpack 'x3 C C C N C', substr $bytes, $offset,
            PACKET;

        push @clocks, { offset => $offset, time => ($high << 1 | $low >> 7) / HZ }
            if $control & 0x20 && $size && $flags & 0x10;
    }
    return @clocks;
}

sub probe ($path, $stream, $entries)
{
    IPC::Run::run(
        [
            qw(ffprobe -v quiet -of compact -select_streams), $stream,
            -show_entries => $entries,
            $path
        ],
        \undef,
        \my $output
    ) or croak "could not probe $path";
    return map { +{/(\w+)=([^|]*)/g} } grep { /^(?:frame|packet)\|/ } split /\n/, $output;
}

# Decodes a stream with a picture and sound at 48 kHz. Times are in seconds.
#   errors     ffmpeg's errors, and its reports of corrupt packets and broken continuity
#   pictures   each has its "pts_time", and "pixels"
#   sounds     each frame's "pts_time" and "nb_samples"
#   samples    of all those frames, one after another
#   decoded    the decode time of each picture
#   clocks     the PCRs
sub decode ($bytes)
{
    my $folder = new_folder();
    my $path = "$folder/received.ts";

    append_to_file($path, $bytes);
    my @command = (
        qw(ffmpeg -nostdin -nostats -loglevel repeat+level+debug -threads 1 -i),
        $path,
        qw(-fps_mode passthrough -pix_fmt gray -f rawvideo -s),
        WIDTH . 'x' . HEIGHT,
        "$folder/pixels",
        qw(-ac 1 -f s16le),
        "$folder/samples"
    );
    IPC::Run::run(\@command, \undef, '>&', "$folder/log") or croak "could not decode $path";

    my @pictures = probe($path, 'v', 'frame=pts_time');
    my @pixels = unpack '(a' . WIDTH * HEIGHT . ')*', slurp_file("$folder/pixels");

    $pictures[$_]{pixels} = [unpack 'C*', $pixels[$_]] for keys @pixels;
    return {
        errors => [errors_in_log("$folder/log")],
        pictures => \@pictures,
        sounds => [probe($path, 'a', 'frame=pts_time,nb_samples')],
        samples => [unpack 's<*', slurp_file("$folder/samples")],
        decoded => [map { $_->{dts_time} } probe($path, 'v', 'packet=dts_time')],
        clocks => [map { $_->{time} } clocks_in($bytes)]
    };
}

sub steps_outside ($what, $least, $most, @times)
{
    return "there are no $what" if @times < 2;
    return map { "$what step from $times[$_ - 1] to $times[$_]" }
        grep { $times[$_] - $times[$_ - 1] < $least || $times[$_] - $times[$_ - 1] > $most }
        1 .. $#times;
}

# The errors and the jumps in time of a decoded stream of 25 pictures a second, with AAC.
sub time_faults ($played)
{
    my @shown = map { $_->{pts_time} } $played->{pictures}->@*;
    my @heard = map { $_->{pts_time} } $played->{sounds}->@*;

    return [
        $played->{errors}->@*,
        steps_outside('pictures', 0.0399, 0.0401, @shown),
        steps_outside('decode times', 0.0399, 0.0401, $played->{decoded}->@*),
        steps_outside('sound frames', 1 / HZ, 2 * 1024 / SAMPLE_RATE, @heard),
        steps_outside('PCRs', 0, 0.0401, $played->{clocks}->@*),
        abs($heard[-1] - $shown[-1]) > 0.045 ? "sound ends at $heard[-1], not $shown[-1]" : ()
    ];
}

# When the middle of the picture turns white, counted from the first picture.
sub flashes_in ($played)
{
    my @pictures = $played->{pictures}->@*;
    my @white = map { $_->{pixels}[WIDTH * (HEIGHT + 1) / 2] > 128 } @pictures;

    return map { $pictures[$_]{pts_time} - $pictures[0]{pts_time} }
        grep { $white[$_] && !($_ && $white[$_ - 1]) } keys @pictures;
}

# When each beep begins, counted likewise: "stamped" by its frame's timestamp, and "counted" for a
# player that ignores all timestamps but the first.
sub beeps_in ($played)
{
    my ($samples, $sounds) = $played->@{qw(samples sounds)};
    my $origin = $played->{pictures}[0]{pts_time};
    my ($first, $last_loud, @beeps) = (0, -SAMPLE_RATE);

    for my $frame (@$sounds)
    {
        for my $at (grep { abs $samples->[$_] > 8000 } $first .. $first + $frame->{nb_samples} - 1)
        {
            push @beeps,
                {
                stamped => $frame->{pts_time} + ($at - $first) / SAMPLE_RATE - $origin,
                counted => $sounds->[0]{pts_time} + $at / SAMPLE_RATE - $origin
                }
                if $at - $last_loud > SAMPLE_RATE / 20;
            $last_loud = $at;
        }
        $first += $frame->{nb_samples};
    }
    return @beeps;
}

1;
