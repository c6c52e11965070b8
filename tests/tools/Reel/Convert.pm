# Runs the converter as a backend does, and asks FFmpeg what came of it.
package Reel::Convert;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use IPC::Run;
use JSON::PP qw(decode_json);
use List::Util qw(max min pairmap);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Rendition;
use Reel::Test;
use Test::More;

our @EXPORT = qw(convert convert_ok decode detect ffmpeg_to flash_and_beep make_clapper_clip
    make_file marked_clip near output_of packet_times plays_like probe_streams segments_play_alone);

sub output_of (@command)
{
    my ($output, $errors);

    IPC::Run::run(\@command, \undef, \$output, \$errors) or croak "@command: $errors";
    return $output;
}

sub make_file ($name, $content)
{
    my $path = new_folder() . "/$name";

    append_to_file($path, $content);
    return $path;
}

# Runs ffmpeg to make a file of some name, and returns its path.
sub ffmpeg_to ($name, @arguments)
{
    my $path = new_folder() . "/$name";

    output_of(qw(ffmpeg -nostdin -v error), @arguments, "file:$path");
    return $path;
}

# "hint" replaces the source's name; "limits" are prlimit's; "settings" is a hash of the further
# arguments, or a list of them; "sound" is the second source.
# The result has the exit status, the outputs' paths, the facts, and a list of each other report.
sub convert ($source, %options)
{
    my $folder = new_folder();
    my $settings = $options{settings} // [];
    my %result = (
        stream => "$folder/stream.ts",
        index_path => "$folder/index",
        map { $_ => [] } qw(progress notice warning error)
    );
    my @command = (
        qw(prlimit --as=4294967296 --core=0),
        ($options{limits} // [])->@*,
        converter_path(),
        $options{hint} // $source,
        ref $settings eq 'HASH' ? pairmap { "$a=$b" } %$settings : @$settings
    );

    IPC::Run::run(\@command, '<', $source, '>', $result{stream}, '2>',
        '/dev/null', '3>', $result{index_path}, '4>', \$result{reports},
        $options{sound} ? ('5<', $options{sound}) : ());
    $result{status} = $? & 127 ? 'signal ' . ($? & 127) : $? >> 8;
    for (split /\n/, $result{reports})
    {
        my ($kind, $text) = split / /, $_, 2;

        push $result{$kind}->@*, $text;
        $result{facts}{$1} = $2 if /^fact (\S+) (.*)/;
    }
    $result{index} = read_index($result{index_path})
        if $result{status} eq '0' && -s $result{index_path};
    return \%result;
}

# Converts a source, and tests that the rendition keeps every rule of the stream and the index.
sub convert_ok ($source, %options)
{
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $result = convert($source, %options);

    is($result->{status}, 0, 'it converts') or croak $result->{reports};
    is(join('; ', rendition_faults($result->@{qw(stream index)})), '', 'it is well formed');
    return $result;
}

# The picture streams but for cover art, or with 'a' the sound streams, as ffprobe has them.
sub probe_streams ($path, $kind = 'V')
{
    return decode_json(
        output_of(qw(ffprobe -v error -show_streams -of json -select_streams), $kind, "file:$path"))
        ->{streams}->@*;
}

# Decodes a whole file. Returns how long it plays, the hash and time of each picture, and any
# errors. Times are in seconds from the first picture.
sub decode ($path)
{
    my @command = (
        qw(ffmpeg -nostdin -v error -threads 1 -i),
        "file:$path",
        qw(-map 0:V:0? -map 0:a? -fps_mode passthrough -enc_time_base -1 -f framemd5 -)
    );
    my ($listing, $errors);

    IPC::Run::run(\@command, \undef, \$listing, \$errors) or $errors .= 'ffmpeg failed';
    my %unit = map { /^#tb (\d+): (\d+)\/(\d+)/ ? ($1 => $2 / $3) : () } split /\n/, $listing;
    my ($picture_stream) = $listing =~ /^#media_type (\d+): video/m;
    my (@starts, @ends, @hashes, @times);

    for (grep { /^\d/ } split /\n/, $listing)
    {
        my ($stream, undef, $pts, $duration, undef, $hash) = split /,\s*/;

        push @starts, $pts * $unit{$stream};
        push @ends, ($pts + $duration) * $unit{$stream};
        next if $stream != ($picture_stream // -1);
        push @hashes, $hash;
        push @times, $starts[-1];
    }
    return {
        seconds => (max(@ends) // 0) - (min(@starts) // 0),
        hashes => \@hashes,
        times => [map { $_ - $times[0] } @times],
        errors => $errors
    };
}

sub near ($got, $expected, $tolerance, $name)
{
    local $Test::Builder::Level = $Test::Builder::Level + 1;

    return ok(abs($got - $expected) <= $tolerance, $name)
        || diag "got $got, expected $expected within $tolerance";
}

# Converts a source, and tests that the rendition plays as it does. $how is 'copied' or 'converted'
# if the picture must be one or the other.
sub plays_like ($source, $how = undef)
{
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $result = convert_ok($source);
    my ($expected, $got) = map { decode($_) } $source, $result->{stream};
    my $copied = ($result->{facts}{video_copied} // '') eq 'true';

    is($copied ? 'copied' : 'converted', $how, "the picture is $how") if $how;
    is($got->{errors}, '', 'it decodes without an error');
    near($got->{seconds}, $expected->{seconds}, 0.15, 'it plays as long as the source');
    near($result->{index}{length}, $expected->{seconds}, 0.15, 'the index has that length');
    is(scalar $got->{hashes}->@*, scalar $expected->{hashes}->@*, 'it has as many pictures');
    is_deeply($got->{hashes}, $expected->{hashes}, 'they are the same pictures') if $copied;
    return { %$result, expected => $expected, got => $got };
}

# Tests that each segment decodes by itself, and returns the hashes of the pictures in each.
sub segments_play_alone ($result)
{
    local $Test::Builder::Level = $Test::Builder::Level + 1;
    my $stream = slurp_file($result->{stream});
    my @played = map { decode(make_file('segment.ts', substr $stream, $_->{offset}, $_->{size})) }
        $result->{index}{segments}->@*;

    is(join('', map { $_->{seconds} ? $_->{errors} : 'nothing played' } @played),
        '', 'each segment plays alone');
    return map { $_->{hashes} } @played;
}

# No two of its pictures are alike. Each second has a flash and a beep, and begins an open group.
sub make_clapper_clip (%overrides)
{
    return make_clip(
        video => "color=black:size=64x64:rate=25,negate=enable='gte(mod(t+0.001,1),0.6)'[back];"
            . 'testsrc2=size=8x8:rate=25,noise=alls=50:allf=t[mark];[back][mark]overlay',
        audio => "aevalsrc='gte(mod(t,1),0.6)*sin(2000*t)':sample_rate=48000",
        options => [qw(-x264-params open-gop=1:scenecut=0:b-adapt=0:bframes=1:b-pyramid=none)],
        %overrides
    );
}

# Like make_clip, but black and silent except for a flash and a beep half a second before the end.
sub marked_clip (%overrides)
{
    my $at = ($overrides{seconds} // 4) - 0.5;

    return make_clip(
        video => "color=black:size=160x120:rate=50,negate=enable='gte(t,$at)'",
        audio => "aevalsrc='gte(t,$at)*sin(2000*t)':sample_rate=48000",
        %overrides
    );
}

# For each flash in a file, how many seconds later its beep begins.
sub flash_and_beep ($path)
{
    my @command = (
        qw(ffmpeg -nostdin -nostats -copyts -i),
        "file:$path",
        qw(-vf blackdetect=d=0.1 -af silencedetect=n=0.1:d=0.1 -f null -)
    );

    IPC::Run::run(\@command, \undef, '>&', \my $log) or croak "could not play $path";
    my @flashes = $log =~ /black_end:([\d.]+)/g;
    my @beeps = $log =~ /silence_end: ([\d.]+)/g;

    croak "$path has no flash, or not a beep for each" if !@flashes || @flashes != @beeps;
    return map { $beeps[$_] - $flashes[$_] } keys @flashes;
}

# When black and silence begin and end in a rendition, to a tenth of a second from its start.
sub detect ($path)
{
    my @command = (
        qw(ffmpeg -nostdin -nostats -i),
        "file:$path", qw(-vf blackdetect=d=0.1 -af silencedetect=n=0.02:d=0.1 -f null -)
    );

    IPC::Run::run(\@command, \undef, '>&', \my $log) or croak "could not play $path";
    return {
        map {
            $_ => [map { 0 + sprintf '%.1f', $_ } $log =~ /${_}_(?:start|end): ?([-\d.e]+)/g]
        } qw(black silence)
    };
}

# The shown times of a file's frames, in the order of the file, under "video" and "audio".
sub packet_times ($path)
{
    my $listing = output_of(
        qw(ffprobe -v error -show_entries), 'packet=codec_type,pts_time',
        qw(-of csv=p=0), "file:$path"
    );

    return { map { $_ => [$listing =~ /^$_,([-\d.]+)/mg] } qw(video audio) };
}

1;
