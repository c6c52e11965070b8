# Viewers of a channel stay while its clips are damaged, converted or moved.
use v5.36;

use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

add_disk($db, capacity => '4 MB');
add_disk($db, array => 'growing', capacity => '4 MB');
add_tiny_profile($db);
add_colour($db, 'blue', array => 'main');
add_colour($db, 'red', array => 'main', name => 'ruined', seconds => 4);
add_colour($db, 'red', array => 'main', name => 'scratched', seconds => 20);
add_colour($db, 'green', array => 'main', name => 'raw', profile => undef);
add_colour($db, 'red', array => 'growing', name => 'film', seconds => 22);

damage($db, 'ruined', 0);
damage($db, 'scratched', 4);

my @names = qw(ruined scratched raw film);
add_channel($db, $_, ['blue']) for @names;
add_channel($db, 'hopeless', ['ruined']);
my %viewers = map { $_ => tune_in($db, $_) } @names, 'hopeless';

my $converter = worker_pid($node, 'converter');
kill STOP => $converter;
my $start = even_second_in(5);
add_item($db, $_, $start, [$_], looped => $_ eq 'raw' ? 1 : 0) for @names;
record($viewers{raw}, $start);
kill CONT => $converter;

my $old = value_of($db, q{SELECT id FROM reel.current_placements WHERE clip = 'film'});
my $taken = 'SELECT sum(size) FROM reel.extents WHERE placement = ?';
add_disk($db, array => 'growing', capacity => '4 MB');
wait_for($db, "SELECT ($taken) IS NULL", $old);

# What has been freed may be written over at once.
add_colour($db, 'green', array => 'growing', name => 'newcomer', seconds => 22);
my $end = $start + 20;
my %played = map { $_ => decode(record($viewers{$_}, $end), $end) } keys %viewers;

is_deeply($played{$_}{faults}, [], "$_: the viewer has one unbroken stream") for @names;
is_deeply(
    runs_of($played{ruined}, $start),
    [map { 2 * $_ . '.00 blue 0-49' } 0 .. 9],
    'filler stands in for an item that cannot be read'
);
like(
    join('; ', runs_of($played{scratched}, $start)->@*),
    qr/^0.00 red 0-\d+(; [\d.]+ blue \d+-\d+)+; 1\d.00 red \d+-499$/,
    'and for only some of one with a bad unit'
);
is_deeply(
    rows_of($db, <<~'SQL'),
        SELECT DISTINCT detail ->> 'channel', detail ->> 'clip', detail ->> 'reason' ~ 'checksum'
        FROM reel.events WHERE event = 'channel.part_failed' AND detail ->> 'channel' <> 'hopeless'
        ORDER BY 1
        SQL
    ['ruined ruined 1', 'scratched scratched 1'],
    'the failures are announced'
);
is(
    value_of($db, q{SELECT count(*) FROM reel.as_run WHERE (channel, clip) = ('ruined', 'ruined')}),
    0,
    'the log leaves out what did not air'
);
is_deeply(runs_of($played{hopeless}, $start + 4), ['0.00 black'], 'black stands in for filler');
my $made = wait_for($db, <<~'SQL');
    SELECT extract(epoch FROM min(started_at)) FROM reel.as_run WHERE clip = 'raw'
    SQL
my $turn = 2 * int($made / 2 + 0.5);
is_deeply(
    [
        runs_of($played{raw}, $start)->[0],
        runs_of(decode(record($viewers{raw}, $turn + 2), $turn + 2), $turn)->@*
    ],
    ['0.00 blue 0-49', '0.00 green 0-49'],
    'a part comes on air by itself once its rendition is made'
);
is_deeply(runs_of($played{film}, $start), ['0.00 red 0-499'], 'a clip that is moved plays on');
is(value_of($db, q{SELECT count(*) FROM reel.as_run WHERE clip = 'film'}),
    1, 'as one entry of the log');

done_testing();
