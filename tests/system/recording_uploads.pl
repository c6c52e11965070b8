# Uploads that no encoder would send end no recording, and cost a neighbour nothing.
use v5.36;

use Reel::Recording;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node, PrintWarn => 0);
my $feed = make_feed(3);
my $bytes = $feed->{bytes};

add_disk($db, capacity => '48 MB');
ingest($db, $feed->{path}, 'neighbour');

my %of = map { $_ => book($db, $_, patience => '40 s') } qw(pestered dribbled upgraded scrambled);
my $source = $of{pestered}{source};
my $line = 'PUT ' . path_of($source) . " HTTP/1.1\r\n";
my $chunked = "${line}Transfer-Encoding: chunked\r\n\r\n";
my $streamer = worker_pid($node, 'streamer');

wait_until_begun($db, $_) for values %of;
my $neighbour = request($db, 'neighbour');
my $viewer = watch($neighbour->{url});

for (
    ['no length', 411, "$line\r\n$bytes"],
    ['a negative length', 400, "${line}Content-Length: -1\r\n\r\n"],
    ['a length that overflows', 400, "${line}Content-Length: @{['9' x 30]}\r\n\r\n"],
    ['two lengths', 400, "${line}Content-Length: 1\r\nContent-Length: 2\r\n\r\nxx"],
    ['a length and chunks', 400, $chunked =~ s/\r\n/\r\nContent-Length: 1\r\n/r],
    ['a coding without chunks', 411, $chunked =~ s/chunked/gzip/r],
    ['a chunk that overflows', 400, $chunked . 'f' x 20 . "\r\n"],
    ['an endless chunk extension', 400, "${chunked}1;" . 'x' x 100_000],
    ['endless trailers', 400, "${chunked}0\r\n" . "A: b\r\n" x 20_000],
    ['endless headers', 400, $line . "A: b\r\n" x 20_000],
    ['a zero byte in a header', 400, "${line}A\0: b\r\n\r\n"],
    ['a long path', 404, $chunked =~ s/\.ts/'.ts' x 999/er],
    ['no token', 404, $chunked =~ s/[0-9a-f]{32}\.ts//r],
    )
{
    is(open_socket($source)->put($_->[2])->take->status, $_->[1], "$_->[0] gets $_->[1]");
}

# Hang-ups at every point of a request, and requests with one byte changed.
srand 5;
my $request = "${chunked}5\r\nhello\r\n0\r\n\r\n";
for my $offset (0 .. length($request) - 1)
{
    my $changed = $request;

    substr $changed, $offset, 1, chr rand 256;
    open_socket($source)->put($_)->hang_up for substr($request, 0, $offset), $changed;
}
is(upload_whole($source, 'hello')->take->status, 415, 'it still answers');

my $padded = begin_upload($source);
send_part($padded, pack('a188', "G\x1f\xff\x10") x 5000) for 1 .. 20;
send_part(send_part($padded, $bytes), '')->put($request);

my $dribbled = open_socket($source);
$dribbled->put($_) for split //, $chunked =~ s{/\S+}{path_of($of{dribbled}{source}) . '?a=b'}er;
send_part($dribbled, $_) for unpack('(a7)*', substr $bytes, 0, 2000), substr($bytes, 2000), '';

# Some clients offer HTTP/2 with every request.
open_socket($source)->put('POST ' . path_of($of{upgraded}{source}) . " HTTP/1.1\r\n")
    ->put(
    "Connection: Upgrade\r\nUpgrade: h2c\r\nContent-Length: @{[length $bytes]}\r\n\r\n$bytes");

my $onlooker = watch($of{scrambled}{url});
upload_whole(
    $of{scrambled}{source},
    join '',
    map {
        pack 'a C187', 'G',
            map { rand 256 }
            1 .. 187
    } 1 .. 500
);

for my $name (qw(pestered dribbled upgraded))
{
    is(outcome_of_recording($db, $of{$name}), 'finished: the source ended', "$name: it is a clip");
    is_deeply(pictures_of($db, $name), $feed->{hashes}, 'of the feed and nothing else');
}
is(
    $padded->take->body,
    length($bytes) . " bytes were saved, and 0 were lost.\n",
    'null packets take no room'
);
like(outcome_of_recording($db, $of{scrambled}), qr/^failed: /, 'packets of noise make no clip');
ok($onlooker->take->status >= 400, 'and show nothing');

is_deeply(frames_in($viewer->take->body)->{hashes}, $feed->{hashes}, 'the neighbour played');
is(outcome_of($db, $neighbour), 'finished', 'to its end');
is(value_of($db, 'SELECT late_units FROM reel.requests'), 0, 'with no late unit');
is(worker_pid($node, 'streamer'), $streamer, 'and the streamer never restarted');

done_testing();
