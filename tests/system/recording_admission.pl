# What a recording books, what is refused, and that its clip has the room that was set aside.
use v5.36;

use Reel::Recording;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node('reel.buffer_pool' => '32MB');
my $db = connect_to($node, PrintWarn => 0);
my $feed = make_feed(2);
my $tomorrow = value_of($db, q{SELECT date_trunc('second', now()) + '1 day'});

add_disk($db, capacity => '64 MB');
add_disk($db, array => 'slow', model => '(2500000, 1 ms, 1 ms)') for 1 .. 2;
add_disk($db, array => 'small', capacity => '2 MB');

my $tight = book($db, 'tight', disk_array => 'small', length => '9 s');
my $fillers = 0;
$fillers++ while eval { ingest($db, $feed->{path}, "filler $fillers", 'small') };
is($db->state, '53100', 'other clips fill the disk around a recording');

# The converter is made to fail once.
$db->do(q{ALTER TABLE reel.clips ADD CONSTRAINT in_the_way CHECK (name <> 'tight')});
upload_whole($tight->{source}, $feed->{bytes});

sub verdict ($name, %arguments)
{
    my $recording = book($db, $name, start_at => $tomorrow, length => '2 s', %arguments);

    return join ': ', grep { defined } $recording->@{qw(status reason)};
}

# A block of 2 Mb/s takes over four fifths of a round, so each disk has time for one.
my @verdicts = map { verdict("slow $_", rate => 2_000_000, disk_array => 'slow') } 1 .. 3;
is("@verdicts[0, 1]", 'accepted accepted', 'two recordings take turns on two disks');
like($verdicts[2], qr/^rejected: not enough disk time/, 'and leave no time for a third');
is(verdict('first', rate => 16_000_000, length => '1 s'),
    'accepted', 'one takes most of the memory');
like(
    verdict('second', rate => 16_000_000, length => '1 s'),
    qr/^rejected: not enough buffer memory/,
    'and its twin finds too little'
);
like(verdict('long', length => '2 h'),
    qr/^rejected: not enough space on disk array "main"/, 'space');

my $first = value_of($db, q{SELECT id FROM reel.recordings WHERE name = 'first'});
fails_with($db, 'one that is booked cannot be deleted', '55006', qr/has not ended/, $_)
    for "DELETE FROM reel.recordings WHERE id = $first",
    "DELETE FROM reel.bookings WHERE recording = $first";
fails_with(
    $db, 'its name is taken',
    '23505',
    qr/to be made by recording $first/,
    q{SELECT reel.record('first', 100000, '1 s')}
);

$db->do('SELECT reel.cancel_recording(?)', undef, $first);
is(outcome_of_recording($db, { id => $first }), 'cancelled', 'it can be cancelled');
$db->do('BEGIN');
is(verdict('second', rate => 16_000_000, length => '1 s'), 'accepted', 'which makes room');
$db->do('ROLLBACK');
is(value_of($db, q{SELECT capacity - free FROM reel.disks WHERE disk_array = 'main'}),
    0, 'a rollback leaves no space taken');

for (
    [q{NULL, 100000, '1 s'}, '22004', qr/name must not be null/],
    [q{'filler 0', 100000, '1 s'}, '23505', qr/already exists/],
    [q{'x', 8, '1 s'}, '22023', qr/rate must lie/],
    [q{'x', 100000, '3 days'}, '22023', qr/length must lie/],
    [q{'x', 100000, '1 s', patience => '0'}, '22023', qr/patience must lie/],
    [q{'x', 100000, '1 s', now() - interval '1 h'}, '22023', qr/has passed/],
    [q{'x', 100000, '1 s', source => 'srt://127.0.0.1:9'}, '22023', qr/not a valid source/],
    [q{'x', 100000, '1 s', disk_array => 'none'}, '55000', qr/has no disk/],
    )
{
    fails_with($db, "refused: $_->[0]", $_->@[1, 2], "SELECT reel.record($_->[0])");
}
fails_with($db, 'an unknown id', '42704', qr/does not exist/, 'SELECT reel.stop_recording(999)');

like(outcome_of_recording($db, $tight), qr/^failed: .*in_the_way/, 'a conversion fails');
ok(!eval { ingest($db, $feed->{path}, 'thief', 'small') }, 'and its room stays set aside');
$db->do('ALTER TABLE reel.clips DROP CONSTRAINT in_the_way');
$db->do('SELECT reel.retry_recording(?)', undef, $tight->{id});
is(outcome_of_recording($db, $tight), 'finished', 'it is tried again, on a disk that is full');
is_deeply(pictures_of($db, 'tight'), $feed->{hashes}, 'and nothing was lost');

done_testing();
