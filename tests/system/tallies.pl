# The ledger's running sums agree with its reservations, whatever transactions do.
use v5.36;

use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node(log_statement => 'none');
my ($db, $other) = map { connect_to($node) } 1, 2;

# Reads of 9.9 ms: a hundred fit into a second, on each of two disks.
add_disk($db, model => '(100000000000, 1 ms, 9.9 ms)') for 1, 2;
$db->do(q{UPDATE reel.disk_arrays SET admission_policy = 'wc'});
ingest($db, make_clip(seconds => 20, video => 'color=size=32x32:rate=5', audio => undef), 'film');

# Lanes that start here cross from one page of tallies into the next.
my $noon = (int(time / 512) + 200) * 512 - 15;

# How many of some requests are accepted. They start in turn in the seconds of a span.
sub accepted ($connection, $count, $span = 2)
{
    return value_of($connection, <<~'SQL', $count, $noon, $span);
        SELECT count(*) FILTER (WHERE r.status = 'accepted')
        FROM generate_series(1, $1::int) AS n,
             reel.request('film', to_timestamp($2::bigint + n % $3::int)) AS r
        SQL
}

sub cancel ($connection, $count)
{
    $connection->do(<<~'SQL', undef, $count);
        SELECT reel.cancel(id)
        FROM (SELECT id FROM reel.requests WHERE status = 'accepted' ORDER BY id LIMIT ?) AS first
        SQL
}

sub sums_agree ($connection, $name)
{
    return is_deeply(
        rows_of($connection, <<~'SQL', $noon),
            SELECT id, round, load
            FROM reel.resources, generate_series($1::bigint - 5, $1::bigint + 100) AS round,
                 reel.peak_load(reel.booked(int8range(round, round + 1)), id, round, round + 1) AS load
            WHERE load <> 0 ORDER BY 1, 2
            SQL
        rows_of($connection, <<~'SQL'), $name);
            SELECT d.resources[step % cardinality(d.resources) + 1], d.first_round + step, sum(d.amount)
            FROM reel.reservations AS r, LATERAL (SELECT (r.demand).*) AS d,
                 generate_series(0, d.steps - 1) AS step
            GROUP BY 1, 2 ORDER BY 1, 2
            SQL
}

is(accepted($db, 210), 200, 'the disks take what fits, and no more');
ok(value_of($db, 'SELECT count(*) < 100 FROM reel.untallied'), 'most of which is tallied');
sums_agree($db, 'the sums are those of the reservations');

cancel($db, 60);
$db->begin_work;
$db->do('SAVEPOINT attempt');
is(accepted($db, 70), 60, 'what is released can be booked again');
$db->do('ROLLBACK TO attempt');
sums_agree($db, 'a rollback to a savepoint undoes the tallying');

is(accepted($db, 60), 60, 'and frees the room');
$other->do(q{SET lock_timeout = '5 s'});
cancel($other, 50);
is(accepted($db, 60), 50, 'a release does not wait for the holder of the ledger, who sees it');
$db->rollback;
sums_agree($db, 'that release outlasts the rollback of the one who tallied it');

$other->do('BEGIN ISOLATION LEVEL REPEATABLE READ');
cancel($other, 40);
is(accepted($db, 120), 110, 'an uncommitted release frees nothing');
sums_agree($other, 'an old snapshot keeps its own sums');
$other->do('COMMIT');
cancel($db, 100);
accepted($db, 80, 37);
$db->do('UPDATE reel.reservations SET demand.steps = 9 WHERE booking % 3 = 0');
sums_agree($db, 'the sums follow reservations that are cut short');

my $dump = new_folder() . '/dump.sql';
output_of('pg_dump', '-f', $dump, $node->connstr('postgres'));
$db->do('CREATE DATABASE copy');
output_of(qw(psql -X -v ON_ERROR_STOP=1 -f), $dump, $node->connstr('copy'));
my $sums =
      'SELECT reel.lock_ledger(); SELECT reel.peak_load(reel.booked(r), -1, lower(r), upper(r))'
    . " FROM int8range($noon, $noon + 100) AS r";
is(
    $node->safe_psql('copy', $sums),
    $node->safe_psql('postgres', $sums),
    'a restore makes them again'
);

cancel($db, 1000);
$db->do('SELECT reel.lock_ledger()');
is(value_of($db, 'SELECT count(*) FROM reel.tallies'), 0, 'with nothing booked, no tally is left');
fails_with($db, 'reservations cannot be truncated',
    '0A000', qr/truncate/, 'TRUNCATE reel.reservations');

done_testing();
