# Channels and programs go back on air by themselves in a cluster that restores their dump.
use v5.36;

use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node(timezone => 'UTC');
my $db = connect_to($node);

sub restore_elsewhere ($what)
{
    my $dump = new_folder() . '/dump.sql';
    my $ledger = 'SELECT array_agg(r ORDER BY r)::text FROM reel.reservations AS r';
    my $booked = value_of($db, $ledger);

    $node->command_ok(['pg_dump', '-f', $dump, 'postgres'], "pg_dump saves $what");
    $node->stop;
    $node = new_node('reel.port' => $node->{reel_port}, timezone => 'UTC');
    $node->start;
    my ($failure, undef, $errors) = $node->psql('postgres', slurp_file($dump));
    is($failure, 0, 'another cluster restores that') or diag $errors;
    $db = connect_to($node);
    $db->do('SELECT reel.require_server()');
    is(value_of($db, $ledger), $booked, 'with the same ledger');
}

add_tiny_profile($db);
add_channel($db, 'one');
restore_elsewhere('a channel on a server with no disk');

add_disk($db);
add_colour($db, $_) for qw(red green);
add_item($db, 'one', even_second_in(-60), ['red'], looped => 1);

# The daily hours began an hour ago, and may span midnight.
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period, daily_start, daily_end)
    VALUES ('always', 'red', '2 s', NULL, NULL),
           ('daily', 'green', '4 s', localtime(0) - '1 hour'::interval,
            localtime(0) + '1 hour'::interval);
    SELECT reel.schedule()
    SQL
wait_for($db, 'SELECT count(*) = 0 FROM reel.surveys WHERE due_at <= now()');
restore_elsewhere('a channel and programs');

my %players = map { $_->[0] => start_frame_hashes($_->[1]) }
    $db->selectall_array(q{SELECT name, url FROM reel.guide_channels WHERE name <> 'one'});
my $viewer = tune_in($db, 'one');
my $turn = even_second_in(1);
my $played = decode(record($viewer, $turn + 2), $turn + 2);

is_deeply(
    [$played->{faults}, runs_of($played, $turn)],
    [[], ['0.00 red 0-49']],
    'the channel is where the clock says'
);
for my $program (qw(always daily))
{
    my $shown = $players{$program}->();

    ok($shown->{hashes}->@* >= 25 && !$shown->{errors}->@*, "the program $program plays");
}

done_testing();
