# The workers come back when they are stopped, and get in the way of no other command.
use v5.36;

use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $film = make_small_clip(seconds => 8);
my $spot = make_small_clip(seconds => 1);

add_disk($db);
ingest($db, $film, 'film');
ingest($db, $spot, 'spot');

sub pid_of ($role)
{
    return wait_until("the $role runs", sub { worker_pid($node, $role) });
}

sub send_sigterm ($pid) { kill TERM => $pid }
sub terminate ($pid) { $db->do('SELECT pg_terminate_backend(?)', undef, $pid) }

sub stop_and_await ($stop, @roles)
{
    my %before = map { $_ => pid_of($_) } @roles;

    $stop->($_) for values %before;
    wait_until("the $_ is back", sub { pid_of($_) != $before{$_} }) for @roles;
    return 1;
}

sub plays ($request, $name)
{
    ok(watch($request->{url})->take->body eq rendition_of($db, $request->{clip}), $name);
}

my $commits = q{SELECT xact_commit FROM pg_stat_database WHERE datname = current_database()};
my $commits_before = value_of($db, $commits);
$db->do('SELECT pg_sleep(3)');
cmp_ok(value_of($db, $commits) - $commits_before, '<', 100, 'idle workers do not spin');

my $running = request($db, 'film');
my $viewer = watch($running->{url})->take(1000);
ok(stop_and_await(\&terminate, qw(conductor mover converter jukebox scribe)),
    'workers return after pg_terminate_backend');

kill TERM => pid_of('conductor');
wait_until('the conductor is gone', sub { !worker_pid($node, 'conductor') });
plays(request($db, 'spot'), 'a request that is made while the conductor is away plays');
ok($viewer->take->body eq rendition_of($db, 'film'), 'a stream outlives two conductors');
is(outcome_of($db, $running), 'finished', 'and its end is recorded');

$running = request($db, 'film');
$viewer = watch($running->{url})->take(1000);
wait_for($db, q{SELECT status = 'playing' FROM reel.requests WHERE id = ?}, $running->{id});
my $booked = request($db, 'spot', start_at => value_of($db, q{SELECT now() + '3 s'}));
ok(stop_and_await(\&send_sigterm, qw(streamer)), 'the streamer returns after SIGTERM');
wait_for($db, q{SELECT true FROM reel.events WHERE event = 'request.interrupted'});
$viewer = watch($running->{url});
plays($booked, 'a request that had not begun plays');
$viewer->take;
is(outcome_of($db, $running), 'finished', 'and one that it cut off goes on');

# A pointer that a worker had left would now lead into a process that has gone, or to a backend.
my @roles = qw(streamer conductor mover converter jukebox scribe);
my %old = map { $_ => pid_of($_) } @roles;
kill TERM => values %old;
wait_until("the old $_ is gone", sub { (worker_pid($node, $_) // 0) != $old{$_} }) for @roles;
my @sessions = map { connect_to($node) } @roles;
$_->do(q{SELECT reel.announce('test', 0), * FROM reel.server LEFT JOIN reel.streams ON true})
    for @sessions;
pid_of($_) for @roles;
my $job = value_of($db, q{SELECT id FROM reel.queue_ingest(?, 'queued')}, $spot);
is(outcome_of_job($db, $job),
    'finished', 'when all restart at once, nothing of the old ones is used');
plays(request($db, 'queued'), 'and the new ones find each other');

$db->do(q{SET statement_timeout = '1 min'});
$db->do('CREATE DATABASE other');
is((error_of($db, sub { $db->do('DROP DATABASE other') }))[0],
    '00000', 'DROP DATABASE does not hang');

my $size = ingest($db, make_small_clip(seconds => 30, audio => undef), 'long')->{size};
$viewer = watch(request($db, 'long')->{url})->take(1000);
$db->do('DROP EXTENSION pg_reel');
cmp_ok(length $viewer->take->body, '<', $size, 'DROP EXTENSION ends the streams');

# The new rows get the ids that the old ones had.
$db->do('CREATE EXTENSION pg_reel');
add_disk($db);
ingest($db, $spot, 'anew');
plays(request($db, 'anew'), 'the extension serves when it is created again');
is_deeply([slurp_file($node->logfile) =~ /(terminated by signal.*|ERROR: .*)/g],
    [], 'none of this crashed a process or logged an error');

# PostgreSQL's own logical replication launcher takes one, so the scribe alone is left out.
my $logged = -s $node->logfile;
$node->append_conf('postgresql.conf', "max_worker_processes = 6\nlog_statement = none");
$node->restart;
$db = connect_to($node);
$db->do('SELECT pg_sleep(5)');
my $log = slurp_file($node->logfile, $logged) =~ s/.*database system is shut down\n//sr;
is(scalar(() = $log =~ /max_worker_processes/g), 1, 'too few workers are one message');
$log =~ s/.*pg_reel is listening.*\n//;
is($log =~ s/.*ready to accept connections\n//sr, '', 'after which the log is silent');

done_testing();
