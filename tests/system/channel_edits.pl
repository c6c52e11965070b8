# An edit takes effect at its commit, and viewers see only another join.
use v5.36;

use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

add_disk($db);
add_tiny_profile($db);
add_colour($db, $_) for qw(red green blue);
add_colour($db, 'red', name => 'film', seconds => 39);
$db->do(
    q{INSERT INTO reel.profiles (name, width, height, video_rate) VALUES ('new', 32, 32, 50000)});

my $past = even_second_in(-60);
my $green = playlist('green');

# For each channel: whether it has a red item, the edit, and what it shows after that.
my %cases = (
    inserted => [
        0, "INSERT INTO reel.channel_items VALUES ('inserted', to_timestamp($past), $green, true)",
        'green'
    ],
    deleted => [1, q{DELETE FROM reel.channel_items WHERE channel = 'deleted'}, 'blue'],
    changed =>
        [1, "UPDATE reel.channel_items SET parts = $green WHERE channel = 'changed'", 'green'],
    refilled => [0, "UPDATE reel.channels SET filler = $green WHERE name = 'refilled'", 'green'],
    renamed => [1, q{UPDATE reel.channels SET name = 'other' WHERE name = 'renamed'}, 'red'],
    undone =>
        [1, q{BEGIN; DELETE FROM reel.channel_items WHERE channel = 'undone'; ROLLBACK}, 'red'],
);
for my $name (keys %cases)
{
    add_channel($db, $name, ['blue']);
    add_item($db, $name, $past, ['red'], looped => 1) if $cases{$name}[0];
}
add_channel($db, $_, ['blue']) for qw(busy cut);
add_channel($db, 'reshaped', undef, profile => 'new');
my $film = add_item($db, 'busy', even_second_in(0), ['film']);
add_item($db, 'cut', even_second_in(0), ['film']);

my %viewers = map { $_ => tune_in($db, $_) } keys %cases, qw(busy cut reshaped);
my $before = even_second_in(0);
record($viewers{inserted}, $before);

$db->do($_->[1]) for values %cases;
$db->do(q{UPDATE reel.profiles SET width = 64 WHERE name = 'new'});
$db->do(q{DELETE FROM reel.channel_items WHERE channel = 'cut'});
wait_for($db, 'SELECT count(*) = 0 FROM reel.changed_bookings');

# Up to a round until the streamer looks, three more, and a keyframe interval.
my $after = even_second_in(5);

# Each of these changes where the part that is playing will end.
for my $second (1 .. 4)
{
    $db->do(q{UPDATE reel.channel_items SET until = starts_at + ? WHERE id = ?},
        undef, (38 - $second) . ' s', $film);
    record($viewers{busy}, $before + $second);
}

for my $name (sort keys %cases)
{
    my $played = decode(record($viewers{$name}, $after + 2), $after + 2);
    my ($old, $new) = ($cases{$name}[0] ? 'red' : 'blue', $cases{$name}[2]);

    is_deeply($played->{faults}, [], "$name: the viewer has one unbroken stream");
    is_deeply(
        [runs_of($played, $before)->[0], runs_of($played, $after)->@*],
        ["0.00 $old 0-49", "0.00 $new 0-49"],
        "$name: $old before the edit, $new after it"
    );
    is_deeply([grep { /black/ } runs_of($played, $before)->@*], [], "$name: with no black between");
}

my ($busy, $cut) = map { decode(record($viewers{$_}, $after + 4), $after + 4) } qw(busy cut);
is_deeply(
    [$cut->{faults}, runs_of($cut, $after)],
    [[], ['0.00 blue 0-49', '2.00 blue 0-49']],
    'a film that is deleted is cut off'
);

like(
    join('; ', $busy->{faults}->@*, runs_of($busy, $before)->@*),
    qr/^0.00 red \d+-\d+$/,
    'edits of what is yet to come leave a film whole'
);
is(value_of($db, q{SELECT count(*) FROM reel.as_run WHERE channel = 'busy' AND clip = 'film'}),
    1, 'and one entry of the log');

my $path = new_folder() . '/reshaped.ts';
append_to_file($path, record(tune_in($db, 'reshaped'), $after));
IPC::Run::run([qw(ffprobe -v fatal -show_entries stream=width -of flat), $path], \undef,
    \my $shape);
like($shape, qr/width=64/, 'a channel starts anew when its profile is changed');

$db->do('TRUNCATE reel.channel_items');
$db->do(q{DELETE FROM reel.channels WHERE name = 'inserted'});
like(eval { record($viewers{inserted}, $after + 30) } // $@,
    qr/dropped/, 'deleting a channel drops its viewer');
ok(
    wait_for(
        $db, q{SELECT count(*) > 0 FROM reel.as_run WHERE channel = 'undone' AND clip = 'blue'}
    ),
    'TRUNCATE is an edit too'
);

done_testing();
