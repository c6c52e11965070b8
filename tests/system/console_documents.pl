# The console's files and documents, as any HTTP client finds them.
use v5.36;

use File::Basename qw(basename);
use HTTP::Tiny;
use JSON::PP qw(decode_json);
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node('reel.console_token' => 'sesame');
my $db = connect_to($node);
my $http = HTTP::Tiny->new(no_proxy => ['127.0.0.1']);

sub get ($path, %headers)
{
    return $http->get(base_url($node) . $path, { headers => \%headers });
}

# Waits until it has something, since a document is kept for a second.
sub document ($name, $pattern)
{
    return wait_until(
        "$name matches $pattern",
        sub {
            my $body = get("/console/$name.json", Authorization => 'Bearer sesame')->{content};
            $body =~ $pattern && $body;
        }
    );
}

my $page = get('/');

is($page->{content}, read_file('bgworker/console/page/index.html'), 'the page is at the root');
like(
    $page->{headers}{'content-security-policy'},
    qr/^default-src 'none'(?!.*unsafe)/,
    'under a strict policy'
);
is_deeply(
    [
        grep { get('/console/' . basename($_))->{content} ne read_file($_) }
            glob 'bgworker/console/page/*.{css,js,svg}'
    ],
    [],
    'its files are served as they are'
);
is_deeply(
    [map { get('/', 'If-None-Match' => $_)->{status} } "W/$page->{headers}{etag}", '"other"'],
    [304, 200],
    'a browser need not fetch what it has'
);
is(get($_)->{status}, 404, "there is no $_")
    for
    qw(/console/ /console/index.html /console/../console/main.js /console/package.json /main.js);
document(public => qr/channels/);
is(get('/console/operator.json')->{status}, 401, "the operator's document needs the token");

add_disk($db);
add_small_profile($db, 'small');
ingest($db, make_small_clip(seconds => 2), $_) for qw(film confidential);
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period, private)
    VALUES ('open', 'film', '1 h', false), ('secret', 'confidential', '1 h', true);
    SELECT reel.schedule();
    INSERT INTO reel.channels (name, profile, private) VALUES ('secret channel', 'small', true);
    INSERT INTO reel.channel_items (channel, starts_at, parts)
    VALUES ('secret channel', now() + '1 h', ARRAY[reel.cut('confidential')]);
    SQL

my $token = request($db, 'confidential')->{token} =~ tr/-//dr;
my $key = value_of($db,
    q{SELECT p.key || '|' || c.key FROM reel.program_keys AS p, reel.channel_keys AS c});

unlike(
    document(public => qr/"open"/),
    qr/secret|confidential|sesame/,
    'the public sees no private program or channel'
);
unlike(document(operator => qr/^(?=.*"secret")(?=.*"secret channel").*"accepted"/) =~ tr/-//dr,
    qr/$token|$key|sesame/, 'the operator does, but no token or key');

$db->do(<<~'SQL');
    UPDATE reel.clips SET title = repeat('t', 400);
    INSERT INTO reel.programs (name, clip, period, description, hls)
    SELECT 'p' || n, 'film', '1 day', repeat('d', 400), false FROM generate_series(1, 120) AS n;
    SELECT reel.schedule();
    INSERT INTO reel.channels (name, profile) VALUES ('one', 'small');
    INSERT INTO reel.channel_items (channel, starts_at, parts)
    SELECT 'one', now() + n * interval '10 min', ARRAY[reel.cut('film')] FROM generate_series(1, 40) AS n;
    INSERT INTO reel.requests (status, reason, clip, grace_time)
    SELECT 'rejected', repeat('r', 1000), 'film', '0' FROM generate_series(1, 2000);
    SELECT reel.announce('test.long', n, jsonb_build_object('reason', repeat('e', 10000)))
    FROM generate_series(1, 200) AS n;
    SQL

my $body = document(operator => qr/test\.long/);
my $state = decode_json($body);

is_deeply(
    [
        map { scalar @$_ } $state->@{qw(programs slots requests rejections events)},
        $state->{channels}[0]{items}
    ],
    [100, 100, 50, 10, 50, 24],
    'lists are cut short'
);
is($state->{total}, 124, 'and say so');
unlike($body, qr/[^"]{301}/, 'as are texts');

done_testing();
