# What the converter makes of renditions: dubs, exports, and new renditions of spliced streams.
use v5.36;

use List::Util qw(max);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Convert;
use Reel::Test;
use Test::More;

my %PROFILE = (
    qw(video_codec h264 width 64 height 36 frame_rate 30000/1001 video_rate 300000),
    qw(audio_codec aac channels 2 sample_rate 48000 audio_rate 64000)
);

sub rendition (%overrides)
{
    return convert(make_clip(video => 'testsrc2=size=64x36:rate=25', %overrides));
}

# A file of a rendition's bytes from one of its keyframes on.
sub piece ($result, $keyframe)
{
    return make_file(
        'piece.ts',
        substr slurp_file($result->{stream}),
        $result->{index}{points}[$keyframe]{offset}
    );
}

sub languages ($path)
{
    return join ',', map { $_->{tags}{language} } probe_streams($path, 'a');
}

my $film = rendition(seconds => 3);
my $pictures = decode($film->{stream})->{hashes};

# Its keyframes are a second apart, and it is silent for a second and a half.
my $speech = rendition(
    seconds => 2,
    audio => "aevalsrc='gte(t,1.5)*sin(2000*t)':sample_rate=48000",
    options => [
        qw(-map 0 -map 1 -map 1 -c:a:1 ac3),
        qw(-metadata:s:a:0 language=fra -metadata:s:a:1 language=nld)
    ]
);

subtest 'a dub has the picture of one piece and the sound of another' => sub {
    my %dub = (sound => piece($speech, 1), settings => { sound => 1 });
    my $dub = convert_ok(piece($film, 1), %dub);

    is_deeply(decode($dub->{stream})->{hashes}, [$pictures->@[25 .. 74]], 'the picture is copied');
    is_deeply(detect($dub->{stream})->{silence}, [0, 0.5, 1, 2], 'silence follows short sound');
    is(languages($dub->{stream}), 'fra,nld', 'every sound track is there');
    ok($dub->{facts}{signature}, 'it can be spliced');

    my $flash = convert(marked_clip(seconds => 1))->{stream};

    near((flash_and_beep(convert_ok($flash, %dub)->{stream}))[0], 0, 0.002, 'both begin together');
    $dub{settings} = { %PROFILE, sound => 1, frame_rate => 50 };
    near((flash_and_beep(convert_ok($flash, %dub)->{stream}))[0], 0, 0.002, 'in a profile too');
};

subtest 'a dub is as long as its picture' => sub {
    my $radio = rendition(video => undef, seconds => 5);

    for my $profile ({}, { %PROFILE, frame_rate => 25 })
    {
        my $dub = convert_ok(
            piece($film, 2),
            sound => $radio->{stream},
            settings => { %$profile, sound => 1 }
        );

        near(decode($dub->{stream})->{seconds}, 1.011, 0.011, 'long sound is cut off');
    }
    like(
        convert($radio->{stream}, sound => $film->{stream}, settings => ['sound=1'])->{error}[0],
        qr/has no picture/,
        'and it needs one'
    );
};

for my $format (qw(mp4 matroska mpegts))
{
    subtest "an export as $format has the same frames" => sub {
        my $export =
            convert($speech->{stream}, settings => { export => $format, title => 'a = b' });
        my $frames = sub ($path) {
            my $listing = output_of(qw(ffmpeg -v error -i),
                $path, qw(-map 0 -fps_mode passthrough -f framemd5 -));

            return [map { [$listing =~ /^$_,.*?([0-9a-f]{32})/mg] } 0 .. 2];
        };
        my $header = output_of(qw(ffprobe -v error -show_format -show_programs), $export->{stream});
        my $packets = packet_times($export->{stream});

        is($export->{status}, 0, 'it is made');
        like($header, qr/^format_name=.*$format/m, 'in that format');
        like($header, qr/^TAG:(title|service_name)=a = b$/mi, 'with its title');
        is(languages($export->{stream}), 'fra,nld', 'and its languages');
        is_deeply($frames->($export->{stream}), $frames->($speech->{stream}), 'of every track');
        near($packets->{audio}[0], $packets->{video}[0], 0.03, 'in step');
        is(-s $export->{index_path}, 0, 'there is no index');
    };
}

# Moves the PTS or DTS at an offset of a packet, as ISO/IEC 13818-1 lays it out.
sub shift_timestamp ($packet, $at, $shift)
{
    my ($top, $middle, $bottom) = unpack "x$at C n n", $$packet;
    my $time = (($top >> 1 & 7) << 30 | ($middle >> 1) << 15 | $bottom >> 1) + $shift;

    substr $$packet, $at, 5, pack 'C n n', $top & 0xf1 | $time >> 29 & 0xe,
        $time >> 14 & 0xffff | 1, $time << 1 & 0xffff | 1;
}

# Joins cuts, each a rendition and two of its splice points. FFmpeg has no use for the PCR.
sub spliced (@cuts)
{
    my ($stream, $time, %counts) = ('', 1000);

    for my $cut (@cuts)
    {
        my ($from, $to) = $cut->[0]{index}{points}->@[$cut->@[1, 2]];
        my $shift = sprintf '%.0f', 90_000 * ($time - $from->{time});
        my $bytes = substr slurp_file($cut->[0]{stream}), $from->{offset},
            $to->{offset} - $from->{offset};

        for my $packet (unpack '(a188)*', $bytes)
        {
            my ($word, $control, $adaptation) = unpack 'x n C C', $packet;
            my ($pid, $pes) = ($word & 0x1fff, $control & 0x20 ? 5 + $adaptation : 4);

            vec($packet, 3, 8) = $control & 0xf0 | ($counts{$pid} += $control >> 4 & 1) % 16;
            if ($word & 0x4000 && $pid >> 8 == 1)
            {
                shift_timestamp(\$packet, $pes + 9, $shift);
                shift_timestamp(\$packet, $pes + 14, $shift) if vec($packet, $pes + 7, 8) & 0x40;
            }
            $stream .= $packet;
        }
        $time += $to->{shown} - $from->{shown};
    }
    return make_file('spliced.ts', $stream);
}

sub is_copied_whole ($frame_seconds, @cuts)
{
    my $result = plays_like(spliced(@cuts), 'copied');
    my @times = $result->{got}{times}->@*;

    is($result->{facts}{audio_copied}, 'true', 'so is the sound');
    is($result->{facts}{signature}, $cuts[0][0]{facts}{signature}, "it has its parts' signature");
    near(max(map { abs($times[$_] - $_ * $frame_seconds) } keys @times),
        0, 1e-4, 'no picture is out of step');
    is_deeply($result->{warning}, [], 'there is no warning');
}

subtest 'a spliced loop with reordered pictures is copied' => sub {
    is_copied_whole(0.04, [$film, 0, -1], [$film, 0, -1], [$film, 1, 2], [$film, 2, -1]);
};

subtest "a splice of a profile's renditions and blanks is copied" => sub {
    my ($one, $other) = map { convert($_->{stream}, settings => \%PROFILE) } $film, $speech;
    my $blank = convert('/dev/null', settings => { %PROFILE, blank => 1 });

    is_copied_whole(1001 / 30_000, [$blank, 0, 1], [$one, 1, -1], [$blank, 0, 7], [$other, 0, -1]);
};

subtest 'a stream that changes its format has no signature' => sub {
    my %unlike = (size => [video => 'testsrc2=size=48x36'], channels => [options => [qw(-ac 2)]]);

    for my $what (sort keys %unlike)
    {
        my $other = rendition(seconds => 1, $unlike{$what}->@*);

        isnt($other->{facts}{signature}, $film->{facts}{signature}, "its parts differ in $what");
        is(convert(spliced([$film, 0, 1], [$other, 0, 1]))->{facts}{signature}, undef, 'none');
    }
};

done_testing();
