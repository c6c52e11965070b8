# Trouble that a channel cannot hide leaves a hole, after which the same viewers are on time again.
use v5.36;

use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node();
my $db = connect_to($node);

add_disk($db);
add_tiny_profile($db);
$db->do(
    q{INSERT INTO reel.profiles (name, width, height, video_rate, keyframe_interval)
          VALUES ('sparse', 96, 32, 100000, '10 s')}
);
add_colour($db, 'green');
add_colour($db, 'blue', profile => 'sparse');
add_colour($db, 'red', profile => 'sparse', seconds => 10);

# It is found only when the keyframe that it depends on has gone out.
damage($db, 'red', 8);
add_channel($db, 'plain', ['green']);
add_channel($db, 'sparse', ['blue'], profile => 'sparse');
my %viewers = map { $_ => tune_in($db, $_) } qw(plain sparse);
my $start = even_second_in(5);
add_item($db, 'sparse', $start, ['red']);

like(
    join('; ', runs_of(decode(record($viewers{sparse}, $start + 12), $start + 12), $start)->@*),
    qr/^0.00 red 0-\d+; 10.00 blue 0-49$/,
    'a bad unit far from its keyframe costs the rest of its group'
);

my $streamer = worker_pid($node, 'streamer');
kill STOP => $streamer;
my $wake = time + 9;
wait_until('the streamer has run out of what it had read', sub { time > $wake });
kill CONT => $streamer;
record($viewers{plain}, $wake);

my $back = even_second_in(1);
is_deeply(runs_of(decode(record($viewers{plain}, $back + 2), $back + 2), $back),
    ['0.00 green 0-49'], 'after a stall, a viewer is where the clock says');
wait_for($db,
    q{SELECT max(started_at) >= to_timestamp(?) FROM reel.as_run WHERE channel = 'plain'}, $back);

# What it had read when it was stopped, which is under six seconds' worth, may still have gone out.
is(value_of($db, <<~'SQL', $wake), 0, 'what was missed is not in the log');
    SELECT count(*) FROM reel.as_run
    WHERE channel = 'plain' AND extract(epoch FROM started_at) - ? BETWEEN -3 AND 0
    SQL
is_deeply(rows_of($db, <<~'SQL'), ['channel.late'], 'it is announced, and no clip is blamed');
    SELECT DISTINCT event FROM reel.events
    WHERE detail ->> 'channel' = 'plain' AND event <> 'channel.part_started'
    SQL

done_testing();
