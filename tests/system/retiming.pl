# Ordering and storing slow and fast renditions, and splicing them with their original.
use v5.36;

use List::Util qw(max);
use Reel::Convert;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

sub speeds_of ($clip)
{
    return rows_of($db, <<~'SQL', $clip);
        SELECT r.speed, r.picture_keyframes FROM reel.renditions AS r
        JOIN reel.clips AS c ON c.id = r.clip WHERE c.name = ? AND NOT r.is_original ORDER BY 1, 2
        SQL
}

# Splices one keyframe's worth at each of some speeds, as the streamer would, and gives the file.
sub spliced ($clip, @speeds)
{
    $db->do(<<~'SQL', undef, \@speeds, $clip);
        SELECT reel.add_clip('spliced ' || c.name, reel.convert_cuts('cuts', '{}', 1e8::bigint, ARRAY(
            SELECT (reel.placement_of(r.id), n - 1, n)::reel.stored_cut
            FROM unnest(?::reel.speed[]) WITH ORDINALITY AS s (speed, n)
            JOIN reel.renditions AS r ON r.clip = c.id AND r.speed = s.speed ORDER BY n)),
            NULL, reel.array_for_ingest(NULL), NULL)
        FROM reel.clips AS c WHERE c.name = ?
        SQL
    return make_file('spliced.ts', rendition_of($db, "spliced $clip"));
}

add_disk($db);

my $film = make_clapper_clip(seconds => 6);
my $id = ingest($db, $film, 'film')->{id};

subtest 'an order makes both speeds, as far as the limit' => sub {
    $db->do(q{SELECT reel.order_retiming(?, '1.5 s')}, undef, $id) for 1 .. 2;
    is(outcome_of_job($db, value_of($db, 'SELECT max(id) FROM reel.jobs')),
        'finished', 'it is done');
    is_deeply(speeds_of('film'), ['slow [0,2)', 'fast [0,2)'], 'up to the next keyframe');
    near(value_of($db, 'SELECT extract(epoch FROM reaches) FROM reel.retimed_clips'),
        2, 0.001, 'which is two seconds in');

    $db->do(q{SELECT reel.order_retiming(?, ?)}, undef, $id, $_) for '1 s', '2 s';
    is(value_of($db, 'SELECT count(*) FROM reel.jobs'), 1, 'what is there is not ordered again');
};

subtest 'longer ones take the place of shorter ones' => sub {
    is(value_of($db, q{SELECT end_keyframe FROM reel.retime('film')}), 6, 'no limit is all of it');
    is_deeply(speeds_of('film'), ['slow [0,6)', 'fast [0,6)'], 'the short ones are gone');
};

subtest 'a viewer who changes speed at every keyframe misses nothing' => sub {
    my $path = spliced('film', qw(slow fast normal fast slow normal));
    my $played = decode($path);
    my @times = $played->{times}->@*;
    my @steps = map { $times[$_] - $times[$_ - 1] } 1 .. $#times;

    is($played->{errors}, '', 'it decodes');
    is_deeply($played->{hashes}, decode($film)->{hashes}, 'every picture, once and in order');
    cmp_ok(max(map { abs(0.04 / $_ - 1) } @steps), '<', 0.051, 'none is over 5% early or late');
    near($times[-1] + 0.04, 2 / 0.95 + 2 / 1.05 + 2, 0.001, 'each second has its own speed');
    cmp_ok(max(map { abs } flash_and_beep($path)), '<', 0.045, 'sound is within 45 ms');
};

subtest 'bad input' => sub {
    my $late_picture =
        make_small_clip(seconds => 2, options => [qw(-vf setpts=PTS+1/TB -fps_mode passthrough)]);
    my $odd = ingest($db, $late_picture, 'odd')->{id};

    fails_with($db, 'no clip', '42704', qr/does not exist/, q{SELECT reel.retime('none')});
    fails_with($db, 'no limit', '22023', qr/merge_limit/, q{SELECT reel.retime('film', '-1 s')});
    fails_with($db, 'no splice', '0A000', qr/cannot change speed/, q{SELECT reel.retime('odd')});
    $db->do('SELECT reel.order_retiming(?, NULL)', undef, $odd);
    is(value_of($db, 'SELECT count(*) FROM reel.jobs'), 1, 'which is not ordered either');
};

subtest 'they can be discarded' => sub {
    $db->do(q{SELECT reel.discard_retimed('film')});
    is_deeply(speeds_of('film'), [], 'both are gone');
    is(request($db, 'film')->{status}, 'accepted', 'and the clip still plays');
};

done_testing();
