# What is copied and what is converted, and where a rendition can be cut.
use v5.36;

use List::Util qw(all max);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Convert;
use Reel::Test;
use Test::More;

sub silent_clip ($seconds, $rate, @options)
{
    return make_clip(
        seconds => $seconds,
        video => "testsrc2=size=160x90:rate=$rate",
        audio => undef,
        options => \@options
    );
}

sub segment_lengths ($result)
{
    return [map { sprintf '%.1f', $_->{length} } $result->{index}{segments}->@*];
}

subtest h264_is_copied_and_cut_at_its_keyframes => sub {
    my $result = plays_like(make_clip(seconds => 6), 'copied');
    my @points = $result->{index}{points}->@*;

    is_deeply([map { $_->{time} } @points[0 .. $#points - 1]], [0 .. 5], 'each second is a key');
    ok((all { $_->{closed} && $_->{has_picture} } @points[0 .. 5]), 'each key is closed');
    is_deeply(
        [map { @$_ } segments_play_alone($result)],
        $result->{expected}{hashes},
        'the segments hold each picture once'
    );
    is_deeply([$result->{notice}->@*, $result->{warning}->@*], [], 'there is nothing to remark');
    near($result->{index}{$_} - $points[0]{shown}, 6, 0.03, "$_ is right")
        for qw(picture_end sound_end);
    is(
        $result->{index}{checksum},
        output_of('sh', '-c', '"$0" <"$1"', tool_path('checksum'), $result->{stream}),
        'the checksum is that of the stream'
    );
};

subtest a_length_just_past_a_boundary_makes_no_tiny_segment => sub {
    my $clip = make_clip(
        seconds => 4.016,
        video => 'testsrc2=size=160x90:rate=60',
        options => [qw(-g 120)]
    );
    my $result = plays_like($clip, 'copied');

    is(scalar $result->{expected}{hashes}->@*, 241, 'the last picture is a keyframe of its own');
    is_deeply(segment_lengths($result), [qw(2.0 2.0)], 'it joins the segment before');
};

subtest segments_follow_keyframes_8_seconds_apart => sub {
    my $clip =
        make_clip(seconds => 20, video => 'testsrc2=size=160x90:rate=10', options => [qw(-g 80)]);
    my $result = plays_like($clip, 'copied');

    is_deeply(segment_lengths($result), [qw(8.0 8.0 4.0)], 'a segment is a keyframe gap');
    is_deeply(
        [map { @$_ } segments_play_alone($result)],
        $result->{expected}{hashes},
        'the segments hold each picture once'
    );
};

subtest keyframes_too_far_apart_are_converted => sub {
    my $clip = silent_clip(14, 10, qw(-g 999));
    my $result = plays_like($clip, 'converted');

    like("$result->{notice}->@*", qr/12 seconds apart/, 'a notice says why');
    is_deeply(segment_lengths($result), [('2.0') x 7], 'keyframes come every two seconds');
};

my %open_groups = (
    'h264.mp4' => [qw(-x264-params open-gop=1:b-adapt=0:scenecut=0 -g 26)],
    'hevc.mkv' => [qw(-c:v libx265 -x265-params log-level=none:b-adapt=0:keyint=26)],
    'mpeg2.vob' => [qw(-c:v mpeg2video -bf 2 -g 15 -c:a ac3)]
);
for my $name (sort keys %open_groups)
{
    subtest "open_groups_of_pictures_are_copied: $name" => sub {
        my $clip = make_clip(name => $name, seconds => 4, options => $open_groups{$name});
        my $result = plays_like($clip, 'copied');
        my $point = $result->{index}{points}[2];
        my $rest = substr slurp_file($result->{stream}), $point->{offset};
        my $hashes = decode(make_file('rest.ts', $rest))->{hashes};

        ok(!$point->{closed}, 'the index says that a key is open');
        near(scalar @$hashes, 25 * (4 - $point->{time}), 5, 'a player can begin there');
        is_deeply($hashes, [$result->{expected}{hashes}->@[-@$hashes .. -1]], 'and sees the same');
    };
}

subtest a_recording_may_begin_between_keyframes => sub {
    my $whole = make_clip(name => 'whole.ts', options => $open_groups{'mpeg2.vob'});
    my $result = convert_ok(make_file('part.ts', substr slurp_file($whole), 188 * 20));
    my $got = decode($result->{stream});

    is($got->{errors}, '', 'it decodes without an error');
    is_deeply($got->{hashes}, [decode($whole)->{hashes}->@[15 .. 99]], 'from the first keyframe');
    is($result->{facts}{frames}, 85, 'with no picture that refers to the missing part');
};

subtest the_clock_goes_on_between_sparse_pictures => sub {
    my $clip = silent_clip(60, '1/20', qw(-bf 0));
    my $result = convert_ok($clip);

    near($result->{index}{length}, 60, 0.15, 'each slide stays for its time');
    cmp_ok(max(segment_lengths($result)->@*), '<=', 3, 'and is repeated for those who tune in');
};

subtest sound_that_outlasts_the_picture_is_still_cut_into_segments => sub {
    my $result = plays_like(
        make_clip(
            seconds => 20,
            video => 'testsrc2=size=160x90:duration=2',
            audio => 'sine=sample_rate=16000'
        ),
        'copied'
    );

    cmp_ok(max(segment_lengths($result)->@*), '<=', 3, 'no segment is long');
};

subtest sound_alone_has_keyframes_and_little_overhead => sub {
    my $clip = make_clip(name => 'a.mp3', seconds => 8, video => undef, options => [qw(-b:a 128k)]);
    my $result = plays_like($clip);

    is($result->{facts}{audio_copied}, 'true', 'MP3 is copied');
    near(8 / $result->{index}{points}->$#*, 0.45, 0.1, 'a keyframe comes every half second or so');
    is_deeply(segment_lengths($result), [('2.0') x 4], 'segments last two seconds');
    segments_play_alone($result);
    cmp_ok(-s $result->{stream}, '<', 1.2 * -s $clip, 'the stream is not much larger');
};

subtest the_padding_of_slow_sound_does_not_lengthen_it => sub {
    plays_like(make_clip(name => 'a.mp3', seconds => 3, video => undef, options => [qw(-ar 8000)]));
};

subtest every_sound_track_is_kept_with_its_language => sub {
    my $clip = ffmpeg_to(
        'film.mkv',
        '-i' => make_clip(seconds => 3),
        '-i' => make_file('words.srt', "1\n00:00:00,000 --> 00:00:01,000\nHello\n"),
        qw(-map 0:v -map 0:a -map 0:a -map 0:a -map 0:a -map 1 -c:v copy),
        qw(-c:a:0 aac -c:a:1 ac3 -c:a:2 flac -c:a:3 mp3 -ac:a:1 6 -ac:a:2 6),
        qw(-metadata:s:a:0 language=eng -metadata:s:a:1 language=fra -metadata:s:a:2 language=jpn)
    );
    my $result = plays_like($clip, 'copied');

    is_deeply(
        [
            map { "$_->{codec_name} $_->{channels} " . ($_->{tags}{language} // '-') }
                probe_streams($result->{stream}, 'a')
        ],
        ['aac 1 eng', 'ac3 6 fra', 'aac 6 jpn', 'mp3 1 -'],
        'each has its channels, and only FLAC is converted'
    );
    is($result->{facts}{languages}, 'eng,fra,jpn,und', 'the facts list the languages');
    like("$result->{notice}->@*", qr/subtitle stream 5 \(\w+\) was left out/,
        'subtitles are named');
};

subtest the_most_sound_tracks_fit_in_the_tables => sub {
    my $clip = make_clip(
        name => 'many.mkv',
        seconds => 1,
        video => undef,
        options => [(qw(-map 0)) x 33, qw(-c:a ac3 -b:a 32k -metadata:s:a language=deu)]
    );
    my $result = convert($clip);

    is(scalar probe_streams($result->{stream}, 'a'), 32, 'there are 32');
    is_deeply($result->{notice}, ['audio stream 32 (ac3) was left out'], 'the other is named');
};

subtest only_one_program_of_a_multiplex_is_kept => sub {
    my $clip = make_clip(
        name => 'multiplex.ts',
        seconds => 1,
        options => [
            qw(-map 0 -map 1 -map 0 -map 1 -s:v:0 160x90 -metadata:s:a:1 language=swe),
            qw(-program st=0:st=1 -program st=2:st=3)
        ]
    );

    is_deeply(
        [convert_ok($clip)->{facts}->@{qw(width languages)}],
        [320, 'swe'],
        'the larger picture, with its own sound'
    );
};

done_testing();
