# Admission policies on real requests. The counts come from the paper's rules, worked by hand.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node(timezone => 'UTC', 'reel.grace_time' => '1s');
my $db = connect_to($node);

# A read takes 120 ms and next to nothing for its bytes, so the disk carries 8 streams, and a half
# of it 4. Lengths of 10 and 40 s make two partitions, which meet at 20 s.
add_disk($db, model => '(100000000000, 1 ms, 120 ms)');
add_disk($db, array => 'other');
my %files =
    map { $_ => make_clip(seconds => $_, video => 'color=size=32x32:rate=5', audio => undef) } 10,
    40;
ingest($db, $files{10}, 'short', 'main');
ingest($db, $files{40}, 'long', 'main');
ingest($db, $files{10}, 'elsewhere', 'other');

my $noon = value_of($db, q{SELECT date_trunc('day', now()) + '36 hours'});

sub configure ($settings) { $db->do("UPDATE reel.disk_arrays SET $settings WHERE name = 'main'") }

sub start_afresh ($policy)
{
    $db->do('DELETE FROM reel.requests; DELETE FROM reel.popularities');
    $db->do('DELETE FROM reel.partitionings');
    configure("admission_policy = '$policy', admission_window = DEFAULT,"
            . 'shortest = NULL, longest = NULL');
}

# How many of some requests for a clip are accepted. They start some minutes after noon.
sub accepted ($clip, $count, $minutes = 0)
{
    return value_of($db, <<~'SQL', $clip, $noon, $minutes, $count);
        SELECT count(*) FILTER (WHERE r.status = 'accepted')
        FROM generate_series(1, $4::int) AS n,
             reel.request($1::text, $2::timestamptz + ($3::int + 0 * n) * interval '1 min') AS r
        SQL
}

sub rush ($minutes = 0)
{
    return join ' ', map { accepted($_, 9, $minutes) } qw(short long);
}

sub refusal ($clip) { return request($db, $clip, start_at => $noon) }

# Each partition's lengths, and its size and what is booked of it in tens of milliseconds.
sub partitions ()
{
    return rows_of($db, <<~'SQL', $noon);
        SELECT extract(epoch FROM at_least)::int, extract(epoch FROM shorter_than)::int,
               extract(epoch FROM bookable * 100)::int, extract(epoch FROM booked * 100)::int
        FROM reel.partitions_at(?) WHERE disk_array = 'main'
        SQL
}

sub replayed ($policy)
{
    return rows_of($db, <<~'SQL', $policy);
        SELECT count(*) FILTER (WHERE admitted), count(*) FILTER (WHERE admitted <> was_admitted)
        FROM reel.replay_admission(?) GROUP BY length ORDER BY length
        SQL
}

subtest 'WC, and the replay of its history' => sub {
    is_deeply(
        rows_of($db, 'SELECT disk_array, policy, partition FROM reel.partitions'),
        ['main auto 0', 'other auto 0'],
        'an array begins under auto, undivided'
    );
    start_afresh('wc');
    is_deeply(replayed('auto'), [], 'no history replays as nothing');
    is(rush(), '8 0', 'short requests take the whole disk');
    is_deeply(replayed('wc'), ['8 0', '0 0'], 'a replay under WC gives the same answers');
    is_deeply(replayed('dbp'), ['4 4', '4 4'], 'one under DBP lets four long ones in');
    is(value_of($db, q{SELECT count(*) FROM reel.replay_admission('wc', since => now())}),
        0, 'a replay keeps to its times');
};

subtest 'SBP' => sub {
    start_afresh('sbp');
    is(accepted('long', 9), 4, 'long requests keep to their half');
    like(
        refusal('long')->{reason},
        qr/^partition 1 of array "main" \(sbp, lengths from 00:00:20\) is full: 10\d.* ms/,
        'a refusal names the partition, and what it lacks'
    );
    is(accepted('short', 9), 4, 'short ones have the other');
    is_deeply(partitions(), ['- 20 50 48', '20 - 50 48'], 'the view shows both');
    is(accepted('elsewhere', 9), 9, 'another array has its own policy');
    $db->do(q{SELECT reel.cancel(min(id)) FROM reel.requests WHERE clip = 'long'});
    is(rush(), '0 1', 'a cancelled request makes room in its own partition');

    my $earliest = refusal('short')->{earliest_start};
    my $sooner = value_of($db, q{SELECT ?::timestamptz - interval '1 s'}, $earliest);
    is(request($db, 'short', start_at => $sooner)->{status},
        'rejected', 'nothing before the earliest start will do');
    is(request($db, 'short', start_at => $noon, deadline => 'infinity')->{starts_at},
        $earliest, 'a request with a deadline waits for it');
};

subtest 'DBP' => sub {
    start_afresh('dbp');
    is(rush(), '4 4', 'short requests keep to their half');
    start_afresh('dbp');
    is(accepted('long', 6), 6, 'long ones go on into it');
    is_deeply(partitions(), ['- 20 50 22', '20 - 50 50'], 'once their own is full');
    $db->do('SELECT reel.cancel(min(id)) FROM reel.requests');
    is_deeply(partitions(), ['- 20 50 22', '20 - 50 38'], 'each gives back what it took');
    is(rush(), '2 1', 'and the rest is taken accordingly');
    like(
        refusal('long')->{reason},
        qr/^partition 1 .* is full; not enough disk time on disk 0/,
        'when the whole disk is full, a refusal says both'
    );
};

subtest 'PBP' => sub {
    start_afresh('pbp_f1');
    is(accepted('short', 9), 8, 'with no history, and then only one length, it is WC');

    start_afresh('pbp_f1');
    $db->do(q{INSERT INTO reel.popularities VALUES ('short', 3), ('long', 1)});
    is(rush(), '6 2', 'f1 gives three quarters to three requests in four');
    configure(q{admission_policy = 'pbp_f2'});
    is(rush(10), '3 5', 'f2 gives them 30 parts in 70');
    $db->do(q{UPDATE reel.popularities SET popularity = 8 WHERE clip = 'short'});
    is(rush(20), '5 3', 'a new popularity counts at once');

    start_afresh('pbp_f1');
    configure('admission_window = 8');
    accepted('short', 8, 60);
    accepted($_, 1, 60) for qw(long short long long) x 2;
    accepted('long', 1, 60);
    is_deeply(partitions(), ['- 20 25 0', '20 - 75 0'], 'without any, the last requests decide');
    is(accepted('short', 3), 3, 'a quarter holds two, but the window moves on with each');
};

subtest 'programs come first' => sub {
    start_afresh('sbp');
    $db->do(
        q{INSERT INTO reel.programs (name, clip, period) VALUES ('a', 'short', '10 s'),
                                                                    ('b', 'long', '40 s')}
    );
    $db->do('SELECT reel.schedule()');
    is_deeply(partitions(), ['- 20 38 0', '20 - 38 0'], 'two programs leave six streams');
    is(rush(), '3 3', 'which are what is divided');
    $db->do('DELETE FROM reel.programs');
};

subtest 'odd lengths and rates' => sub {
    start_afresh('sbp');
    configure(q{shortest = '12 s', longest = '36 s'});
    is(rush(), '4 4', 'a length outside the range takes the nearest partition');
    configure(q{shortest = '10 s', longest = '10 s'});
    is(rush(10), '8 0', 'one length makes one partition');

    configure(q{shortest = '1 s', longest = '1000 s'});
    my $refusal = request($db, 'long');
    like($refusal->{reason}, qr/^partition 5 /, 'SBP refuses a rate above a tenth of the disk');
    is($refusal->{earliest_start}, undef, 'for ever');
    configure(q{admission_policy = 'dbp'});
    is(request($db, 'long')->{status}, 'accepted', 'DBP finds it in the partitions below');

    start_afresh('sbp');
    accepted('short', 4);
    like(
        value_of(
            $db, q{SELECT reason FROM reel.request(ARRAY[reel.cut('long', '0', '4 s')], ?)}, $noon
        ),
        qr/^partition 0 /,
        'a presentation goes by its own length'
    );
};

subtest 'changing the policy' => sub {
    start_afresh('wc');
    accepted('short', 7);
    my $playing = request($db, 'short');

    for my $policy (qw(auto pbp_f1 pbp_f2 dbp sbp))
    {
        configure("admission_policy = '$policy'");
        is(value_of($db, 'SELECT count(*) FROM reel.bookings WHERE request IS NOT NULL'),
            8, "$policy keeps every accepted request");
    }
    is_deeply(partitions(), ['- 20 50 84', '20 - 50 0'], 'a partition may then be overfull');
    is(rush(), '0 1', 'but the disk never is');
    $db->do('SELECT reel.cancel(?)', undef, $playing->{id});
};

subtest 'auto' => sub {
    start_afresh('auto');
    is(accepted('short', 8, -10 * $_) + accepted('long', 8, 5 - 10 * $_), 16, 'what fits is taken')
        for 1 .. 2;
    is(value_of($db, 'SELECT count(*) FROM reel.partitionings'), 0, 'and nothing is learned');

    start_afresh('auto');
    is(rush(0), '8 0', 'the first rush goes as under WC');
    is(rush(10), '8 0', 'so does the second');
    is(rush(20), '1 7', 'by the third, holding back has paid');
    like(refusal('short')->{reason}, qr/^partition 0 .*auto/, 'a refusal names its partition');
    $db->do('DELETE FROM reel.requests WHERE id = (SELECT max(id) FROM reel.requests)');
    is_deeply(replayed('auto'), ['17 0', '7 0'], 'the simulator gives every answer alike');

    configure('admission_window = 16');
    accepted('short', 1, 30 + $_) for 1 .. 17;
    is(accepted('short', 8, 60), 8, 'once the rushes have left the window, it is WC again');
    is(value_of($db, 'SELECT count(*) FROM reel.partitionings'), 0, 'and stops learning');
};

subtest 'bad input' => sub {
    my ($state, $text) = error_of($db, sub { configure(q{admission_policy = 'fifo'}) });

    like(
        "$state $text",
        qr/^22023 .*"fifo".*'wc', 'sbp', 'dbp', 'pbp_f1', 'pbp_f2', 'auto'/s,
        'an unknown policy lists the valid ones'
    );
    is((error_of($db, sub { configure($_) }))[0], '23514', "$_ is refused")
        for 'admission_window = 0', q{shortest = '1 s'}, q{shortest = '0', longest = '1 s'},
        q{shortest = '2 s', longest = '1 s'}, q{shortest = '1 s', longest = '1 mon'};
    is((error_of($db, sub { $db->do("INSERT INTO reel.popularities VALUES ('long', $_)") }))[0],
        '23514', "so is a popularity of $_")
        for -1, q{'NaN'};
    fails_with($db, 'a replay needs an array',
        '42704', qr/"none"/, q{SELECT reel.replay_admission('wc', 'none')});
};

done_testing();
