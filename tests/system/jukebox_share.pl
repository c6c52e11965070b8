# Staging keeps to its share of each round, as the disk itself sees it.
use v5.36;

use List::Util qw(max);
use Reel::Server;
use Reel::SlowDisk;
use Reel::Tapes;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

require_slow_disks();

use constant { RATE => 40_000_000, LATENCY => 0.01, SHARE => 0.3 };

my $db = connect_to(start_node());
my $disk = Reel::SlowDisk->new(rate => RATE, seek => 0.02, latency => LATENCY);
my $film = make_heavy_clip(6_000_000, seconds => 4);
my $frames = frame_hashes($film)->{hashes};

$db->do(<<~'SQL');
    INSERT INTO reel.disk_arrays (name, technique, regions, arrangement)
    VALUES ('main', 'rebeca', 2, 'conventional')
    SQL
$disk->rushing(
    sub {
        add_disk($db, path => $disk->path, model => $disk->model, capacity => '64 MB');
        add_embedded($db, 1);
        $db->do('DELETE FROM reel.drives WHERE drive > 0; UPDATE reel.jukeboxes SET share = 0.8');
        ingest($db, $film, $_) for qw(hot cold);
        archive($db, 'cold');
        evict($db, 'cold');
    }
);

# How many viewers of the hot clip the disk would take.
sub room ()
{
    my $start = value_of($db, q{SELECT date_trunc('minute', now()) + '1 hour'});
    my $count = 0;

    $db->begin_work;
    $count++ while request($db, 'hot', start_at => $start)->{status} eq 'accepted';
    $db->rollback;
    return $count;
}

my $room = room();
$db->do('UPDATE reel.jukeboxes SET share = ?', undef, SHARE);
cmp_ok(room(), '>', $room, 'a smaller share leaves room for more viewers');

my $since = time;
my $hot = request($db, 'hot', start_at => value_of($db, q{SELECT now() + '3 s'}));
my $cold = request($db, 'cold');
my @players = map { start_frame_hashes($_->{url}) } $hot, $cold;
my $until = wait_for($db,
    q{SELECT extract(epoch FROM happened_at) FROM reel.events WHERE event = 'clip.staged'});

my (%seconds, $bytes);
for (grep { $_->{kind} eq 'write' && $_->{ended} <= $until } $disk->requests($since))
{
    $seconds{ int $_->{began} } += LATENCY + 8 * $_->{size} / RATE;
    $bytes += $_->{size};
}
cmp_ok(
    $bytes, '>=',
    value_of($db, q{SELECT size FROM reel.cache WHERE clip = 'cold'}),
    'the disk has seen the whole staging'
);
cmp_ok(max(values %seconds), '<=', SHARE, 'no round has more writes than the share');
cmp_ok(max(values %seconds), '>', SHARE / 2, 'and the share is used');

is_deeply($_->()->{hashes}, $frames, 'a viewer meanwhile gets every frame') for @players;
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'in time');
ok(wait_for($db, q{SELECT regions = 2 FROM reel.current_placements WHERE clip = 'cold'}),
    'the mover then spreads the clip over the regions');

done_testing();
