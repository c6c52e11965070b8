# A crowd on one showing is spread over the round, and sent lent pages by several threads.
use v5.36;

use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep);

use constant CROWD => 70;    # twice this is more than a batch

my $db = connect_to(start_node('reel.streamer_threads' => 3));

add_disk($db, capacity => '32 MB');
ingest($db, make_heavy_clip(1_000_000, seconds => 8), 'film');
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period, hls) VALUES ('show', 'film', '1 h', false)
    SQL
$db->do('SELECT reel.schedule()');

my $url =
    wait_for($db, q{SELECT url FROM reel.showings(now() - interval '1 min', now() + '1 min')});

# These read nothing until the pool has long since used their pages for later seconds. They are
# many, since the first to take a unit get copies.
my @laggards = map { watch($url) } 1 .. CROWD;

# The others join late in a round, and so are written to late in every round.
$laggards[0]->take(10_000);
sleep 0.6;

my $figures = start_viewers([$url], '-n', CROWD, '-t', 30)->();
my $film = rendition_of($db, 'film');

is($figures->{continuity_errors}, 0, 'each viewer gets an unbroken stream');
is($figures->{short_streams}, 0, 'to its end');
cmp_ok($figures->{bytes}, '>', CROWD * length($film) / 2, 'and most of the film');

my @bodies = map { $_->take->body } @laggards;

is(scalar(grep { length($_) > length($film) / 2 && index($film, $_) >= 0 } @bodies),
    CROWD, 'bytes that waited in a socket are still those of the film');

done_testing();
