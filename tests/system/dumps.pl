# Every table outlasts a dump, DROP DATABASE and a restore, and the workers follow all that.
use v5.36;

use HTTP::Tiny;
use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Channel;
use Reel::Recording qw(book);
use Reel::Server;
use Reel::Tapes qw(add_embedded archive evict order_ahead outcome_of_order);
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node(max_prepared_transactions => 1, log_statement => 'none');
my $db = connect_to($node, PrintWarn => 0);
my $folder = new_folder();

add_disk($db, capacity => '16 MB');
add_embedded($db, 1);
add_tiny_profile($db);
add_colour($db, $_) for qw(red green blue);
my %bytes = map { $_ => rendition_of($db, $_) } qw(green blue);

subtest 'PREPARE TRANSACTION' => sub {
    my $prepare = sub ($work) {
        return (error_of($db, sub { $db->do("BEGIN; $work; PREPARE TRANSACTION 'it'") }))[0];
    };

    is($prepare->(q{SELECT reel.request('red')}), '0A000', 'is refused after a request');
    is($prepare->("SELECT reel.add_disk('$folder/d', '1 MB', model => '${\FAST_DISK}')"),
        '0A000', 'and after a new disk');
    ok(!-e "$folder/d" && !value_of($db, 'SELECT count(*) FROM reel.bookings'),
        'of which no trace');
    is($prepare->(q{UPDATE reel.clips SET title = 'Red' WHERE name = 'red'}),
        '00000', 'works for what the workers need not hear of');
    $db->do(q{COMMIT PREPARED 'it'});
};

append_to_file("$folder/notes", 'words');
$db->do('SELECT reel.archive_file(?)', undef, "$folder/notes");
archive($db, 'blue');
evict($db, 'blue');
add_channel($db, 'one', ['red']);
add_item($db, 'one', even_second_in(3600), ['red']);
book($db, 'later', start_at => value_of($db, q{SELECT now() + '1 hour'}), length => '5 s');
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period) VALUES ('often', 'red', '2 s');
    SELECT reel.schedule();
    INSERT INTO reel.popularities (clip, popularity) SELECT name, 1 FROM reel.clips;
    SELECT reel.share('green', bridge => '5 s');
    SELECT reel.request('green', start_at => now() + '1 hour') FROM generate_series(1, 2);
    SQL
outcome_of_order($db, order_ahead($db, 'blue'));
evict($db, 'blue');
wait_for($db, 'SELECT count(*) FROM reel.as_run');

# Each table's rows, and each sequence's value, as an archive has them.
sub contents_of ($archive)
{
    IPC::Run::run([qw(pg_restore --data-only -f -), $archive], '>', \my $script) or die;

    my %rows = $script =~ /^COPY reel\.(\w+) .*\n((?:.*\n)*?)\\\.$/mg;

    return {
        (map { $_ => [sort split /\n/, $rows{$_}] } keys %rows),
        $script =~ /setval\((.*?), (.*)/g
    };
}

$node->command_checks_all([qw(pg_dump -Fc -f), "$folder/first", 'postgres'],
    0, [], [qr/\A\z/], 'pg_dump has no complaint');
my $saved = contents_of("$folder/first");
is_deeply(
    [
        grep { !$saved->{$_}->@* }
            qw(airings anchors as_run blanks bookings channel_items copies drives events extents files
            media popularities profiles recalls recordings requests reservations sharing_terms)
    ],
    [],
    'the dump has rows of every subject'
);

# No worker serves these databases, so nothing changes them.
for my $option (qw(--exit-on-error --single-transaction))
{
    $db->do('CREATE DATABASE idle');
    $node->command_ok([qw(pg_restore -d idle), $option, "$folder/first"], "pg_restore $option");
    $node->command_ok([qw(pg_dump -Fc -f), "$folder/second", 'idle'], 'and a dump of that');
    is_deeply(contents_of("$folder/second"), $saved, 'give every row and sequence back');
    $db->do('DROP DATABASE idle');
}

my $url = address_of($db, 'one');
my $viewer = tune_in($db, 'one');
isnt($node->psql('template1', 'DROP DATABASE postgres'), 0, 'a database that is in use stays');
record($viewer, time + 3);
pass('and its channel plays on');

$db->disconnect;
is($node->psql('template1', 'DROP DATABASE postgres'), 0, 'the workers make way for DROP DATABASE');
is(HTTP::Tiny->new->get($url)->{status}, 404, 'what was on air ends') if $viewer->take;

$node->stop;
my $log_start = -s $node->logfile;
$node->start;
$node->poll_query_until('template1', <<~'SQL') or die 'the workers do not settle';
    SELECT count(*) = 5 FROM pg_stat_activity
    WHERE backend_type LIKE 'pg_reel %' AND datid IS NULL AND backend_start < now() - interval '2 s'
    SQL
my $log = slurp_file($node->logfile, $log_start);
cmp_ok(scalar(() = $log =~ /FATAL: .*does not exist/g), '<=', 5, 'no worker fails twice for it');
is(scalar(() = $log =~ /WARNING: .*waiting for database/g), 1, 'and one message says what to do');

$node->safe_psql('template1', 'CREATE DATABASE postgres');
$node->command_ok([qw(pg_restore --single-transaction -d postgres), "$folder/first"],
    'the database is made again and restored');
$db = connect_to($node);
my $request = request($db, 'green');
wait_until('the conductor is back', sub { HTTP::Tiny->new->head($url)->{success} });
ok(watch($request->{url})->take->body eq $bytes{green}, 'a clip plays, with no restart');
is(tune_in($db, 'one')->status, 200, 'the channel is on air');
is(outcome_of_order($db, order_ahead($db, 'blue')), 'accepted', 'the jukebox stages a clip');
ok(rendition_of($db, 'blue') eq $bytes{blue}, 'whose bytes are as they were');

done_testing();
