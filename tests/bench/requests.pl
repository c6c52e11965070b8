# reel.request from 8 connections: beside pgbench on one hot row, and with few bookings and many.
# Films of ten minutes are booked at random seconds of one hour, a day ahead, so each request
# overlaps a third of the bookings. FSYNC=off leaves out the wait for the log on both sides.
use v5.36;

use DBD::Pg qw(:async);
use Reel::Bench;
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

use constant { CONNECTIONS => 8, FEW => 100, SECONDS => 3 };

my $many = $ENV{BOOKINGS} // 100_000;
my $film = make_clip(seconds => 600, video => 'color=size=32x32:rate=5', audio => undef);
my $noon = 86_400 + int time;

sub request_at ($second)
{
    return "SELECT url FROM reel.request('film', to_timestamp($noon + $second))";
}

sub settle ($db)
{
    wait_for($db, 'SELECT NOT EXISTS (SELECT FROM reel.changed_bookings)');
    wait_for($db, 'SELECT NOT EXISTS (SELECT FROM reel.unnumbered_events)');
}

# The bookings are entered as reel.request would enter them, without the look for room.
sub start_server ($bookings)
{
    my $node = start_node(
        'reel.buffer_pool' => '16GB',
        'reel.network_rate' => 20_000_000_000,
        shared_buffers => '256MB',
        max_wal_size => '1GB',
        max_connections => 30,
        fsync => $ENV{FSYNC} // 'on',
        log_statement => 'none'
    );
    my $db = connect_to($node);

    add_disk($db, model => '(10000000000, 1 ms, 0.01 ms)') for 1 .. 4;
    ingest($db, $film, 'film');
    $db->do(<<~'SQL', undef, $noon, $bookings);
        WITH made AS (
            INSERT INTO reel.requests (status, clip, length, grace_time, token, starts_at, join_by)
            SELECT 'accepted', 'film', '10 min', '10 s', gen_random_uuid(), start, start + '10 s'
            FROM (SELECT to_timestamp(? + floor(random() * 3600))
                  FROM generate_series(1, ?)) AS starts (start)
            RETURNING id, starts_at)
        SELECT count(reel.book_lane(made.id, lane, ARRAY[(p.id, NULL, NULL)::reel.lane_part],
                                    reel.plain_start(lane, starts_at)))
        FROM made, reel.placements AS p, reel.clip_lane(p.id, '70 s', false) AS lane
        SQL
    $db->do('SELECT reel.lock_ledger()');
    settle($db);
    $db->do($_) for 'VACUUM ANALYZE', 'CHECKPOINT';
    return {
        node => $node,
        db => $db,
        last_id => value_of($db, 'SELECT max(id) FROM reel.requests'),
        clients => [map { connect_to($node) } 1 .. CONNECTIONS]
    };
}

sub cancel_new_requests ($server)
{
    my $db = $server->{db};

    $server->{refused} +=
        value_of($db, q{SELECT count(*) FROM reel.requests WHERE id > ? AND status = 'rejected'},
        $server->{last_id});
    $db->do('DELETE FROM reel.requests WHERE id > ?', undef, $server->{last_id});
    $db->do('SELECT reel.lock_ledger()');
    settle($db);
}

# They come 96 at a time and are then taken back, so that a small ledger stays small.
sub time_requests ($server)
{
    my ($seconds, $count) = (0, 0);

    for (1 .. 5)
    {
        my $began = time;

        for (1 .. 12)
        {
            $_->do(request_at(int rand 3600), { pg_async => PG_ASYNC }) for $server->{clients}->@*;
            $count += $_->pg_result for $server->{clients}->@*;
        }
        $seconds += time - $began;
        cancel_new_requests($server);
    }
    return { ms => 1000 * $seconds / $count };
}

sub pgbench ($server, $script)
{
    my $path = new_folder() . '/script.sql';

    write_file($path, "\\set second random(0, 3599)\n$script");
    my ($rate) = output_of(qw(pgbench -n -M prepared -c),
        CONNECTIONS, '-T', SECONDS, '-f', $path, $server->{node}->connstr('postgres')) =~
        /^tps = ([\d.]+)/m;
    return { rate => $rate };
}

my ($small, $large) = map { start_server($_) } FEW, $many;
my (@few, @many, @ours, @theirs);

$large->{db}->do(<<~'SQL');
    CREATE TABLE hot AS SELECT 0::bigint AS turn;
    CREATE TABLE history (id bigserial PRIMARY KEY, second int, at timestamptz DEFAULT now())
    SQL

time_requests($_) for $small, $large;
for (runs())
{
    push @few, time_requests($small);
    push @many, time_requests($large);
}
for (runs())
{
    push @theirs, pgbench($large, <<~'SQL');
        BEGIN;
        UPDATE hot SET turn = turn + 1;
        INSERT INTO history (second) VALUES (:second);
        COMMIT;
        SQL
    push @ours, pgbench($large, request_at(':second'));
    settle($large->{db});
}
cancel_new_requests($large);

note 'ms a request with ', FEW, ' bookings: ', spread(map { $_->{ms} } @few);
note "ms a request with $many bookings: ", spread(map { $_->{ms} } @many);
note 'thousands a second, pgbench: ', spread(map { $_->{rate} / 1000 } @theirs);
note 'thousands a second, reel.request: ', spread(map { $_->{rate} / 1000 } @ours);
is($small->{refused} + $large->{refused}, 0, 'every request was accepted');
judge("time with $many bookings over that with " . FEW, '<=', 2, ratios('ms', \@many, \@few));
judge('rate of reel.request over that of pgbench', '>=', 0.33, ratios('rate', \@ours, \@theirs));

done_testing();
