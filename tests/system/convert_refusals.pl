# The converter's contract with its parent, and what it makes of files that are not fit to play.
use v5.36;

use Encode qw(FB_CROAK LEAVE_SRC);
use IO::Select;
use IO::Socket::INET;
use POSIX qw(mkfifo);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Convert;
use Reel::Test;
use Test::More;

sub is_refused ($source, $cause, $name)
{
    my $result = convert($source);

    like("$result->{status}: $result->{error}->@*", qr/^1: .*$cause/, $name);
}

sub first_part ($path, $share)
{
    return make_file($path =~ s{.*/}{}r, substr slurp_file($path), 0, $share * -s $path);
}

my $clip = make_clip(seconds => 2);

subtest the_name_is_only_a_hint => sub {
    my $expected = convert($clip)->{index}{checksum};

    is(convert($clip, hint => $_)->{index}{checksum}, $expected, "a file called '$_'")
        for "-Am\xc3\xa9lie \"2\": l'%d.mp4", 'concat:a|b', 'wrong.mp3', 'list.m3u8', '';
};

subtest reports_are_clean_lines_whatever_the_tags_hold => sub {
    my $title = "Caf\xc3\xa9\nerror forged\t\xff\xed\xa0\x80 " . "\xe2\x82\xac" x 500;
    my $result =
        convert(ffmpeg_to('tagged.mkv', '-i', $clip, qw(-c copy -metadata), "title=$title"));
    my $text = Encode::decode('UTF-8', $result->{reports}, FB_CROAK | LEAVE_SRC);

    like($result->{facts}{title}, qr/^Caf\xc3\xa9 error forged \?+ \xe2\x82\xac/, 'the title');
    unlike($text, qr/[^\n\P{Cc}]/, 'there is no control character');
    unlike($result->{reports}, qr/^.{999}/m, 'no line is too long');
    like($result->{progress}[0], qr/^\d+$/, 'there is progress');
    is(
        "@{$result->{facts}}{qw(container video_codec width height frame_rate audio_tracks)}",
        'matroska h264 320 180 25 1',
        'the facts are right'
    );
};

subtest what_is_not_media_is_refused_with_the_cause => sub {
    my $pipe = new_folder() . '/pipe.mp4';

    mkfifo($pipe, oct 600) or die "could not make $pipe: $!";
    open my $writer, '+<', $pipe or die "could not open $pipe: $!";
    srand 1;

    is_refused(make_file('empty.mp4', ''), 'empty', 'an empty file');
    is_refused(make_file("notes.$_", "Some words.\n" x 500), 'is text', "text as .$_")
        for qw(txt mp4 mp3);
    is_refused(new_folder(), 'folder', 'a folder');
    is_refused($pipe, 'pipe', 'a pipe');
    is_refused(make_file('noise', pack 'C*', map { rand 256 } 1 .. 50_000), 'format', 'noise');
    is_refused(ffmpeg_to('still.png', '-i', $clip, qw(-frames:v 1)), 'png', 'a still picture');
};

subtest encrypted_files_are_refused => sub {
    my $key = '00112233445566778899aabbccddeeff';
    my @encrypt = (qw(-encryption_scheme cenc-aes-ctr -encryption_kid), $key, '-encryption_key');

    is_refused(ffmpeg_to("secret.mp4", '-i', $clip, qw(-c copy), @$_, @encrypt, $key),
        'encrypted', "with options (@$_)")
        for [], ['-vn'];
};

subtest a_playlist_opens_nothing => sub {
    my $server = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 1) or die "listen: $!";
    my $url = 'http://127.0.0.1:' . $server->sockport . '/a.ts';
    my $hls = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n%s\n#EXT-X-ENDLIST\n";

    is_refused(make_file("list.$_", sprintf $hls, $url), 'playlist', "an address in .$_")
        for qw(mp4 m3u8);
    is_refused(make_file('list.mp4', sprintf $hls, $clip), 'playlist', 'a path');
    is_refused(make_file('list.mp4', "ffconcat version 1.0\nfile $clip\n"), 'playlist', 'concat');
    ok(!IO::Select->new($server)->can_read(0), 'nobody connected');
};

subtest a_cut_off_download_gives_what_is_there => sub {
    my %options = ('a.mp4' => [qw(-movflags faststart)], 'a.mkv' => [], 'a.mp3' => ['-vn']);

    for my $name (sort keys %options)
    {
        my $part = first_part(make_clip(name => $name, options => $options{$name}), 0.5);
        my $result = convert_ok($part);

        near(decode($result->{stream})->{seconds}, decode($part)->{seconds}, 0.15, "$name plays");
        like("$result->{warning}->@*", qr/cut off/, 'with a warning');
    }
    is_refused(first_part($clip, 0.5), 'cut off.*moov', 'without its index, it is an error');
};

subtest limits_are_named => sub {
    is_refused(
        make_clip(seconds => 0.04, video => 'color=size=8200x16', audio => undef),
        '8200 x 16 .* limit is 8192',
        'the size of the picture'
    );
};

subtest a_failed_write_is_not_blamed_on_the_file => sub {
    local $SIG{XFSZ} = 'IGNORE';
    my $result = convert($clip, limits => ['--fsize=10000']);

    like("$result->{status}: $result->{error}->@*", qr/^2: could not write.*large/, 'status 2');
};

subtest damage_never_crashes_the_converter => sub {
    srand 2;
    for my $name (qw(a.mp4 a.mkv a.ts a.flv))
    {
        my $whole = slurp_file(ffmpeg_to($name, '-i', $clip, qw(-c copy)));

        for my $round (1 .. 4)
        {
            my $bytes = $whole;

            substr $bytes, rand length $bytes, 4, pack 'N', rand 2**32 for 1 .. 7**$round;
            like(convert(make_file($name, $bytes))->{status}, qr/^[01]$/, "$name, round $round");
        }
    }
};

done_testing();
