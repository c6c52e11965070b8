# What is promised, what is refused, and when. The counts come from arithmetic on the clip's rate.
use v5.36;

use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node('reel.buffer_pool' => '8MB', timezone => 'UTC');
my $db = connect_to($node);
my $file = make_heavy_clip(1_000_000, seconds => 4);

# With its packet headers, a second of the clip is between 1 and 1.25 Mb. The slow disk takes
# 200 ms for that and 100 ms to get there, so three streams fit, and four do not.
add_disk($db, array => 'slow', model => '(6000000, 10 ms, 100 ms)');
add_disk($db, array => 'fast');
add_disk($db, array => 'striped', model => '(6000000, 10 ms, 100 ms)') for 1 .. 4;
ingest($db, $file, $_, $_) for qw(slow fast striped);

my $noon = value_of($db, q{SELECT date_trunc('day', now()) + '36 hours'});

sub shifted ($instant, $span)
{
    return value_of($db, 'SELECT ?::timestamptz + ?::interval', $instant, $span);
}

sub cancel_all () { $db->do('SELECT reel.cancel(id) FROM reel.requests') }

# Asks until it is refused. Returns the number accepted, and the refusal.
sub fill ($clip, %arguments)
{
    for my $accepted (0 .. 100)
    {
        my $request = request($db, $clip, start_at => $noon, %arguments);
        return ($accepted, $request) if $request->{status} ne 'accepted';
    }
    return;
}

sub set_network_rate ($rate)
{
    $db->do("ALTER SYSTEM SET reel.network_rate = $rate");
    $node->reload;
    wait_for($db, 'SELECT network_rate = ? FROM reel.server', $rate);
}

subtest 'disk time' => sub {
    my ($accepted, $refusal) = fill('slow');

    is($accepted, 3, 'as many streams are accepted as Eq. 1 allows');
    like($refusal->{reason}, qr/disk time on disk 0 of array "slow"/, 'the refusal names the disk');
    is($refusal->{url}, undef, 'and has no address');
    is(request($db, 'fast', start_at => $noon)->{status}, 'accepted', 'another array has room');

    $db->do(q{SELECT reel.cancel(min(id)) FROM reel.requests WHERE status = 'accepted'});
    is((fill('slow'))[0], 1, 'a cancelled request makes room for one');
    cancel_all();
};

subtest 'striping' => sub {
    is((fill('striped'))[0], 3, 'streams that start together are on one disk together');
    is((fill('striped', deadline => shifted($noon, '3 s')))[0],
        9, 'each other phase of four disks takes as many');
    cancel_all();
};

subtest 'buffer memory' => sub {
    my ($unit, $ahead) = $db->selectrow_array(
        q{SELECT unit_memory, read_ahead_memory FROM reel.current_placements WHERE clip = 'fast'});
    my ($accepted, $refusal) = fill('fast');

    ok($unit >= 125_000 && $unit <= 200_000, 'a unit is a second of the clip, in whole pages');
    is(
        $accepted,
        int(8 * 2**20 / (2 * $unit + $ahead)),
        'each stream books two units and its read-ahead'
    );
    like($refusal->{reason}, qr/buffer memory \(reel\.buffer_pool\)/, 'the refusal names the pool');
    cancel_all();
    is(
        (fill('fast', start_at => shifted($noon, '0.5 s')))[0],
        int(8 * 2**20 / (3 * $unit + $ahead)),
        'or three, if it starts within a round'
    );
    cancel_all();
};

subtest 'outgoing bandwidth' => sub {
    set_network_rate(4_000_000);
    my ($accepted, $refusal) = fill('fast');

    is($accepted, 3, 'three streams of a little over 1 Mb/s fit into 4 Mb/s');
    like($refusal->{reason}, qr/bandwidth \(reel\.network_rate\)/, 'the refusal names the network');

    set_network_rate(500_000);
    is(request($db, 'fast')->{earliest_start}, undef, 'what never fits has no earliest start');
    set_network_rate(1_000_000_000);
    cancel_all();
};

subtest 'set times and deadlines' => sub {
    my $odd = shifted($noon, '1 hour 0.123456 s');
    is(request($db, 'slow', start_at => $odd)->{starts_at}, $odd, 'a set time is kept exactly');

    my (undef, $refusal) = fill('slow');
    my $earliest = $refusal->{earliest_start};
    my $sooner = $db->selectcol_arrayref(<<~'SQL', undef, $noon, $earliest);
        SELECT DISTINCT (reel.request('slow', start)).status
        FROM generate_series(?::timestamptz, ?::timestamptz - interval '1 s', '1 s') AS start
        SQL

    like($refusal->{reason}, qr/earliest start is \Q$earliest/, 'a refusal gives another start');
    is_deeply($sooner, ['rejected'], 'no round before it will do');
    is(
        request($db, 'slow', start_at => $noon, deadline => shifted($earliest, '-1 ms'))->{status},
        'rejected',
        'nor will a deadline just before it'
    );
    is(request($db, 'slow', start_at => $earliest)->{status}, 'accepted', 'that start does');
    is(request($db, 'slow', start_at => $noon, deadline => $_)->{starts_at},
        $earliest, "a deadline of $_ gets it")
        for $earliest, 'infinity';
    is(request($db, 'slow', start_at => shifted($noon, '-10 s'))->{status},
        'rejected', 'a stream that would run into the full rounds is refused');
    is(request($db, 'slow', start_at => shifted($noon, '-5 min'))->{status},
        'accepted', 'one that ends before them is not');
    like(value_of($db, q{SELECT reason FROM reel.request('fast', deadline => now())}),
        qr/deadline/, 'a deadline that leaves no time to read is refused');
    cancel_all();
};

subtest 'cancelling' => sub {
    my $clip = ingest($db, make_small_clip(seconds => 30, audio => undef), 'long', 'fast');
    my ($playing, $future) = (request($db, 'long'), request($db, 'long', start_at => $noon));
    my ($viewer, $waiter) = map { watch($_->{url}) } $playing, $future;

    $viewer->take(1000);
    fails_with(
        $db, 'a clip that is promised cannot be deleted',
        '55006',
        qr/"long" is booked/,
        q{DELETE FROM reel.clips WHERE name = 'long'}
    );
    fails_with($db, 'nor can its placement', '55006', qr/is booked/, 'DELETE FROM reel.placements');
    is($db->do('DELETE FROM reel.requests WHERE id = ?', undef, request($db, 'long')->{id}),
        1, 'a request can');
    cancel_all();
    cmp_ok(length $viewer->take->body, '<', $clip->{size}, 'the viewer is cut off');
    is($waiter->take->status, 404, 'one who was waiting is sent away');
    is(outcome_of($db, $playing), 'cancelled', 'the request stays cancelled');
    ok(wait_for($db, 'SELECT memory_used = 0 AND memory_booked = 0 FROM reel.server'),
        'its buffers are given back');
    is($db->do(q{DELETE FROM reel.clips WHERE name = 'long'}), 1, 'and the clip can go');
};

done_testing();
