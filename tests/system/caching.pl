# docs/nginx.conf, with only its addresses and paths changed, before a crowd of HLS viewers.
use v5.36;

use HTTP::Tiny;
use IO::Socket::SSL;
use List::Util qw(sum uniq);
use PostgreSQL::Test::Utils qw(slurp_file system_or_bail);
use Reel::Channel;
use Reel::Nginx;
use Reel::Recording;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

use constant { VIEWERS => 1000, SEGMENTS => 3 };

my ($folder, $port) = (new_folder(), free_port());
my $node = start_node('reel.public_url' => "https://localhost:$port");
my $db = connect_to($node);

system_or_bail('prlimit', "--pid=$$", '--nofile=' . 2 * VIEWERS . ':');
system_or_bail(
    qw(openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost),
    -keyout => "$folder/media.key",
    -out => "$folder/media.pem"
);

sub start_proxy ($listen_on, $primary, $standby)
{
    my $cache = new_folder();
    my $text = slurp_file('docs/nginx.conf') =~ s{/etc/ssl/\w+}{$folder}gr;

    $text =~ s{/var/cache/nginx}{$cache} or die;
    $text =~ s/listen \K443/127.0.0.1:$listen_on backlog=4096/ or die;
    $text =~ s/server \K\S+(?=;)/127.0.0.1:$primary/ or die;
    $text =~ s/server \K\S+(?= backup)/127.0.0.1:$standby/ or die;
    return Reel::Nginx->new(http => $text, server => '');
}

my $nginx = start_proxy($port, $node->{reel_port}, free_port());
my %trust = (SSL_ca_file => "$folder/media.pem");
my $https = HTTP::Tiny->new(verify_SSL => 1, SSL_options => \%trust, no_proxy => ['localhost']);
my $feed = make_feed(1);

add_disk($db);
add_tiny_profile($db);
add_colour($db, 'red', seconds => 1);
add_channel($db, 'one', ['red']);
my $playlist_url = address_of($db, 'one', 'hls_url');
my ($playlist) = $playlist_url =~ m{:$port(/.*)};

my $reply = $https->get(request($db, 'red')->{url});
ok($reply->{content} eq rendition_of($db, 'red'), 'a request plays over TLS');
is($reply->{headers}{'cache-control'}, 'no-store', 'and may not be kept');

my $recording = book($db, 'live');
my @chunks = ($feed->{bytes});
wait_until_begun($db, $recording);
ok($https->put($recording->{source}, { content => sub { shift @chunks } })->{success},
    'a recording comes in by the same way');

$reply = $https->get($playlist_url);
my ($segment) = $reply->{content} =~ /(.*)\n\z/;
is_deeply(
    [
        map { $https->get("https://localhost:$port$_")->{headers}{'cache-control'} } $playlist,
        "/channels/$segment", '/channels/1/999999999999.ts', '/guide.xml'
    ],
    ['public, max-age=1', 'public, max-age=86400, immutable', 'no-store', 'no-cache'],
    'a playlist is kept for a second, a segment for a day, and a refusal not at all'
);

is($https->get("https://localhost:$port$_")->{status}, 404, "$_ is not passed on")
    for qw(/metrics /metrics?x /health /health/primary);

# Resuming one session spares a thousand key exchanges.
my $context = IO::Socket::SSL::SSL_Context->new(
    SSL_verify_mode => SSL_VERIFY_NONE,
    SSL_version => 'TLSv1_2',
    SSL_session_cache_size => 1
);
my @viewers = map {
    IO::Socket::SSL->new(
        PeerAddr => "127.0.0.1:$port",
        SSL_reuse_ctx => $context
        )
        or die "viewer $_ could not connect: $SSL_ERROR"
} 1 .. VIEWERS;

sub take_reply ($socket)
{
    my $reply = '';

    while ($reply !~ /\r\n\r\n/)
    {
        sysread $socket, $reply, 65_536, length $reply or die 'nginx hung up';
    }
    my ($head, $body) = split /\r\n\r\n/, $reply, 2;
    my ($length) = $head =~ m{\AHTTP/1.1 200 .*^Content-Length: (\d+)}ms or die $head;

    while (length $body < $length)
    {
        sysread $socket, $body, 65_536, length $body or die 'nginx hung up';
    }
    return $body;
}

# All ask before any is answered, which is the hardest case for a cache.
sub fetch_together ($path)
{
    syswrite $_, "GET $path HTTP/1.1\r\nHost: localhost\r\n\r\n" for @viewers;
    return map { take_reply($_) } @viewers;
}

# The view is as of the last round.
sub bytes_sent ()
{
    my $query = q{SELECT %s FROM reel.streams WHERE channel = 'one'};
    my $position = value_of($db, sprintf $query, 'position');

    wait_for($db, sprintf($query, 'position > ?'), $position);
    return value_of($db, sprintf $query, 'bytes_sent');
}

my $sent_before = bytes_sent();
my %bodies = ($segment => undef);
while (keys %bodies <= SEGMENTS)
{
    my ($newest) = (fetch_together($playlist))[-1] =~ /(.*)\n\z/;

    $bodies{$newest} = [uniq fetch_together("/channels/$newest")] unless exists $bodies{$newest};
}
delete $bodies{$segment};

my @bodies = map { @$_ } values %bodies;
my $fetches = (bytes_sent() - $sent_before) / sum(map { length } @bodies);
is(@bodies, SEGMENTS, VIEWERS . ' viewers all get the same segments');
is_deeply([map { frames_in($_)->{hashes}->$#* + 1 } @bodies], [(25) x SEGMENTS], 'which are whole');
ok($fetches >= 1 && $fetches <= 1.5, "the server sends each about once: $fetches times");

my $other_port = free_port();
my $bereft = start_proxy($other_port, free_port(), $node->{reel_port});
ok(
    $https->get("https://localhost:$other_port$playlist")->{success},
    'the second server is asked when the first is down'
);

done_testing();
