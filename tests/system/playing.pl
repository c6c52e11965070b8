# A request's addresses give a player the source's frames, in real time.
use v5.36;

use HTTP::Tiny;
use Reel::Test;
use Test::More;
use Time::HiRes qw(sleep time);

my $node = start_node();
my $db = connect_to($node);
my $file = make_clip(seconds => 8);
my $source = frame_hashes($file)->{hashes};

$db->do(q{SELECT reel.add_disk(?, '64 MB')}, undef, new_folder());
$db->do(q{SELECT reel.ingest(?, 'film')}, undef, $file);
$db->do(q{SELECT reel.ingest(?, 'radio')}, undef, make_clip(name => 'a.mp3', video => undef));

sub request ($arguments = q{'film'})
{
    return $db->selectrow_hashref(
        "SELECT *, extract(epoch FROM starts_at) AS epoch FROM reel.request($arguments)");
}

sub outcome ($request)
{
    my $query = q{SELECT status, reason, late_units FROM reel.requests
                  WHERE id = ? AND status NOT IN ('accepted', 'playing')};

    return wait_until('the request ends',
        sub { $db->selectrow_arrayref($query, undef, $request->{id}) });
}

my ($ts, $hls, $radio) = (request(), request(), request(q{'radio'}));
my $by_ts = start_frame_hashes($ts->{url});
my $by_hls = start_frame_hashes($hls->{hls_url});
my $by_radio = start_frame_hashes($radio->{url}, stream => 'a');
my $judged = start_viewers([request()->{url}]);

like($ts->{url}, qr{/[0-9a-f]{32}\.ts$}, 'an address holds a long random token');
wait_until(
    'the request is playing',
    sub {
        $db->selectrow_array(
            q{SELECT s.viewers = 1 AND s.bytes_sent > 0 AND r.status = 'playing' AND s.clip = 'film'
              FROM reel.streams AS s JOIN reel.requests AS r ON r.id = s.request WHERE r.id = ?},
            undef, $ts->{id}
        );
    }
);
ok($db->selectrow_array(q{SELECT booked > '0' AND used > '0' AND reads > 0 FROM reel.disks}),
    'the disk shows booked and used time');

my $played = $by_ts->();
is_deeply($played->{hashes}, $source, 'MPEG-TS gives every frame of the source');
is_deeply($played->{errors}, [], 'with no decoder or continuity error');
cmp_ok(time, '>=', $ts->{epoch} + 7, 'and not sooner than they play');
is_deeply(outcome($ts), ['finished', undef, 0], 'the request finishes with no late unit');

my $figures = $judged->();
ok($figures->{content}, 'a viewer with half a second of buffer never stalls')
    or diag explain $figures;

$played = $by_hls->();
is_deeply($played->{hashes}, $source, 'HLS gives every frame of the source');
is_deeply($played->{errors}, [], 'with no decoder or continuity error');
is_deeply(outcome($hls), ['finished', undef, 0], 'the HLS request finishes with no late unit');

$played = $by_radio->();
cmp_ok(scalar $played->{hashes}->@*, '>=', 4 * 48_000 / 1152, 'sound alone plays to its end');
is_deeply($played->{errors}, [], 'with no error');

is($db->selectrow_array('SELECT count(*) FROM reel.reservations'), 0, 'nothing stays booked')
    if wait_until('all have ended',
    sub { !$db->selectrow_array('SELECT count(*) FROM reel.bookings') });
is(HTTP::Tiny->new->get($ts->{url})->{status}, 404, 'a finished request has no address');

done_testing();
