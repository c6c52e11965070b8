# Odd and broken HTTP gets a proper answer or none, and harms no other viewer.
use v5.36;

use HTTP::Tiny;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node('reel.grace_time' => '2 min');
my $db = connect_to($node);

add_disk($db);
ingest($db, make_small_clip(seconds => 12), 'film');
my $bytes = rendition_of($db, 'film');
my $streamer = worker_pid($node, 'streamer');
my $bystander = request($db, 'film');
my $viewer = watch($bystander->{url});
my $future = path_of(request($db, 'film', start_at => 'tomorrow 12:00')->{url});
my $stem = path_of(request($db, 'film')->{url}) =~ s/\.ts$//r;

sub ask ($path, $method = 'GET', $headers = '')
{
    return "$method $path HTTP/1.1\r\nHost: localhost\r\n$headers\r\n";
}

sub ask_last ($path, $method = 'GET') { return ask($path, $method, "Connection: close\r\n") }
sub send_text ($text) { return open_socket(base_url($node))->put($text) }
sub descriptors () { return scalar(() = glob "/proc/$streamer/fd/*") }

# The status and body of each reply on a connection, all of which give their length.
sub replies_to ($text)
{
    my $received = send_text($text)->take->received;
    my @replies;

    while ($received =~ s{\AHTTP/1\.\d (\d+)(.*?)\r\n\r\n}{}s)
    {
        my ($status, $headers) = ($1, $2);
        push @replies,
            [$status, substr $received, 0, ($headers =~ /^Content-Length: (\d+)/m)[0] // 0, ''];
    }
    return @replies;
}

$viewer->take(1000);
my $idle_descriptors = descriptors();

for (
    ["$stem.ts", 'video/mp2t'],
    ["$stem.m3u8", 'mpegurl'],
    [$future, 'video/mp2t'],
    [path_of($bystander->{url}), 'video/mp2t']
    )
{
    like(
        send_text(ask_last($_->[0], 'HEAD'))->take->received,
        qr{\AHTTP/1.1 200 .*\nContent-Type: \S*$_->[1]\r\n.*\r\n\r\n\z}s,
        "HEAD gives the type $_->[1] and no body"
    );
}
is(send_text(ask_last('/nothing', 'HEAD'))->take->body, '', 'nor has a refusal of HEAD a body');

my ($playlist) = replies_to(ask_last("$stem.m3u8?player=1"));
my @segments = map { "/requests/$_" } $playlist->[1] =~ /^([^#].*)/mg;
my @replies =
    replies_to(join '', (map { ask($_) } @segments), ask('/nothing'), ask_last("$stem.m3u8"));
is_deeply(
    [map { $_->[0] } @replies],
    [(200) x @segments, 404, 200],
    'pipelined requests are answered in order'
);
ok(join('', map { $_->[1] } @replies[keys @segments]) eq $bytes, 'with the right bytes');

$stem = path_of(request($db, 'film')->{url}) =~ s/\.ts$//r;
@replies = replies_to(
    "GET $stem/0.ts HTTP/1.0\r\nConnection: keep-alive\r\n\r\nGET $stem.m3u8 HTTP/1.0\r\n\r\n");
is_deeply([map { $_->[0] } @replies], [200, 200], 'HTTP/1.0 can keep a connection alive');
is(send_text(ask_last(base_url($node) . "$stem.m3u8"))->take->status,
    200, 'a whole address will do for a path');

my @bad_paths = (
    '/requests/', '/requests/' . '0' x 32 . '.ts',
    $stem, "${stem}0.ts",
    uc("$stem.ts"), "$stem.ts/",
    "$stem/99.ts", "$stem/-1.ts",
    "$stem/00.ts", "$stem/4294967296.ts",
    "$stem/" . '9' x 30 . '.ts', "$stem/0.m3u8",
    "$stem%00.ts", '/../postgresql.conf',
    '/showings/1/999999999999/0.ts', '/showings/0/0.m3u8',
    '/programs/999999999999/999999999999.ts', '/%s%n',
    '/' . 'a' x 8000
);
is_deeply([grep { send_text(ask_last($_))->take->status != 404 } @bad_paths],
    [], 'bad paths are not found');

my %malformed = (
    'a line of noise' => "\x16\x03\x01\xff\x00 \x80\r\n\r\n",
    'no version' => "GET /\r\n\r\n",
    'no path' => "GET  HTTP/1.1\r\nConnection: close\r\n\r\n",
    'another protocol' => "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n",
    'another method' => ask_last("$stem.ts", 'DELETE'),
    'a header with no colon' => ask("$stem.ts", 'GET', "nonsense\r\n"),
    'too long a header' => ask("$stem.ts", 'GET', 'Cookie: ' . 'x' x 20_000 . "\r\n"),
    'a body' => ask("$stem.ts", 'GET', "Content-Length: 5\r\n") . 'hello',
    'a negative length' => ask("$stem.ts", 'GET', "Content-Length: -5\r\n")
);
like(send_text($malformed{$_})->take->status // 'closed',
    qr/^(?:4\d\d|501|closed)$/, "$_ is refused")
    for sort keys %malformed;

for my $path ("$stem.ts", "$stem/1.ts", "$stem.m3u8", $future, '/nothing')
{
    my $request = ask($path);

    send_text($_)->hang_up for ('', substr($request, 0, 20), $request, $request x 3) x 5;
}
$_->hang_up for map { send_text(ask("$stem/$_.ts")) } (2, 0, 1) x 4;
send_text(ask("$stem.ts") . ask($future))->take(1)->hang_up;
ok(wait_until('all are closed', sub { descriptors() <= $idle_descriptors }),
    'early hang-ups leave no socket open');

my $reply = HTTP::Tiny->new(no_proxy => ['127.0.0.1'])->get(base_url($node) . "$stem.ts");
ok($reply->{content} eq $bytes, 'after all that, the same request plays in chunks');
ok($viewer->take->body eq $bytes, 'another viewer has noticed nothing');
is(worker_pid($node, 'streamer'), $streamer, 'and the streamer never stopped');

done_testing();
