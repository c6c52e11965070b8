# A test that asks for a private network can send multicast that no other machine could hear.
use v5.36;

use IO::Select;
use IO::Socket::INET;
use Reel::Host;
use Reel::Test;
use Socket qw(INADDR_ANY IPPROTO_IP IP_ADD_MEMBERSHIP inet_aton pack_ip_mreq pack_sockaddr_in);
use Test::More;

require_private_network();

my @interfaces = output_of(qw(ip -oneline link show up)) =~ /^\d+: (\w+)/mg;
is("@interfaces", 'lo', 'loopback is the only interface') or die "the network is not private\n";

my $group = inet_aton('239.255.0.1');
my $socket = IO::Socket::INET->new(Proto => 'udp', LocalPort => 5004) or die "no socket: $@\n";
$socket->setsockopt(IPPROTO_IP, IP_ADD_MEMBERSHIP, pack_ip_mreq($group, INADDR_ANY));
$socket->send('hello', 0, pack_sockaddr_in(5004, $group));
ok(IO::Select->new($socket)->can_read(10), 'it carries multicast');

is(start_node()->safe_psql('postgres', 'SELECT 1'), 1, 'a cluster runs in it');

done_testing();
