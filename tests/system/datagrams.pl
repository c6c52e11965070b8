# Showings go out over UDP and RTP, unicast and multicast, in full and evenly spaced datagrams.
use v5.36;

use IO::Select;
use IO::Socket::INET;
use List::Util qw(max uniq);
use Reel::Test;
use Socket qw(SO_RCVBUF);
use Test::More;

require_private_network();

my $SIOCGSTAMP = 0x8906;

my $db = connect_to(start_node());
my $file = make_clip(seconds => 4);
my $source = frame_hashes($file)->{hashes};

$db->do(q{SELECT reel.add_disk(?, '128 MB', model => (2000000000, '1 ms', '1 ms'))},
    undef, new_folder());
$db->do(q{SELECT reel.ingest(?, 'film')}, undef, $file);
$db->do(
    q{SELECT reel.ingest(?, 'fast')},
    undef,
    make_clip(
        seconds => 3,
        audio => undef,
        options => [qw(-b:v 40M -minrate 40M -maxrate 40M -bufsize 2M -x264-params nal-hrd=cbr)]
    )
);

sub put_on_air ($clip, $period, $destination)
{
    $db->do(q{INSERT INTO reel.programs (name, clip, period, destination) VALUES ($3, $1, $2, $3)},
        undef, $clip, $period, $destination);
    $db->do('SELECT reel.schedule()');
    return;
}

sub receiver ($port)
{
    my $socket = IO::Socket::INET->new(Proto => 'udp', LocalAddr => "127.0.0.1:$port")
        or die "$!\n";
    my $stamp = "\0" x 16;

    $socket->sockopt(SO_RCVBUF, 16 << 20);

    # The first call makes the kernel stamp arrivals, so that this script's own pace is no matter.
    ioctl $socket, $SIOCGSTAMP, $stamp;
    return $socket;
}

# Datagrams as [arrival, bytes], until there are enough or a second passes with none.
sub receive ($socket, $enough = 100_000)
{
    my @datagrams;

    while (@datagrams < $enough && IO::Select->new($socket)->can_read(@datagrams ? 1 : 30))
    {
        my $stamp = "\0" x 16;
        $socket->recv(my $bytes, 2000);
        ioctl $socket, $SIOCGSTAMP, $stamp;
        my ($seconds, $microseconds) = unpack 'q2', $stamp;
        push @datagrams, [$seconds + $microseconds / 1e6, $bytes];
    }
    return @datagrams;
}

my ($by_udp, $by_rtp) = map {
    start_frame_hashes(
        "$_?timeout=20000000",
        input => [qw(-analyzeduration 500000)],
        output => [qw(-frames:v 50)]
    )
} qw(udp://239.7.7.7:5000 rtp://239.7.7.8:5010);
my $rtp = receiver(5020);

put_on_air('film', '4 s', $_) for 'udp://239.7.7.7:5000?ttl=1&interface=lo', 'rtp://239.7.7.8:5010';
put_on_air('film', '4 s', 'rtp://127.0.0.1:5020');

my @datagrams = receive($rtp, 400);
my @numbers = map { unpack 'x2 n', $_->[1] } @datagrams;
is_deeply([uniq map { join ' ', length $_->[1], unpack 'C2 x10 C', $_->[1] } @datagrams],
    ['1328 128 33 71'], 'RTP has version 2, payload type 33 and seven packets');
cmp_ok($datagrams[-1][0] - $datagrams[0][0], '>', 4, 'two showings were received');
is_deeply(\@numbers, [0 .. 399], 'and numbered without a break');

is_deeply(
    [$by_udp->()->@{qw(hashes errors)}],
    [[@$source[0 .. 49]], []],
    'ffmpeg plays multicast UDP'
);

# ffmpeg spends the first RTP datagram on recognising the payload, and the first keyframe with it.
is_deeply($by_rtp->()->{hashes}, [@$source[25 .. 74]], 'ffmpeg plays multicast RTP');

$db->do('DELETE FROM reel.programs');
my $udp = receiver(5030);
put_on_air('fast', '1 min', 'udp://127.0.0.1:5030');
@datagrams = receive($udp);

my %in_slice;
$in_slice{ int(($_->[0] - $datagrams[0][0]) * 100) }++ for @datagrams;
my $mean = @datagrams / 300;
is_deeply([uniq map { length $_->[1] } @datagrams], [1316], 'UDP has seven packets a datagram');
cmp_ok($mean * 100 * 1316 * 8, '>', 30e6, 'the stream is a fast one');
cmp_ok(max(values %in_slice), '<', 1.6 * $mean, 'no 10 ms holds a burst');

done_testing();
