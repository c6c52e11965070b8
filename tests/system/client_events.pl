# reel events misses nothing and doubles nothing, whatever happens to its connection.
use v5.36;

use IPC::Run;
use Reel::Client;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

sub announce ($event, $count)
{
    $db->do('SELECT reel.announce(?, n) FROM generate_series(1, ?) AS n', undef, $event, $count);
}

sub publish ($event, $count)
{
    announce($event, $count);
    wait_for($db, 'SELECT count(*) = 0 FROM reel.unnumbered_events');
}

sub restart ($mode)
{
    $db->disconnect;
    $node->stop($mode);
    $node->start;
    $db = connect_to($node);
}

sub start_following (@arguments)
{
    my $run = start_reel('events', @arguments);

    wait_for_text($run, err => qr/following events after \d+/);
    return $run;
}

sub seqs_of ($run)
{
    return [map { $_->{seq} } json_lines($run)];
}

sub seqs_where ($condition)
{
    return $db->selectcol_arrayref("SELECT seq FROM reel.events WHERE $condition ORDER BY seq");
}

use_client_with($node, 'listener', 'reel_scheduler');
publish('test.earlier', 3);
my $all = start_following('--json');
my $some = start_following(qw(--json --count 3 test.absent tes));

publish('test.live', 2);
wait_for_text($all, out => qr/test\.live.*\n.*test\.live/);

# It is locked out while more happens than it reads at once.
$db->do('ALTER ROLE listener NOLOGIN');
restart('fast');
publish('test.absent', 2500);
publish('request.accepted', 1);
wait_for_text($all, err => qr/"listener" is not permitted to log in/);
$db->do('ALTER ROLE listener LOGIN');
wait_for_text($all, out => qr/"id": 2500,/);
is(ending_of($some)->{code}, 0, '--count ends it');
is_deeply(seqs_of($some), [seqs_where(q{event = 'test.absent'})->@[0 .. 2]], 'names choose events');

announce('test.before_crash', 50);
restart('immediate');
for my $round (1 .. 5)
{
    announce('test.racing', 20);
    $db->do(q{SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'listener'});
    announce('test.racing', 20);
    wait_for($db, q{SELECT true FROM pg_stat_activity WHERE usename = 'listener'});
}
publish('test.last', 1);
wait_for_text($all, out => qr/test\.last/);
$all->{harness}->signal('TERM');
is_deeply(
    seqs_of(ending_of($all)),
    seqs_where(q{event NOT IN ('test.earlier', 'request.accepted')}),
    'it has each event that its role may see once, in order, over a restart, a crash and cuts'
);
like($all->{err}, qr/connection was lost/, 'and tells of each loss');

my ($seq) = seqs_where(q{event = 'test.racing'})->@[-2];
is_deeply(
    seqs_of(reel(qw(events --json --no-follow --after), $seq)),
    seqs_where("seq > $seq"),
    '--after goes on from an earlier run'
);
like(
    reel(qw(events --no-follow --count 1 test))->{out},
    qr/\A1  \d{4}-\d\d-\d\d [\d:]+[+-][\d:]+  test\.earlier 1\n\z/,
    'without --json an event is a line of text'
);

my @pipeline = ('bash', '-c', '"$@" | head -1; echo "${PIPESTATUS[0]}"', 'bash');
IPC::Run::run([@pipeline, reel_command(qw(events -q --after), $seq)],
    \undef, '>&', \my $piped, IPC::Run::timeout(60));
like($piped, qr/\A.*test\.racing 20\n141\n\z/, 'a closed pipe ends it quietly, with no new event');

done_testing();
