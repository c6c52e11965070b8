# Renditions in a profile, blanks and signatures: what lets any clips be joined.
use v5.36;

use List::Util qw(all max min uniq);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Convert;
use Reel::Test;
use Test::More;

my %PROFILE = (
    qw(video_codec h264 width 128 height 72 frame_rate 25 video_rate 300000 keyframe_ms 1000),
    qw(audio_codec aac channels 2 sample_rate 48000 audio_rate 64000)
);
my %OTHER = (
    %PROFILE,
    qw(video_codec hevc frame_rate 30000/1001),
    qw(audio_codec ac3 channels 6 sample_rate 44100 audio_rate 384000)
);
my %RADIO = (%PROFILE, video_codec => 'none', sample_rate => 44_100);
my $SMALL = 'testsrc2=size=64x36:rate=25';

sub in_profile ($source, $profile = \%PROFILE, %more)
{
    return convert_ok($source, settings => { %$profile, %more });
}

# When each splice point, and then the end, is shown, counting from the first.
sub cut_times ($result)
{
    my @shown = map { $_->{shown} } $result->{index}{points}->@*;

    return map { $_ - $shown[0] } @shown;
}

# How far the worst of the first rendition's splice points is from one of the second's.
sub worst_cut_miss ($source, $result)
{
    my @cuts = cut_times($result);
    my $miss = sub ($time) {
        return min(map { abs($_ - $time) } @cuts);
    };

    return max(map { $miss->($_) } cut_times($source));
}

# The rows of the first picture, in a character a pixel: '#' for bright and '.' for dark.
sub first_picture ($result)
{
    my $pixels = output_of(qw(ffmpeg -v error -i),
        $result->{stream}, qw(-frames:v 1 -pix_fmt gray -f rawvideo -));

    return unpack '(a128)*', $pixels =~ tr/\x00-\x7f/./r =~ tr/\x80-\xff/#/r;
}

# The PMT without its packet's header, and the parameter sets of the first picture.
sub headers ($result)
{
    my $sets = output_of(qw(ffmpeg -v error -i),
        $result->{stream}, qw(-frames:v 1 -c copy -bsf:v filter_units=pass_types=7|8 -f h264 -));

    return unpack 'H*', substr(slurp_file($result->{stream}), 192, 184) . $sets;
}

my $marked = marked_clip(seconds => 1.5, options => [qw(-metadata:s:a language=fra)]);
my $blank = in_profile('/dev/null', \%PROFILE, blank => 1);
my @made = ($blank);

subtest 'each picture keeps its shape' => sub {
    my %widths = ('size=64x48' => 96, 'size=64x48,setsar=4/3' => 128, 'size=36x64' => 40);

    for my $shape (sort keys %widths)
    {
        my $source = make_clip(video => "color=white:$shape", audio => undef, seconds => 0.4);
        my $bar = '.' x ((128 - $widths{$shape}) / 2);

        push @made, in_profile($source);
        is_deeply([uniq first_picture($made[-1])], [$bar . '#' x $widths{$shape} . $bar], $shape);
    }
    is_deeply(detect($made[-1]{stream})->{silence}, [0, 0.4], 'missing sound is silence');
};

subtest 'a colour survives the change of matrix' => sub {
    my $source = make_clip(video => 'color=0x20c040:size=64x36', audio => undef, seconds => 0.2);
    my @rgb = unpack 'C3',
        output_of(
        qw(ffmpeg -v error -i),
        in_profile($source)->{stream},
        qw(-frames:v 1 -pix_fmt rgb24 -f rawvideo -)
        );

    near($rgb[1], 0xc0, 5, 'green is as green');
};

subtest 'a flash and a beep stay together' => sub {
    for my $profile (\%PROFILE, \%OTHER)
    {
        my $result = in_profile($marked, $profile, frame_rate => 50);
        my $packets = packet_times($result->{stream});

        near((flash_and_beep($result->{stream}))[0], 0, 0.002, "in $profile->{audio_codec}");
        is($packets->{audio}[0], $packets->{video}[0], 'both begin at one instant');
        near((cut_times($result))[-1], 1.5, 1e-6, 'the length is a whole number of frames');
        near($result->{index}{sound_end}, 1.5 + 0.0175, 0.0175, 'the sound ends within a frame');
    }
};

subtest 'black and silence stand in for what is missing' => sub {
    my $source = make_clip(
        name => 'gaps.mkv',
        video => 'color=white:size=64x36:duration=1',
        audio => "sine=sample_rate=48000:samples_per_frame=480,aselect='not(between(t,0.5,1.995))'",
        seconds => 3,
        options => [qw(-vf setpts=PTS+1/TB -c:a pcm_s16le -fps_mode passthrough)]
    );

    push @made, in_profile($source);
    is_deeply(
        detect($made[-1]{stream}),
        { black => [0, 1, 2, 3], silence => [0.5, 2] },
        'before and after the picture, and in a gap of the sound'
    );

    my $late = make_clip(
        name => 'late.mkv',
        video => 'color=white:size=64x36',
        audio => 'sine=duration=0.5',
        seconds => 2,
        options => [qw(-af asetpts=PTS+0.7/TB)]
    );

    is_deeply(
        detect(in_profile($late)->{stream})->{silence},
        [0, 0.7, 1.2, 2],
        'before and after the sound'
    );
};

subtest "the source's splice points are kept" => sub {
    my %sources = (
        'uneven groups' => [options => [qw(-g 999 -force_key_frames), '0,0.3,1.37,1.5']],
        'open groups' => [options => [qw(-x264-params open-gop=1:keyint=22:b-adapt=0:scenecut=0)]],
        'sound alone' => [name => 'sound.mp3', video => undef],
    );

    for my $kind (sort keys %sources)
    {
        my $plain = convert(
            make_clip(video => 'testsrc2=size=64x36:rate=30', seconds => 3, $sources{$kind}->@*));

        push @made, in_profile($plain->{stream});
        my @cuts = cut_times($made[-1]);

        near(worst_cut_miss($plain, $made[-1]), 0, 0.0211, "$kind: to half a picture");
        ok((all { $cuts[$_] - $cuts[$_ - 1] < 1.001 } 1 .. $#cuts), 'none are too far apart');
        near(worst_cut_miss($plain, in_profile($plain->{stream}, \%RADIO)),
            0, 0.013, 'or to half a frame of sound');
    }
};

subtest 'times count from the first sound of any track, and long stills last' => sub {
    my $tracks = ffmpeg_to('tracks.mkv', '-i', $marked, qw(-itsoffset 0.3 -i),
        $marked, qw(-map 1:v -map 1:a -map 0:a -c copy));
    my $slides = make_clip(
        video => 'testsrc2=size=64x36:rate=1',
        audio => undef,
        seconds => 13,
        options => [qw(-vf select='not(between(n,1,11))' -fps_mode passthrough -g 1)]
    );

    for my $plain (map { convert($_) } $tracks, $slides)
    {
        near(worst_cut_miss($plain, in_profile($plain->{stream})), 0, 0.0211, 'the cuts are kept');
    }
};

subtest 'all renditions of a profile are alike' => sub {
    push @made, in_profile($marked);
    is(scalar uniq(map { headers($_) } @made), 1, 'in their PMT and parameter sets');
    is_deeply(
        [uniq map { $_->{facts}{signature} } @made],
        ['h264:128x72p25.00:1.00:yuv420p:lead0+aac:48000:stereo'],
        'and in their signature'
    );
};

subtest 'a blank can be cut at every frame' => sub {
    is_deeply(detect($blank->{stream}), { black => [0, 1], silence => [0, 1] }, 'it is blank');
    is(scalar cut_times($blank), 25 + 1, 'at 25 frames a second');
    is(scalar cut_times(in_profile('/dev/null', \%OTHER, blank => 1)), 29 + 1, 'at 29.97');
    is(scalar cut_times(in_profile('/dev/null', \%RADIO, blank => 1)), 43 + 1, 'of sound alone');
};

subtest 'the rate is capped' => sub {
    my $noise = make_clip(video => 'color=gray:size=128x72,noise=alls=90:allf=t', seconds => 2);
    my $result = in_profile($noise, \%PROFILE, video_rate => 100_000, audio_codec => 'none');
    my $picture = output_of(qw(ffmpeg -v error -i), $result->{stream}, qw(-c copy -f h264 -));

    cmp_ok(8 * length $picture, '<=', 100_000 * (2 + 1), 'to within a buffer of a second');
};

sub plain (%overrides)
{
    return convert_ok(make_clip(video => $SMALL, seconds => 1.2, %overrides));
}

subtest 'files made with the same settings can follow each other' => sub {
    my @alike = (plain(), plain(name => 'a.mkv', seconds => 2.04), plain(name => 'a.ts'));

    is_deeply(
        [uniq map { $_->{facts}{signature} } @alike],
        ['h264:64x36p25.00:1.00:yuv420p:lead2+aac:48000:mono'],
        'they share a signature'
    );
    for my $result (@alike)
    {
        my $packets = packet_times($result->{stream});
        my ($start, $end) = map { 0.5 + $_->{shown} } $result->{index}{points}->@[0, -1];

        near($start, min($packets->{video}->@*), 1e-5, 'a cut begins with its first picture');
        near($end, max($packets->{video}->@*) + 0.04, 1e-5, 'and ends with its last');
        ok((all { $_ > $start - 1e-5 && $_ < $end } $packets->{audio}->@*), 'as its sound does');
    }
};

subtest 'files that cannot be cut cleanly have no signature' => sub {
    my %unclean = (
        'open groups' => [options => [qw(-x264-params open-gop=1:keyint=10:b-adapt=0)]],
        'short sound' => [audio => 'sine=duration=1'],
        'short picture' => [video => "$SMALL:duration=1"],
        'late sound' => [name => 'a.mkv', options => [qw(-af asetpts=PTS+0.2/TB)]],
        'a varying lead' => [
            video => "$SMALL,select='not(between(n,8,9))'",
            options => [qw(-fps_mode passthrough -force_key_frames 0.4)]
        ],
    );

    is(plain($unclean{$_}->@*)->{facts}{signature}, undef, $_) for sort keys %unclean;
};

subtest 'a bad argument is named' => sub {
    my @cases = (
        [['colour=red'], qr/"colour=red" has an unknown key/],
        [['blank'], qr/not of the form key=value/],
        [[qw(sound=1 sound=1)], qr/sound is given twice/],
        [['blank=1'], qr/a blank needs a profile/],
        [['export=avi'], qr/export is "avi", and must be one of mp4, /],
        [['width=128'], qr/lacks video_codec/],
        [+{ %PROFILE, width => 127 }, qr/127 x 72, and must have even sides/],
        [+{ %PROFILE, frame_rate => '25/0' }, qr/frame_rate is "25\/0"/],
        [+{ %PROFILE, video_rate => '1M' }, qr/video_rate is "1M"/],
        [+{ %OTHER, sample_rate => 22_050 }, qr/sample_rate is "22050"/],
        [+{ %OTHER, audio_rate => 64_000 }, qr/audio_rate is "64000"/],
        [+{ %RADIO, audio_codec => 'none' }, qr/neither picture nor sound/],
    );

    for (@cases)
    {
        my $result = convert($marked, settings => $_->[0]);

        like("$result->{status} @{$result->{error}}", qr/^1 .*$_->[1]/);
    }
};

done_testing();
