# Each stated limit refuses the newcomer at once, and leaves those who are watching alone.
use v5.36;

use Reel::Channel;
use Reel::Monitoring;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Socket qw(MSG_DONTWAIT MSG_NOSIGNAL);
use Test::More;
use Time::HiRes qw(sleep time);

my $node = start_node('reel.client_timeout' => '2 s');
my $db = connect_to($node);

add_disk($db);
add_tiny_profile($db);
add_colour($db, 'red');
add_channel($db, 'one', ['red']);

my ($url, $playlist) = map { address_of($db, 'one', $_) } qw(url hls_url);
my $bystander = tune_in($db, 'one');
my $nowhere = base_url($node) . '/nothing';

sub status_of ($address, @from) { return watch($address, @from)->take(12)->status }

# The streamer has had the signal by the time that a backend has.
sub configure ($name, $value)
{
    $db->do("ALTER SYSTEM SET $name = $value");
    $node->reload;
    wait_for($db, 'SELECT abs(setting::float8 / ? - 1) < 0.001 FROM pg_settings WHERE name = ?',
        $value, $name);
    status_of($nowhere);
}

subtest 'slow clients' => sub {
    for my $opening ("GET /nothing HTTP/1.1\r\n", "PUT /recordings/x.ts HTTP/1.1\r\n")
    {
        my $socket = open_socket($url)->put($opening)->{socket};

        ok(wait_until('it is closed', sub { !send $socket, "A: b\r\n", MSG_NOSIGNAL }, 12),
            'headers that drip are cut off');
        is(open_socket($url)->put($opening . 'A: ' . 'b' x 17_000)->take(12)->status,
            400, 'and long ones are refused');
    }
    is(open_socket($url)->put("GET / HTTP/1.1\r\nContent-Length: 1\r\n\r\nx")->take(12)->status,
        413, 'so is a body');
    is(open_socket($url)->put("GET /nothing HTTP/1.1\r\n\r\n")->take->status,
        404, 'a connection that is kept alive in silence is closed');

    my ($talker, $sent, $until) = (tune_in($db, 'one'), 0, time + 1);
    $sent += send($talker->{socket}, 'x' x 65_536, MSG_DONTWAIT) // !sleep 0.01 while time < $until;
    cmp_ok($sent, '<', 16e6, 'what a viewer goes on sending is left in its socket');
};

subtest 'viewers a token' => sub {
    my ($crowded, $other) = map { request($db, 'red', start_at => 'tomorrow 12:00') } 1 .. 2;
    my @waiting = map { watch($_->{url}) } ($crowded) x 8, $other;

    is(status_of($crowded->{url}), 429, 'the ninth who waits with one token is refused');
    $db->do('SELECT reel.cancel(id) FROM reel.requests');
    is_deeply([map { $_->take->status } @waiting], [(404) x 9], 'and the others waited on');
};

subtest 'connections' => sub {
    configure('reel.max_connections', 4);
    my @viewers = map { tune_in($db, 'one') } 1 .. 3;

    is(status_of($url), 503, 'one too many is refused');
    is(open_socket($url)->take->status, 503, 'before it has asked for anything');
    pop @viewers;
    ok(wait_until('there is room', sub { status_of($url) == 200 }), 'until another leaves');
    configure('reel.max_connections', 100);
    ok(await_metric($node, 'refused_connections_total', sub { $_ >= 2 }), 'refusals are counted');
};

subtest 'connections from one address' => sub {
    my @viewers = map { watch($url, '127.0.0.4')->take(1000) } 1 .. 2;

    configure('reel.max_connections_per_address', 2);
    is(status_of($url, '127.0.0.4'), 429, "one too many is refused, at try $_") for 1 .. 2;
    is(status_of($url, '127.0.0.5'), 200, 'another address is served');
    pop @viewers;
    ok(wait_until('there is room', sub { status_of($url, '127.0.0.4') == 200 }),
        'and so is that one, once it has closed a connection');
    configure('reel.max_connections_per_address', 100);
};

sub latest_segment ()
{
    my ($name) = watch($playlist, '127.0.0.2')->take->body =~ /(\S+\.ts)\n\z/;
    return $playlist =~ s{[^/]+$}{$name}r;
}

sub wait_for_viewers ($count)
{
    return wait_for($db, q{SELECT viewers = ? FROM reel.streams WHERE channel = 'one'}, $count);
}

subtest 'bandwidth' => sub {
    my $rate = value_of($db, 'SELECT network_booked FROM reel.server');

    configure('reel.network_rate', 4 * $rate);
    wait_for_viewers(1);
    my $second = tune_in($db, 'one');
    my $segment = latest_segment();

    is(status_of($segment, '127.0.0.2'), 200, "HLS viewer $_ at one address is served") for 1 .. 2;
    is(status_of($segment, '127.0.0.2'), 503, 'but not a third, for whom there is no bandwidth');
    is(status_of($_, '127.0.0.3'), 503, 'nor a newcomer elsewhere') for $url, $playlist, $segment;

    my $next = wait_until('a segment follows', sub { (latest_segment() =~ s/\Q$segment\E//r) });
    is(status_of($next, '127.0.0.2'), 200, "HLS viewer $_ goes on") for 1 .. 2;
    ok(wait_for_viewers(2), 'those who stop fetching are forgotten');

    my @late = map { tune_in($db, 'one') } 1 .. 2;
    is_deeply([map { $_->status } @late], [200, 200], 'and others get their places');

    request($db, 'red');
    is($late[1]->take->status, 200, 'the latest viewer is dropped when a booking needs its place');
    ok(record($_, time), 'and an earlier one is not') for $second, $late[0];

    my $samples = await_metric($node, 'dropped_viewers_total{reason="bandwidth"}', 1);
    is($samples->{refused_viewers_total}, 4, 'those who were refused or dropped are counted');
};

my $now = time;
is_deeply(decode(record($bystander, $now), $now)->{faults}, [], 'the first viewer noticed nothing');

subtest 'history' => sub {
    my $future = request($db, 'red', start_at => 'tomorrow 12:00');
    my $then = value_of($db, 'SELECT now()');
    my $old = <<~'SQL';
        SELECT concat_ws(' ', (SELECT count(*) > 0 FROM reel.events WHERE happened_at < $1),
                              (SELECT count(*) > 0 FROM reel.as_run WHERE ended_at < $1),
                              (SELECT count(*) > 0 FROM reel.requests WHERE status = 'cancelled'))
        SQL

    is(value_of($db, $old, $then), 't t t', 'events, the as-run log and requests are kept');
    configure('reel.keep_history', 1);
    ok(wait_for($db, "SELECT ($old) = 'f f f'", $then), 'until their time is up');
    is(value_of($db, 'SELECT status FROM reel.requests WHERE id = ?', $future->{id}),
        'accepted', 'a request that is still to play stays');
};

done_testing();
