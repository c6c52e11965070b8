# Live recordings of UDP and RTP, unicast and multicast.
use v5.36;

use IO::Socket::INET;
use Reel::Recording;
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(sleep);

require_private_network();

my $db = connect_to(start_node(), PrintWarn => 0);
my $feed = make_feed(3, audio => undef);
my $rival = IO::Socket::INET->new(Proto => 'udp', LocalAddr => '127.0.0.1:5008') or die "$@\n";
my %address = (
    udp => 'udp://:5000',
    twin => 'udp://127.0.0.1:5000',
    multicast => 'udp://239.7.7.7:5002?interface=lo',
    rtp => 'rtp://127.0.0.1:5004',
    wrapped => 'rtp://127.0.0.1:5006',
    blocked => 'udp://:5008',
    flooded => 'udp://:5010'
);

add_disk($db, capacity => '48 MB');
my %of = map { $_ => book($db, $_, source => $address{$_}) } keys %address;
is($of{udp}{source}, 'udp://127.0.0.1:5000', 'an address with no host is localhost\'s');
wait_until_begun($db, $_) for values %of;
my @encoders = map { send_live($feed, $_) } $of{udp}{source}, 'udp://239.7.7.7:5002', $address{rtp};

sub send_datagrams ($port, @datagrams)
{
    my $socket = IO::Socket::INET->new(Proto => 'udp', PeerAddr => "127.0.0.1:$port") or die "$@\n";

    for (@datagrams)
    {
        $socket->send($_);
        sleep 0.002;
    }
}

# RFC 3550, 5.1: a contributing source, an extension and padding; and headers that overstate them.
my @payloads = unpack '(a1316)*', $feed->{bytes};
send_datagrams(
    5006,
    map {
        (
            pack('C2 x14 n2 x4 a* x2 C', 0xb1, 33, 0, 1, $_, 3),
            '', 'noise',
            pack('C x11', 0x9f),
            pack('C x11 n2', 0x90, 0, 65_535),
            pack('C x11 C', 0xa0, 255)
        )
    } @payloads
);
send_datagrams(5010, (@payloads) x 12);

$_->finish for @encoders;
$db->do('SELECT reel.stop_recording(id) FROM reel.recordings');
is(outcome_of_recording($db, $of{$_}), 'finished: it was stopped', "$_ becomes a clip")
    for qw(udp twin multicast rtp wrapped flooded);
is_deeply(pictures_of($db, $_), $feed->{hashes}, "$_ has every frame")
    for qw(udp twin multicast wrapped);

# ffmpeg keeps its last RTP datagram to itself.
is_deeply(
    [pictures_of($db, 'rtp')->@[0 .. 64]],
    [$feed->{hashes}->@[0 .. 64]],
    'rtp has its frames'
);

like(
    outcome_of_recording($db, $of{blocked}),
    qr/^failed: nothing was recorded: could not listen .* in use/,
    'a port that is taken is named'
);
is_deeply(rows_of($db, 'SELECT name FROM reel.recordings WHERE lost_bytes + overruns > 0'),
    ['flooded'], 'only a source that exceeds its rate loses packets');
is_deeply([pictures_of($db, 'flooded')->@[0 .. 74]], $feed->{hashes}, 'and it keeps what had room');
like(events_of($db, $of{flooded}), qr/overran/, 'which is announced');

done_testing();
