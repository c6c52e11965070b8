# Transactions that book at the same time never promise more than there is.
use v5.36;

use DBD::Pg qw(:async);
use List::Util qw(any);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

use constant { RACERS => 32, ROOM => 10 };

my $node = start_node(max_connections => 50);
my $db = connect_to($node);

# Reads of 95 ms and a little transfer: ten fit into a second, and eleven do not.
add_disk($db, model => '(1000000000, 1 ms, 95 ms)');
ingest($db, make_small_clip(seconds => 2), 'film');

sub booked () { return value_of($db, 'SELECT count(*) FROM reel.reservations') }

sub cancel_all () { $db->do('SELECT reel.cancel(id) FROM reel.requests') }

# Each connection asks until it has an answer. Returns how many got each.
sub race ($start, @racers)
{
    my $query = "SELECT status FROM reel.request('film', '$start', confirm_within => '5 min')";
    my @asking = map { [$_, $_->prepare($query, { pg_async => PG_ASYNC })] } @racers;
    my %answers;

    $_->[1]->execute for @asking;
    while (my $racer = shift @asking)
    {
        my ($connection, $statement) = @$racer;
        my ($state) = error_of($connection, sub { $connection->pg_result });

        if ($state eq '40001')
        {
            $statement->execute;
            push @asking, $racer;
            next;
        }
        $answers{ $state eq '00000' ? $statement->fetchall_arrayref->[0][0] : $state }++;
    }
    return \%answers;
}

my $later = value_of($db, q{SELECT date_trunc('second', now()) + '1 hour'});
my @racers = map { connect_to($node) } 1 .. RACERS;

for my $level ('read committed', 'repeatable read', 'serializable')
{
    $_->do("SET default_transaction_isolation = '$level'") for @racers;
    is_deeply(
        race($later, @racers),
        { accepted => ROOM, rejected => RACERS - ROOM },
        "32 racers for room for 10 get exactly 10 under $level"
    );
    cancel_all();
}
is(booked(), 0, 'cancelling frees every reservation');

my $other = connect_to($node);

$other->do('BEGIN ISOLATION LEVEL REPEATABLE READ');
$other->do('SELECT count(*) FROM reel.reservations');
request($db, 'film', start_at => $later) for 1 .. ROOM;
is((error_of($other, sub { request($other, 'film', start_at => $later) }))[0],
    '40001', 'a snapshot from before the disk filled up cannot book it');
$other->do('ROLLBACK');
cancel_all();

$other->begin_work;
my @undone = map { request($other, 'film') } 1 .. ROOM;
my $asked = time;
my $impatient = request($db, 'film', confirm_within => '300 ms');

like(
    "$impatient->{status}: $impatient->{reason}",
    qr/^rejected: .*confirm_within/,
    'a caller does not outwait confirm_within for an open booking'
);
cmp_ok(time - $asked, '>=', 0.3, 'but does wait that long');
is(value_of($db, 'SHOW lock_timeout'), '0', 'and keeps its own lock_timeout');
is(watch($undone[0]{url})->take->status, 404, 'an uncommitted request does not stream');
$other->rollback;
is(watch($undone[0]{url})->take->status, 404, 'nor does one that was rolled back');
is(booked(), 0, 'which holds nothing');

$other->begin_work;
$other->do('SAVEPOINT attempt');
@undone = map { request($other, 'film') } 1 .. ROOM;
$other->do('ROLLBACK TO attempt');
is(request($db, 'film', start_at => $later, confirm_within => '5 s')->{status},
    'accepted', 'a rollback to a savepoint lets others book');
my $kept = request($other, 'film');
$other->commit;
is(watch($undone[0]{url})->take->status, 404, 'a request undone that way does not stream');
ok(watch($kept->{url})->take->body eq rendition_of($db, 'film'), 'the one that took its room does');
is(
    value_of(
        $db, 'SELECT count(*) FROM reel.events WHERE id = ? AND event ~ ?',
        $undone[0]{id}, '^request'
    ),
    0,
    'nothing was announced of the undone one'
);
cancel_all();

$other->do(q{SET reel.grace_time = '1 s'});
$other->begin_work;
my $stale = request($other, 'film');
wait_until('its grace time is over', sub { time > $stale->{grace_ends} });
fails_with($other, 'a commit after the grace time fails', '40001', qr/too late/, 'COMMIT');
is(booked(), 0, 'and holds nothing');

# A busy machine may miss that last second, so there are several attempts.
sub plays_after_a_last_second_commit ()
{
    $other->begin_work;
    my $request = request($other, 'film');
    wait_until('its last second begins', sub { time > $request->{grace_ends} - 0.9 });
    return eval { $other->commit }
        && watch($request->{url})->take->body eq rendition_of($db, 'film');
}
ok((any { plays_after_a_last_second_commit() } 1 .. 5), 'a commit just within it is honoured');

done_testing();
