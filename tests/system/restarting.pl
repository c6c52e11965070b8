# Clips and promises outlast a restart, a crash, and a dump and restore.
use v5.36;

use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node('reel.grace_time' => '2 min');
my $db = connect_to($node);
my $film = make_small_clip(seconds => 2);

add_disk($db, capacity => '1 MB');
ingest($db, $film, 'film');
my $bytes = rendition_of($db, 'film');

sub request_in ($span)
{
    return request($db, 'film', start_at => value_of($db, 'SELECT now() + ?', $span));
}

sub plays ($request, $name)
{
    $db->do('SELECT reel.require_server()');
    ok(watch($request->{url})->take->body eq $bytes, $name);
}

# A request whose grace time ends a second after its start.
sub request_briefly ()
{
    $db->do(q{SET reel.grace_time = '1 s'});
    my $request = request_in('3 s');
    $db->do('RESET reel.grace_time');
    return $request;
}

sub wait_out ($request)
{
    wait_until('its time is over', sub { time > $request->{grace_ends} + 1 });
}

my ($kept, $missed) = (request_in('4 s'), request_briefly());
$node->stop;
wait_out($missed);
$node->start;
$db = connect_to($node);
plays($kept, 'a request outlasts a restart');
like(outcome_of($db, $missed), qr/^failed: .*not running/, 'one whose time went by says so');

my $unfinished = connect_to($node);
my $free = value_of($db, 'SELECT free FROM reel.disks');
$unfinished->do('BEGIN');
ingest($unfinished, $film, 'lost');
$kept = request_in('3 s');
$node->stop('immediate');
$node->start;
$db = connect_to($node);
plays($kept, 'a request outlasts a crash');
is(value_of($db, 'SELECT free FROM reel.disks'),
    $free, 'an ingest that it cut short holds no space');

outcome_of($db, $kept);
($kept, $missed) = (request_in('4 s'), request_briefly());
my $distant = request_in('1 day');
my $dump = new_folder() . '/dump.sql';
my $ledger =
    "SELECT array_agg(r ORDER BY r)::text FROM reel.reservations AS r JOIN reel.bookings AS b
              ON b.id = r.booking WHERE b.request = $distant->{id}";
my $booked = value_of($db, $ledger);

$node->command_ok(['pg_dump', '-f', $dump, 'postgres'], 'pg_dump saves the tables');
$node->stop;
wait_out($missed);

# A large restore takes its time, and the workers look at the tables between its statements.
my $restored = new_node('reel.port' => $node->{reel_port});
$restored->start;
my $slowly = slurp_file($dump) =~ s/^\\\.\n\K/SELECT pg_catalog.pg_sleep(0.2);\n/mgr;
my ($failure, undef, $errors) = $restored->psql('postgres', $slowly);
is($failure, 0, 'another cluster restores them') or diag $errors;

$db = connect_to($restored);
plays($kept, 'and keeps their promises');
like(outcome_of($db, $missed), qr/^failed: .*not running/, 'or says that it could not');
is(value_of($db, $ledger), $booked, 'the ledger is the same');
ingest($db, $film, 'again');
my $new = request($db, 'again');
ok(
    wait_for(
        $db, q{SELECT seq = (SELECT max(seq) FROM reel.events WHERE event = 'request.accepted')
                   FROM reel.events WHERE event = 'request.accepted' AND id = ?}, $new->{id}
    ),
    'new clips, requests and events follow the old'
);

done_testing();
