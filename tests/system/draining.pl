# A disk is emptied and removed while a request, a program and a channel play from it.
use v5.36;

use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my ($first, $leaving, $last) = map { add_disk($db)->{path} } 1 .. 3;
my $film = make_small_clip(seconds => 6);

sub states ()
{
    return value_of($db, q{SELECT string_agg(state, ' ' ORDER BY disk) FROM reel.disks});
}

add_tiny_profile($db);
add_colour($db, 'red', seconds => 4);
ingest($db, $film, $_) for qw(film shown);
add_channel($db, 'one', ['red']);
$db->do(
    q{INSERT INTO reel.programs (name, clip, period, hls) VALUES ('show', 'shown', '3 s', false)});
$db->do('SELECT reel.schedule()');

my $channel = tune_in($db, 'one');
my $request = request($db, 'film');
my $viewer = watch($request->{url})->take(1000);

fails_with(
    $db, 'a disk with clips stays',
    '55006',
    qr/still holds clip/,
    'SELECT reel.remove_disk(?)', $leaving
);
fails_with($db, 'a disk must exist', '42704', qr/no disk/, q{SELECT reel.drain_disk('/nowhere')});
$db->do('BEGIN');
$db->do('SELECT reel.drain_disk(?)', undef, $_) for $first, $last;
$db->do('SELECT reel.cancel_drain(?)', undef, $first);
is(states(), 'active active draining', 'a drain can be taken back');
$db->do('SELECT reel.drain_disk(?)', undef, $leaving);
fails_with(
    $db, 'but the last disk cannot be drained',
    '55000',
    qr/no other disk/,
    'SELECT reel.drain_disk(?)', $first
);
$db->do('ROLLBACK');

# This clip is laid out before the drain, and appears after it.
my $slow = connect_to($node);
$slow->do('BEGIN');
ingest($slow, $film, 'late');
my $drained_at = time;
$db->do('SELECT reel.drain_disk(?)', undef, $leaving);
wait_for($db, q{SELECT count(*) >= 3 FROM reel.events WHERE event = 'clip.moved'});
$slow->do('COMMIT');

is_deeply(
    frames_in($viewer->take->body)->{hashes},
    frame_hashes($film)->{hashes},
    'a request plays to its end'
);
wait_for($db, q{SELECT true FROM reel.events WHERE event = 'disk.drained'});
is(states(), 'active drained active', 'the disk is emptied');
$db->do('SELECT reel.remove_disk(?)', undef, $leaving);
truncate "$leaving/pg_reel.volume", 0 or die $!;

my $until = even_second_in(3);
my $showing = start_frame_hashes(
    value_of(
        $db,
        q{SELECT url FROM reel.showings(now() + '2 s', now() + '9 s') WHERE starts_at > now() + '2 s' ORDER BY starts_at}
    ),
    output => [qw(-frames:v 75)]
);
my $aired = decode(record($channel, $until), $until);

is_deeply([$aired->{faults}->@*, grep { !/ red / } runs_of($aired, $drained_at)->@*],
    [], 'the channel has shown no gap');
is_deeply(
    $showing->()->{hashes},
    [frame_hashes($film)->{hashes}->@[0 .. 74]],
    'the program is on air'
);
is_deeply(rows_of($db, q{SELECT * FROM reel.events WHERE event ~ 'late|failed|cancelled'}),
    [], 'nothing was late or failed');
is_deeply(rows_of($db, 'SELECT * FROM reel.check()'), [], 'and every clip is whole');
is(request($db, 'late')->{status}, 'accepted', 'the ledger does without the disk');

done_testing();
