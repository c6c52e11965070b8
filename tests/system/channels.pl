# A channel is one unbroken stream through its items, its filler and edits.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

add_disk($db);
$db->do(
    q{INSERT INTO reel.profiles (name, width, height, video_rate, keyframe_interval)
          VALUES ('tiny', 64, 36, 100000, '1 s')}
);
for my $colour (qw(red blue))
{
    $db->do(q{SELECT reel.ingest(?, ?, 'tiny')},
        undef, make_clip(seconds => 3, video => "color=$colour:size=64x36:rate=25"), $colour);
}
$db->do(
    q{INSERT INTO reel.channels (name, profile, filler) VALUES ('one', 'tiny', ARRAY[reel.cut('blue')])}
);

my $address = $db->selectrow_hashref('SELECT * FROM reel.channel_addresses');
my @players =
    map { start_frame_hashes($address->{$_}, output => [qw(-frames:v 400)]) } qw(url hls_url);

wait_for($db, 'SELECT viewers = 1 FROM reel.streams');
$db->do(
    q{INSERT INTO reel.channel_items (channel, starts_at, parts)
          VALUES ('one', date_trunc('second', now()) + '6.4 s', ARRAY[reel.cut('red')])}
);

for my $played (map { $_->() } @players)
{
    is(scalar $played->{hashes}->@*, 400, 'a viewer stays through an edit');
    is_deeply($played->{errors}, [], 'with no decoder or continuity error');
}
ok(
    value_of(
        $db, q{SELECT (r.started_at, r.ended_at) = (i.starts_at, i.starts_at + '3 s')
                   FROM reel.as_run AS r JOIN reel.channel_items AS i ON i.id = r.item}
    ),
    'the item ran at its time'
);
is(value_of($db, 'SELECT late_units FROM reel.streams'), 0, 'no unit was late');

done_testing();
