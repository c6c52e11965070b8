# Two hundred cuts from unlike sources play as one stream, in sync to its very end.
use v5.36;

use List::Util qw(max);
use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

use constant { CUTS => 200, GROUPS => 8 };

my %sources = (
    'h264.mp4' => { size => '96x54', rate => 25, group => 5, flash => 2, options => [qw(-bf 0)] },
    'reordered.mkv' => {
        size => '80x60',
        rate => 30,
        group => 6,
        flash => 3,
        hertz => 44_100,
        options => [qw(-bf 2 -b_strategy 0 -c:a libmp3lame)]
    },
    'mpeg2.ts' => {
        size => '176x144',
        rate => 25,
        group => 7,
        flash => 3,
        hertz => 32_000,
        options => [qw(-c:v mpeg2video -sc_threshold 1000000000 -c:a ac3 -ac 2)]
    },
    'hevc.mov' => {
        size => '64x64',
        rate => 50,
        group => 12,
        flash => 4,
        hertz => 22_050,
        options =>
            [qw(-c:v libx265 -c:a pcm_s16le -x265-params log-level=none:scenecut=0:open-gop=0)]
    },
    'ntsc.mp4' => { size => '72x48', rate => '30000/1001', group => 6, flash => 2 },

    # Ingest encodes this anew with few keyframes, so it is only one group long.
    'vp8.webm' => {
        size => '54x96',
        rate => 20,
        group => 4,
        flash => 2,
        groups => 1,
        options => [qw(-c:v libvpx -c:a libopus)]
    }
);
my @names = sort keys %sources;
my $db = connect_to(start_node());

sub seconds_of ($source, $groups)
{
    my ($frames, $seconds) = split m{/}, $source->{rate};
    return $groups * $source->{group} * ($seconds // 1) / $frames;
}

sub cut_of ($number)
{
    my $name = $names[($number + int($number / 7)) % @names];
    my $group = int($number / 3) % ($sources{$name}{groups} // GROUPS);

    return sprintf q{reel.cut('%s', '%f s', '%f s')}, $name,
        map { seconds_of($sources{$name}, $_) } $group + 0.25, $group + 1;
}

add_disk($db) for 1 .. 2;
$db->do(<<~'SQL');
    INSERT INTO reel.profiles (name, width, height, video_rate, keyframe_interval, audio_rate)
    VALUES ('tiny', 64, 36, 100000, '280 ms', 64000)
    SQL
for my $name (@names)
{
    my $seconds = seconds_of($sources{$name}, $sources{$name}{groups} // GROUPS);
    ingest($db, make_clip(name => $name, seconds => $seconds, flashing($sources{$name}->%*)),
        $name);
}

my $request = present($db, join(', ', map { cut_of($_) } 0 .. CUTS - 1), q{profile => 'tiny'});
my $played = decode(watch($request->{url})->take->body);
my @flashes = flashes_in($played);
my @beeps = beeps_in($played);
my %apart = map {
    my $way = $_;
    $way => max(map { abs $beeps[$_]{$way} - $flashes[$_] } keys @beeps)
} qw(stamped counted);

is_deeply(time_faults($played), [], 'it decodes with no error and no jump in time');
is_deeply([scalar @flashes, scalar @beeps], [CUTS, CUTS], 'each cut has its flash and its beep');
cmp_ok($apart{stamped}, '<=', 0.045, 'which are never over 45 ms apart');
note sprintf 'at most %.0f ms apart by timestamps, and %.0f ms by counting samples',
    map { 1000 * $_ } @apart{qw(stamped counted)};
is(outcome_of($db, $request), 'finished', 'the request finishes');

done_testing();
