# Viewers who come early or late, pause, leave, come back or never come.
use v5.36;

use HTTP::Tiny;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node();
my $db = connect_to($node);

# A pause reaches the server only once the socket is full, and that holds up to 4 MB.
add_disk($db, capacity => '64 MB');
ingest($db, make_heavy_clip(16_000_000, seconds => 6), 'heavy');
ingest($db, make_small_clip(seconds => 12), 'film');
ingest($db, make_small_clip(seconds => 6), 'spot');
my %bytes = map { $_ => rendition_of($db, $_) } qw(heavy film spot);

sub request_with_grace ($grace, $clip, %arguments)
{
    $db->do('SELECT set_config(?, ?, false)', undef, 'reel.grace_time', $grace);
    return request($db, $clip, %arguments);
}

sub wait_past ($instant)
{
    wait_until('its time comes', sub { time > $instant });
}

sub sees_all ($viewer, $clip, $name)
{
    my $body = $viewer->take->body;

    ok($body eq $bytes{$clip}, $name) or diag length($body) . ' of ' . length $bytes{$clip};
}

subtest 'pausing' => sub {
    my ($paused, $prompt) = map { request_with_grace('1 min', 'heavy') } 1 .. 2;
    my $asleep = request_with_grace('3 s', 'heavy', pause_budget => '0');
    my ($pauser, $neighbour, $sleeper) = map { watch($_->{url}) } $paused, $prompt, $asleep;

    sees_all($neighbour, 'heavy', 'viewers who have stopped reading hold up nobody');
    my $stream = $db->selectrow_hashref(<<~'SQL', undef, $paused->{id});
        SELECT s.bytes_sent, s.memory, 2 * p.unit_memory + p.read_ahead_memory AS booked
        FROM reel.streams AS s JOIN reel.current_placements AS p USING (clip) WHERE request = ?
        SQL
    cmp_ok($stream->{bytes_sent}, '<', length $bytes{heavy}, 'a paused stream stands still');
    cmp_ok($stream->{memory}, '<=', $stream->{booked}, 'within the memory that it booked');
    sees_all($pauser, 'heavy', 'and goes on with nothing lost');
    like(outcome_of($db, $asleep), qr/used up the pause budget/, 'an endless pause ends a request');
    cmp_ok(length $sleeper->take->body, '<', length $bytes{heavy}, 'and its connection');
};

subtest 'coming and going' => sub {
    my $start = value_of($db, q{SELECT now() + '4.5 s'});
    my $set = request_with_grace('1 min', 'film', start_at => $start);
    my $twice = request_with_grace('1 min', 'film');
    my ($absent, $left, $resumed) = map { request_with_grace('4 s', 'film') } 1 .. 3;
    my ($early, $first, $leaver, $returner) = map { watch($_->{url}) } $set, $twice, $left,
        $resumed;

    $leaver->take(1000)->hang_up;
    $first->take(1000);
    my $second = watch($twice->{url});
    cmp_ok(length $first->take->body, '<', length $bytes{film}, 'a second viewer takes over');

    $early->take(1000);
    cmp_ok(time, '>=', $set->{starts}, 'an early viewer waits for the set time');

    wait_past($resumed->{grace_ends});
    my $seen = $returner->take(length($bytes{film}) / 2)->hang_up->body;
    my $rest = watch($resumed->{url})->take->body;
    my $from = length($bytes{film}) - length $rest;
    ok($from > 0 && $rest eq substr($bytes{film}, $from), 'after the grace time, a viewer resumes');
    cmp_ok($from, '<=', length($seen) + length($bytes{film}) / 6, 'about where it left');
    is_deeply(frames_in($rest)->{errors}, [], 'at a keyframe');

    sees_all($second, 'film', 'within the grace time, it begins again');
    sees_all($early, 'film', 'the early viewer sees all');
    like(outcome_of($db, $absent), qr/^finished: no viewer came/, 'a request ends if nobody comes');
    is(outcome_of($db, $left), 'finished: the viewer left', 'or if its viewer stays away');
};

subtest 'a clip that is read in long blocks' => sub {
    add_array($db, 'blocks', 4, 'coarse', 2**26);
    ingest($db, make_small_clip(seconds => $_, audio => undef), "$_ s", 'blocks') for 2, 61;

    # Such a lane is back at its first disk only after four minutes.
    my @requests = map { request_with_grace('1 min', $_) } '2 s', '61 s';
    wait_past($requests[-1]{starts} + 1.5);
    like(watch($_->{url})->take(1000)->body,
        qr/^G/, "a late viewer of $_->{clip} need not wait a turn")
        for @requests;
    $db->do('SELECT reel.cancel(id) FROM reel.requests');
};

subtest 'seeking by HLS' => sub {
    my $http = HTTP::Tiny->new(no_proxy => ['localhost']);
    my $url = request_with_grace('1 min', 'spot')->{hls_url};
    my @segments = $http->get($url)->{content} =~ /^([^#].*)/mg;
    my $folder = $url =~ s{[^/]*$}{}r;
    my @parts = reverse map { $http->get("$folder$_")->{content} } reverse @segments;

    cmp_ok(scalar @segments, '>', 1, 'the clip has several segments');
    ok(join('', @parts) eq $bytes{spot}, 'which can be fetched last to first');
};

done_testing();
