# A rendition shows what a player would show of its source: upright, and in the same shape.
use v5.36;

use List::Util qw(sum);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Convert;
use Reel::Test;
use Test::More;

sub short_clip ($name, @options)
{
    return make_clip(name => $name, seconds => 0.4, audio => undef, options => \@options);
}

sub picture_of ($path, @fields)
{
    return join ' ', (probe_streams($path))[0]->@{@fields};
}

# The mean difference, out of 255, between the first pictures of two files as ffmpeg shows them.
sub difference (@paths)
{
    my @thumbnail = ('-vf', 'format=gbrp,scale=16:16:flags=area', qw(-frames:v 1 -f rawvideo -));
    my ($one, $other) =
        map { [unpack 'C*', output_of(qw(ffmpeg -nostdin -v error -i), $_, @thumbnail)] } @paths;

    return sum(map { abs($one->[$_] - $other->[$_]) } keys @$one) / @$one;
}

sub combed_pictures ($path)
{
    my @detect = ('-vf', 'idet=intl_thres=1.3,metadata=print:file=-', qw(-f null -));
    my $verdicts = output_of(qw(ffmpeg -nostdin -v error -i), $path, @detect);

    return scalar(() = $verdicts =~ /single.current_frame=[tb]ff/g);
}

my $plain = short_clip('plain.mp4');

for my $degrees (90, 180, 270)
{
    subtest "a_rotated_video_plays_upright: $degrees" => sub {
        my $clip =
            ffmpeg_to('phone.mp4', '-i', $plain, qw(-c copy -metadata:s:v), "rotate=$degrees");
        my $stream = plays_like($clip, 'converted')->{stream};

        is(picture_of($stream, qw(width height)), $degrees == 180 ? '320 180' : '180 320', 'size');
        cmp_ok(difference($clip, $stream), '<', 4, 'it looks as the source does when turned');
    };
}

subtest wide_pixels_keep_their_shape => sub {
    my @wide = qw(-s 176x144 -aspect 16:9);
    my %clips = (
        'in the frames' => short_clip('wide.mp4', @wide),
        'in converted frames' => short_clip('wide.avi', @wide, qw(-c:v mpeg4)),
        'only in the container' => ffmpeg_to(
            'wide.mkv', '-i',
            short_clip('square.mp4', qw(-vf scale=176:144 -aspect 11:9)),
            qw(-c copy -aspect 16:9)
        )
    );

    is(picture_of(convert_ok($clips{$_})->{stream}, 'display_aspect_ratio'), '16:9', $_)
        for sort keys %clips;
};

subtest interlacing_is_copied_or_removed => sub {
    my @interlaced = ('-vf', 'interlace=lowpass=off', qw(-flags +ildct+ilme));
    my $copy = plays_like(short_clip('fields.ts', @interlaced), 'copied');
    my $conversion =
        plays_like(short_clip('fields.avi', @interlaced, qw(-c:v mpeg4 -q:v 2)), 'converted');

    is(picture_of($copy->{stream}, 'field_order'), 'tt', 'a copy keeps its fields');
    cmp_ok(combed_pictures($copy->{stream}), '>', 2, 'which show as combs');
    is(combed_pictures($conversion->{stream}), 0, 'a conversion has no combs');
};

my %unplayable = (
    'ten_bits.mp4' => [qw(-pix_fmt yuv422p10)],
    'full_range.avi' => [qw(-c:v mjpeg -pix_fmt yuvj422p)],
    'odd_rgb.mov' => [qw(-c:v png -pix_fmt rgb24 -s 641x361)],
    'palette.gif' => [qw(-c:v gif -pix_fmt rgb8)]
);
for my $name (sort keys %unplayable)
{
    subtest "other_pixels_become_8_bit_420: $name" => sub {
        my $clip = short_clip($name, $unplayable{$name}->@*);
        my $stream = plays_like($clip, 'converted')->{stream};

        is(picture_of($stream, qw(codec_name pix_fmt)), 'h264 yuv420p', 'players accept it');
        cmp_ok(difference($clip, $stream), '<', 4, 'it has the same colours');
    };
}

subtest high_dynamic_range_is_mapped_down => sub {
    my $clip = short_clip(
        'hdr.mp4',
        qw(-pix_fmt yuv420p10 -color_trc arib-std-b67),
        qw(-color_primaries bt2020 -colorspace bt2020nc)
    );

    is(picture_of(convert_ok($clip)->{stream}, 'color_transfer'), 'bt709', 'to that of BT.709');
};

subtest size_and_sound_may_change_in_mid_stream => sub {
    my @parts = map {
        make_clip(name => 'part.ts', seconds => 1, options => [qw(-pix_fmt yuv422p -c:a mp2), @$_])
    } [qw(-ac 2)], [qw(-s 120x120 -aspect 1 -ar 32000 -output_ts_offset 500)];
    my $result = convert_ok(make_file('joined.ts', join '', map { slurp_file($_) } @parts));
    my $got = decode($result->{stream});

    is($got->{errors}, '', 'it decodes without an error');
    is(scalar $got->{hashes}->@*, 50, 'all pictures are there');
    near($got->{seconds}, 2, 0.15, 'and play for their time');

    my @last_row = ('-vf', 'reverse,format=gray,crop=320:1', qw(-frames:v 1 -f rawvideo -));
    my $row = output_of(qw(ffmpeg -nostdin -v error -i), $result->{stream}, @last_row);

    like($row, qr/\A[\0-\x08]{64}.*[\0-\x08]{64}\z/s, 'the square part is between black bars');
};

subtest cover_art_is_not_video => sub {
    my $song = ffmpeg_to(
        'song.flac',
        qw(-f lavfi -i sine=duration=1 -f lavfi -i color=duration=0.04 -map 0 -map 1),
        qw(-c:v png -disposition:v attached_pic)
    );
    my $result = plays_like($song);

    is(scalar probe_streams($result->{stream}, 'v'), 0, 'the rendition has only sound');
    like("$result->{notice}->@*", qr/cover art .* left out/, 'a notice says so');
};

done_testing();
