# Slow and fast renditions, as the converter makes them.
use v5.36;

use List::Util qw(max);
use Reel::Convert;
use Reel::Test;
use Test::More;

my %SPEEDS = (slow => 0.95, fast => 1.05);
my $PICTURE = 'testsrc2=size=64x36:rate=25';

sub rendition (%overrides)
{
    return convert(make_clip(video => $PICTURE, seconds => 3, %overrides));
}

sub retiming ($original, $speed, $end = undef)
{
    $end //= $original->{index}{points}->$#*;
    return (
        $original->{stream},
        sound => $original->{index_path},
        settings => { speed => $speed, end_keyframe => $end }
    );
}

# How far any splice point is from where the speed puts it, when it is shown and when decoded.
sub worst_point_error ($original, $retimed, $speed)
{
    my ($from, $to) = map { $_->{index}{points} } $original, $retimed;
    my @errors;

    for my $time (qw(shown time))
    {
        push @errors, map {
            abs($to->[$_]{$time} -
                    $from->[0]{$time} -
                    ($from->[$_]{$time} - $from->[0]{$time}) / $SPEEDS{$speed})
        } keys @$to;
    }
    return max(@errors);
}

sub keeps_points_and_pictures ($original, $speed, $tolerance = 0.0001)
{
    my $retimed = convert_ok(retiming($original, $speed));
    my $played = decode($retimed->{stream});

    is($retimed->{index}{points}->$#*, $original->{index}{points}->$#*, 'it has as many keyframes');
    cmp_ok(worst_point_error($original, $retimed, $speed), '<', $tolerance, 'each at its new time');
    is($played->{errors}, '', 'it decodes');
    is_deeply($played->{hashes}, decode($original->{stream})->{hashes}, 'to the same pictures');
    is($retimed->{facts}{$_}, $original->{facts}{$_}, "it has the same $_")
        for qw(signature languages);
    return $retimed;
}

# By the zero crossings of a second of the first sound track.
sub pitch_of ($path)
{
    my @samples = unpack 's<*',
        output_of(qw(ffmpeg -v error -i), $path, qw(-map 0:a:0 -ss 1 -t 1 -ac 1 -f s16le -));

    return scalar grep { $samples[$_ - 1] < 0 && $samples[$_] >= 0 } 1 .. $#samples;
}

my $film = rendition(
    options => [
        qw(-map 0 -map 1 -map 1 -map 1 -c:a:1 ac3 -ac:a:1 6 -c:a:2 mp3 -ar:a:2 22050),
        qw(-metadata:s:a:0 language=fra)
    ]
);

for my $speed (sort keys %SPEEDS)
{
    subtest "a $speed film keeps its pictures, its kinds of sound and its pitch" => sub {
        near(pitch_of(keeps_points_and_pictures($film, $speed)->{stream}), 440, 2, 'the pitch');
    };

    subtest "$speed sound stays with its picture" => sub {
        my $marked = rendition(
            seconds => 12,
            video => "color=black:size=32x32:rate=25,negate=enable='gte(mod(t+0.001,1),0.6)'",
            audio => "aevalsrc='gte(mod(t,1),0.6)*sin(2000*t)':sample_rate=48000"
        );
        my @lags = flash_and_beep(convert_ok(retiming($marked, $speed))->{stream});

        cmp_ok(max(map { abs } @lags), '<', 0.03, 'to within 30 ms') or diag "@lags";
        note "@lags";
    };
}

subtest 'it ends at the keyframe that is asked for' => sub {
    my $short = convert_ok(retiming($film, 'slow', 2));

    is(scalar decode($short->{stream})->{hashes}->@*, 50, 'with the pictures before it');
    near($short->{index}{length}, 2 / 0.95, 0.0001, 'and their length');
};

subtest 'open groups' => sub {
    keeps_points_and_pictures(rendition(options => [qw(-c:v mpeg2video -bf 2 -g 12)]), 'slow');
};

subtest 'keys that are indexed only by a hair, or not at all' => sub {
    my $original = rendition(video => 'testsrc2=size=64x36:rate=30', options => [qw(-g 1)]);

    keeps_points_and_pictures($original, 'fast');
};

subtest 'sound alone' => sub {
    keeps_points_and_pictures(rendition(video => undef), $_, 0.022) for sort keys %SPEEDS;
};

subtest 'what cannot be retimed is refused with its reason' => sub {
    my $error_of = sub (@arguments) { convert(@arguments)->{error}[0] };
    my $late_picture = rendition(options => [qw(-vf setpts=PTS+1/TB -fps_mode passthrough)]);

    like($error_of->(retiming($film, 'brisk')), qr/one of slow, fast/, 'a strange speed');
    like($error_of->(retiming($film, 'fast', 4)), qr/up to its keyframe 3/, 'too late an end');
    like($error_of->(retiming($late_picture, 'fast')), qr/keyframe 0/, 'sound, then a picture');
    like($error_of->(retiming($film, 'fast'), sound => $film->{stream}), qr/index/, 'no index');
    like($error_of->($film->{stream}, settings => ['speed=fast']), qr/go together/, 'no end');
};

done_testing();
