# A presentation saved as a clip, and a clip exported as a file.
use v5.36;

use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my $db = connect_to(start_node());
my $folder = new_folder();
my $film = make_small_clip(seconds => 3, options => [qw(-metadata title=Dawn)]);
my $frames = frame_hashes($film)->{hashes};

add_disk($db);
add_small_profile($db, 'small');
ingest($db, $film, 'film');
ingest(
    $db,
    make_clip(
        seconds => 2,
        video => 'testsrc=size=64x64:rate=10',
        audio => undef,
        options => [qw(-g 10)]
    ),
    'mute'
);
ingest(
    $db,
    make_clip(
        name => 'a.m4a',
        seconds => 3,
        video => undef,
        audio => q{aevalsrc='gte(t,2)*sin(6000*t)'}
    ),
    'late'
);

sub export ($clip, $file)
{
    $db->do('SELECT reel.export(?, ?)', undef, $clip, "$folder/$file");
    return "$folder/$file";
}

sub save ($name, $parts)
{
    my $path = "$folder/$name.ts";

    $db->do("SELECT reel.save_presentation(?, ARRAY[$parts])", undef, $name);
    append_to_file($path, rendition_of($db, $name));
    return $path;
}

sub probe ($path, @options)
{
    IPC::Run::run([qw(ffprobe -v error -of csv=p=0), @options, $path], \undef, \my $found)
        or die "could not probe $path";
    return grep { length } split /\n/, $found;
}

sub has_even_frames ($path, $count, $name)
{
    my @ticks = sort { $a <=> $b }
        map { /(\d+)/ } probe($path, qw(-select_streams v -show_entries packet=pts));

    is_deeply([map { $_ - $ticks[0] } @ticks], [map { $_ * 3600 } 0 .. $count - 1], $name);
}

my $shuffled =
    save('shuffled', q{reel.cut('film', '2 s'), reel.cut('film', '0', '1 s'), reel.cut('film')});
is_deeply(
    [frame_hashes($shuffled)->@{qw(hashes errors)}],
    [[$frames->@[50 .. 74, 0 .. 24, 0 .. 74]], []],
    'alike cuts are saved with the very frames of their source'
);
has_even_frames($shuffled, 125, 'with no jump in time');
is(
    value_of($db, q{SELECT metadata #>> '{parts,1,stop}' FROM reel.clips WHERE name = 'shuffled'}),
    '00:00:01',
    'and the clip remembers its parts'
);

my $mixed = save('mixed', <<~'SQL');
    reel.cut('film', '1 s', '2 s'), reel.cut('mute', '1 s'),
    reel.dub(reel.cut('mute', '0', '1 s'), reel.cut('late', '2.2 s'))
    SQL
has_even_frames($mixed, 75, 'unlike cuts and a dub are converted, and joined with no jump');

IPC::Run::run([qw(ffmpeg -v error -i), $mixed, qw(-ac 1 -ar 8000 -f s16le -)], \undef, \my $sound);
is_deeply(
    [
        map {
            (grep { abs > 1000 } unpack 's<*', substr $sound, 16_000 * ($_ + 0.25), 8000) ? 1 : 0
        } 0 .. 2
    ],
    [1, 0, 1],
    'a mute clip is silent, unless it is dubbed'
);
is(
    value_of($db, q{SELECT rendition FROM reel.resolve_parts(ARRAY[reel.cut('mixed')], 'small')}),
    value_of(
        $db, q{SELECT rendition FROM reel.current_placements WHERE clip = 'mixed' AND is_original}
    ),
    'the result needs no conversion to be cut again in its profile'
);
$db->do(q{DELETE FROM reel.clips WHERE name IN ('mute', 'late')});
my $playing = start_frame_hashes(request($db, 'mixed')->{url});

for ([mp4 => qr/^"mov,mp4.*,Dawn/], [MKV => qr/^"matroska.*,Dawn/], [ts => qr/^mpegts/])
{
    my $path = export('film', "film.$_->[0]");

    like((probe($path, qw(-show_entries format=format_name:format_tags=title)))[0],
        $_->[1], "an export to .$_->[0] is in that container");
    is_deeply(frame_hashes($path)->{hashes}, $frames, 'with every frame');
}
is_deeply(
    $playing->()->{hashes},
    frame_hashes($mixed)->{hashes},
    'a saved presentation plays without its sources'
);

sub refuses ($name, $state, $message, $path)
{
    my %before = map { $_ => slurp_file($_) } glob "$folder/*";

    fails_with($db, "an export $name is refused",
        $state, $message, q{SELECT reel.export('film', ?)}, $path);
    ok(eq_hash({ map { $_ => slurp_file($_) } glob "$folder/*" }, \%before), 'and changes no file');
}

refuses('over a file', '58P02', qr/File exists/, "$folder/film.mp4");
refuses('to an unknown container', '22023', qr/container/, "$folder/film.avi");
refuses('to a relative path', '42602', qr/absolute/, 'film.mp4');

add_plain_role($db, 'librarian');
$db->do('SET ROLE librarian');
refuses('by a plain role', '42501', qr/permission denied to write/, "$folder/new.mp4");
$db->do('RESET ROLE');

$db->do('UPDATE reel.extents SET start_byte = start_byte + 4096');
refuses('of a damaged clip', 'XX001', qr/checksum/, "$folder/new.mp4");

fails_with($db, 'a presentation cannot take the name of a clip',
    '23505', qr/"film"/, q{SELECT reel.save_presentation('film', ARRAY[reel.cut('film')])});

done_testing();
