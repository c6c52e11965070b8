# A rendition keeps its source's length and sync, whatever the source does with its timestamps.
use v5.36;

use List::Util qw(max);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Convert;
use Reel::Test;
use Test::More;

# Codecs that are copied, and codecs that are converted.
my %codecs = (copied => [], converted => [qw(-c:v mpeg4 -c:a mp2)]);

sub is_in_step ($result, @expected)
{
    my @got = flash_and_beep($result->{stream});

    is(scalar @got, scalar @expected, 'every flash is there');
    near($got[$_], $expected[$_], 0.025, 'its beep is in step') for keys @expected;
}

subtest a_clock_that_wraps_loses_nothing => sub {
    my $before_wrap = 2**33 / 90_000 - 3;
    my $clip = marked_clip(name => 'wrap.ts', options => ['-output_ts_offset', $before_wrap]);
    my $result = plays_like($clip, 'copied');

    is(scalar $result->{got}{hashes}->@*, 200, 'all pictures are there');
    is_in_step($result, 0);
};

for my $how (sort keys %codecs)
{
    subtest "late_sound_keeps_its_offset: $how" => sub {
        my $clip = marked_clip(name => 'a.mkv', seconds => 2, options => $codecs{$how});
        my $late = ffmpeg_to('late.mkv', '-i', $clip, qw(-itsoffset 0.7 -i),
            $clip, qw(-map 0:v -map 1:a -c copy));

        is_in_step(plays_like($late, $how), flash_and_beep($late));
        near((flash_and_beep($late))[0], 0.7, 0.03, 'the source has the offset');
    };

    subtest "jumps_between_joined_recordings_are_closed: $how" => sub {
        my @parts = map {
            marked_clip(
                name => 'part.ts',
                seconds => 2,
                options => [$codecs{$how}->@*, '-output_ts_offset', $_]
            )
        } 100, 40_000, 7;
        my $result = convert_ok(make_file('joined.ts', join '', map { slurp_file($_) } @parts));

        near($result->{index}{length}, 6, 0.15, 'the parts follow each other');
        is(scalar decode($result->{stream})->{hashes}->@*, 300, 'all pictures are there');
        is_in_step($result, 0, 0, 0);
        like("$result->{notice}->@*", qr/jumps .* closed: 2/, 'a notice tells of it');
    };

    subtest "uneven_frame_times_are_kept: $how" => sub {
        my $clip = make_clip(
            name => 'uneven.mkv',
            video => "testsrc2=size=160x90:rate=50,select='lt(t,1)+gt(t,3)+not(mod(n,7))'",
            options => [$codecs{$how}->@*, qw(-fps_mode vfr)]
        );
        my ($expected, $got) = map { $_->{times} } plays_like($clip, $how)->@{qw(expected got)};

        near(max(map { abs($got->[$_] - $expected->[$_]) } keys @$expected),
            0, 0.001, 'each picture has its time');
    };
}

subtest a_late_picture_keeps_its_offset => sub {
    my $clip = marked_clip(seconds => 4);
    my $late = ffmpeg_to('late.mkv', qw(-itsoffset 3 -i),
        $clip, '-i', $clip, qw(-map 0:v -map 1:a -c copy));

    is_in_step(plays_like($late, 'copied'), flash_and_beep($late));
};

subtest a_gap_of_hours_makes_no_huge_output => sub {
    my $gap = 'PTS+gte(T,2)*36000/TB';
    my $clip = marked_clip(
        name => 'gap.mkv',
        options => ['-vf', "setpts='$gap'", '-af', "asetpts='$gap'", qw(-fps_mode vfr -t 36004)]
    );
    my $result = convert_ok($clip);

    near($result->{index}{length}, 4, 0.15, 'the gap is closed');
    is_in_step($result, 0);
};

subtest a_gap_in_the_sound_alone_is_kept => sub {
    my $clip = marked_clip(
        name => 'dropout.mkv',
        seconds => 5,
        options => ['-af', "aselect='not(between(t,0.5,0.8)+between(t,1.5,3.5))'", qw(-c:a flac)]
    );

    is_in_step(plays_like($clip, 'copied'), 0);
};

subtest an_edit_list_hides_what_it_cuts => sub {
    my $clip = ffmpeg_to('trimmed.mp4', qw(-ss 1.3 -i), marked_clip(), qw(-c copy));
    my $result = plays_like($clip, 'converted');

    near($result->{index}{length}, 2.7, 0.05, 'only what the edit keeps is there');
    is_in_step($result, 0);
};

subtest reordered_pictures_without_timestamps_play_in_order => sub {
    for my $name (qw(bare.h264 clip.avi))
    {
        my $clip = make_clip(name => $name, seconds => 2, audio => undef);
        my $times = plays_like($clip)->{got}{times};

        near(max(map { abs($times->[$_] - $_ / 25) } keys @$times), 0, 0.001, "$name is even");
    }
};

subtest there_is_no_limit_on_frames => sub {
    my $second = make_clip(
        name => 'second.h264',
        seconds => 1,
        video => 'color=size=16x16:rate=500',
        audio => undef,
        options => [qw(-g 500 -bf 0)]
    );

    # A limit on memory far below the size of the output also shows that memory stays flat.
    my $result = convert(make_file('long.h264', slurp_file($second) x 2098),
        limits => ['--data=' . 100 * 2**20]);
    my @count = qw(ffprobe -v error -fflags +noparse+nofillin -count_packets -of csv);

    is($result->{facts}{video_copied}, 'true', 'it is copied') or diag $result->{reports};
    like(output_of(@count, qw(-show_entries stream=nb_read_packets), $result->{stream}),
        qr/^stream,1049000$/m, 'over 2^20 frames are there');
    near($result->{index}{length}, 2098, 0.15, 'and play for their time');
};

done_testing();
