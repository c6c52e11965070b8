# Cuts fall on keyframes, and a bad part gets an error that names it.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;

my $db = connect_to(start_node());

add_disk($db);
ingest($db, make_small_clip(seconds => 4), 'film');    # a keyframe every second
ingest($db, make_small_clip(seconds => 1, audio => undef), 'mute');
ingest($db, make_clip(name => 'a.m4a', seconds => 1, video => undef), 'tone');
ingest($db, make_clip(seconds => 20, video => 'color=size=32x32:rate=5', audio => undef), 'long');

sub times_of ($part)
{
    return rows_of($db, <<~"SQL")->[0];
        SELECT round(extract(epoch FROM start), 1), round(extract(epoch FROM stop), 1) FROM $part
        SQL
}

is(times_of("reel.cut('film'$_->[0])"), $_->[1], $_->[2])
    for (
    ['', '0.0 4.0', 'a cut is the whole clip by default'],
    [q{, '1 s', '3 s'}, '1.0 3.0', 'times on keyframes stay'],
    [q{, '1.9 s', '3.4 s'}, '1.0 3.0', 'a start moves back, and so may a stop'],
    [q{, '0 s', '2.6 s'}, '0.0 3.0', 'a stop moves on if that is nearer'],
    [q{, '2.1 s', '2.2 s'}, '2.0 3.0', 'a stop leaves something'],
    [q{, '3.9 s', '4.1 s'}, '3.0 4.0', 'a stop may be a few frames past the end']
    );
ok(value_of($db, q{SELECT c = reel.cut(clip, start, stop) FROM reel.cut('film', '1.5 s') AS c}),
    'true times do not move again');
is_deeply(
    rows_of($db, <<~'SQL'), ['mute tone'],
        SELECT clip, sound_clip
        FROM reel.dub(reel.cut('mute'), reel.dub(reel.cut('film'), reel.cut('tone')))
        SQL
    'the sound of a dub is that of its second part'
);

fails_with($db, "reel.$_->[0] is refused", $_->@[1, 2], "SELECT reel.$_->[0]")
    for (
    [q{cut('film', '5 s')}, '22023', qr/"film" from 00:00:05 to its end.*past the end/],
    [q{cut('film', '1 s', '5 s')}, '22023', qr/"film" from 00:00:01 to 00:00:05.*past the end/],
    [q{cut('film', '1 year')}, '22023', qr/1 year.*past the end/],
    [q{cut('film', '2 s', '2 s')}, '22023', qr/"film" from 00:00:02.*after its start/],
    [q{cut('film', '-1 s')}, '22023', qr/"film" from -00:00:01.*negative/],
    [q{cut('flim')}, '42704', qr/"flim" from 00:00:00.*does not exist/],
    [q{cut(NULL)}, '22004', qr/NULL from 00:00:00/],
    [q{cut('film', NULL)}, '22004', qr/"film" from NULL/],
    [q{dub(reel.cut('tone'), reel.cut('film'))}, '22023', qr/"tone".*no picture/],
    [q{dub(reel.cut('film'), reel.cut('mute'))}, '22023', qr/"mute".*no sound/],
    [q{dub(reel.cut('film'), NULL)}, '22004', qr/sound/],
    [q{resolve_parts(NULL)}, '22004', qr/parts/],
    [q{resolve_parts('{}')}, '22023', qr/at least one part/],
    [q{resolve_parts(ARRAY[reel.cut('film')], '8k')}, '42704', qr/"8k"/],
    [q{resolve_parts(ARRAY[reel.cut('film'), NULL])}, '22004', qr/part 2 /],
    [q{resolve_parts('{"(film,0,,,,)","(film,3,1,,,)"}')}, '22023', qr/part 2 .*after its start/],
    [q{resolve_parts('{"(film,0,,tone,9,)"}')}, '22023', qr/part 1 \("tone".*past the end/],
    [q{resolve_parts(array_fill(reel.cut('film'), '{10001}'))}, '54000', qr/not 10001/],
    [q{resolve_parts(array_fill(reel.cut('long'), '{9000}'))}, '54000', qr/part 8641 .*48 hours/]
    );

is_deeply(
    rows_of($db, <<~'SQL'), ['1 1 1 3 00:00:01 00:00:03'],
        SELECT number, is_original::int, first_keyframe, end_keyframe, start, stop
        FROM reel.resolve_parts('{"(film,1.9,2.6,,,)"}') JOIN reel.renditions ON id = rendition
        SQL
    'one part, built by hand, is cut from its original as reel.cut would'
);

$db->do(q{UPDATE reel.renditions SET signature = 'alike'; SET statement_timeout = '20 s'});
is_deeply(
    rows_of($db, <<~'SQL'), ['10000 10000 4'],
        SELECT count(rendition), count(*) FILTER (WHERE first_keyframe = number % 4),
               max(end_keyframe)
        FROM reel.resolve_parts(ARRAY(
            SELECT reel.cut('film', n % 4 * interval '1 s') FROM generate_series(1, 10000) AS n))
        SQL
    'ten thousand parts with one signature play their originals, in order'
);
is(value_of($db, 'SELECT count(*) FROM reel.jobs'), 0, 'and none of this ordered a rendition');

done_testing();
