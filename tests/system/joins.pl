# Joins that break other playout servers.
use v5.36;

use List::Util qw(max);
use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $db = connect_to(start_node());

# A keyframe every second, and a flash and a beep 0.4 s after each.
my %marked = flashing(size => '64x36', rate => 25, group => 25, flash => 10);
my %offbeat = flashing(size => '64x36', rate => 25, group => 25, flash => 20);
my %clips = (
    plain => { seconds => 3 },
    reordered => { options => [$marked{options}->@*, qw(-bf 3 -b_strategy 0)] },
    mute => { audio => undef },
    short_sound => { seconds => 2, audio => "$marked{audio}:duration=0.7" },
    long_sound => { seconds => 2, video => "$marked{video},trim=duration=1" },
    narrow => { video => 'color=white:size=96x72' },
    wide => { video => 'color=white:size=128x72' },
    voice => { seconds => 3, video => undef, audio => $offbeat{audio}, options => [] }
);

# The parts, the length, and when the flashes and the beeps must come.
my %cases = (
    'a cut between keyframes' => [
        q{reel.cut('plain', '1.5 s', '2.2 s'), reel.cut('plain', '0.9 s', '1.6 s')},
        3,
        [0.4, 1.4, 2.4],
        [0.4, 1.4, 2.4]
    ],
    'B-frames, looped' => [join(', ', (q{reel.cut('reordered')}) x 3), 3, ([0.4, 1.4, 2.4]) x 2],
    'no sound among sound' => [
        q{reel.cut('reordered'), reel.cut('mute'), reel.cut('reordered')},
        3,
        [0.4, 1.4, 2.4],
        [0.4, 2.4]
    ],
    'sound shorter than the picture' => [
        q{reel.cut('short_sound'), reel.cut('short_sound'), reel.cut('reordered')},
        5,
        [0.4, 1.4, 2.4, 3.4, 4.4],
        [0.4, 2.4, 4.4]
    ],
    'sound longer than the picture' => [
        q{reel.cut('long_sound'), reel.cut('long_sound'), reel.cut('reordered')},
        5,
        [0.4, 2.4, 4.4],
        [0.4, 1.4, 2.4, 3.4, 4.4]
    ],
    'a dub' => [
        q{reel.dub(reel.cut('plain', '1 s'), reel.cut('voice')), reel.cut('reordered')},
        3,
        [0.4, 1.4, 2.4],
        [0.8, 1.8, 2.4]
    ],
    'a dub whose sound ends first' => [
        q{reel.dub(reel.cut('plain'), reel.cut('reordered')), reel.cut('reordered')},
        4,
        [0.4, 1.4, 2.4, 3.4],
        [0.4, 3.4]
    ],
    '4:3 and then 16:9' => [q{reel.cut('narrow'), reel.cut('wide')}, 2, [0], [0.4, 1.4]]
);

# Times that are within a picture of those expected count as those.
sub times_are ($got, $expected, $name)
{
    my @rounded =
        map { abs($got->[$_] - ($expected->[$_] // -1)) < 0.03 ? $expected->[$_] : $got->[$_] }
        keys @$got;

    return is("@rounded", "@$expected", $name);
}

sub white_width ($picture)
{
    return scalar grep { $_ > 128 } $picture->{pixels}->@[18 * 64 .. 19 * 64 - 1];
}

add_disk($db);
add_small_profile($db, 'tiny', 64, 36);
ingest($db, make_clip(seconds => 1, %marked, $clips{$_}->%*), $_) for sort keys %clips;

my %viewers = map { $_ => watch(present($db, $cases{$_}[0])->{url}) } keys %cases;
my %played = map { $_ => decode($viewers{$_}->take->body) } keys %cases;

for my $name (sort keys %cases)
{
    my (undef, $seconds, $flashes, $beeps) = $cases{$name}->@*;
    my $played = $played{$name};

    is_deeply(time_faults($played), [], "$name: no error and no jump in time");
    is(scalar $played->{pictures}->@*, 25 * $seconds, "$name: its length");
    times_are([flashes_in($played)], $flashes, "$name: its pictures keep their times");
    times_are([map { $_->{stamped} } beeps_in($played)], $beeps, "$name: so does its sound");
}

my $looped = $played{'B-frames, looped'};
cmp_ok($looped->{pictures}[0]{pts_time}, '>', $looped->{decoded}[0], 'the loop is reordered');
is_deeply(
    [map { white_width($_) } $played{'4:3 and then 16:9'}{pictures}->@[0, 24, 25, 49]],
    [48, 48, 64, 64],
    '4:3 and 16:9 each keep their shape'
);

done_testing();
