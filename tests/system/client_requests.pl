# The reel command: its command line, its connection, requests, lists and the status.
use v5.36;

use IPC::Run;
use JSON::PP qw(decode_json);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Client;
use Reel::Host qw(write_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = new_node(timezone => 'UTC');
my $rules = $node->data_dir . '/pg_hba.conf';

write_file($rules, "local all guarded scram-sha-256\n", slurp_file($rules));
$node->start;
my $db = connect_to($node);
my $film = make_small_clip(seconds => 3);

sub answer (@arguments) { return decode_json(reel('--json', @arguments)->{out}) }

use_client_with($node, 'viewer', 'pg_monitor');
like(reel('list')->{err}, qr/"postgres" does not have the extension/, 'a wrong database is named');
$db->do('CREATE EXTENSION pg_reel');
like(
    reel('list')->{err},
    qr/permission denied.*\n.*hint.*role reel_requester/,
    'and so is a missing role'
);
$db->do('GRANT reel_requester TO viewer');
add_disk($db);
add_small_profile($db, 'small');
ingest($db, $film, $_) for 'film', q{it's@1-2};

subtest 'the command line' => sub {
    my $version = value_of($db, q{SELECT extversion FROM pg_extension WHERE extname = 'pg_reel'});
    my $manual = slurp_file('docs/client.md');
    my @commands = reel('--help')->{out} =~ /^  ([a-z]+)  +\w/mg;

    is(reel('--version')->{out}, "reel (pg_reel) $version\n", '--version');
    cmp_ok(scalar @commands, '>=', 7, '--help lists the commands');
    for my $command (@commands)
    {
        my $help = reel($command, '-?')->{out};

        like($help, qr/^  reel $command \[OPTION/m, "$command has its own");
        is_deeply([grep { index($manual, $_) < 0 } "reel $command", $help =~ /(--[a-z-]+)/g],
            [], 'and all of that is in the manual');
    }
    for (
        '',
        'play',
        'list films',
        'list a b',
        'request',
        'list -x',
        'list --hls',
        'list -d',
        'list --json=1',
        'events --after x'
        )
    {
        my $run = reel(split);

        like("$run->{code} $run->{out}$run->{err}", qr/\A64 reel: error.*\n.*--help/, "reel $_");
    }
    ok(!IPC::Run::run([reel_command('list')], '>', '/dev/full', '2>', \my $complaint),
        'output that cannot be written is a failure');
};

subtest 'connecting' => sub {
    my ($host, $port) = ($node->host, $node->port);

    $db->do(q{CREATE ROLE guarded LOGIN PASSWORD 'sesame' IN ROLE reel_requester});
    set_for_client(PGHOST => new_folder(), PGUSER => 'none', PGDATABASE => 'none');
    is(reel('list')->{code}, 2, 'no server has a code of its own');
    is(reel(@$_)->{code}, 0, "reel @$_")
        for ['-h', $host, qw(-U viewer list -d postgres -p), $port],
        ['list', "--dbname=host=$host user=viewer dbname=postgres"],
        ['list', '-d', "postgresql://guarded:sesame\@/postgres?host=$host"];
    set_for_client(PGHOST => $host, PGUSER => 'viewer', PGDATABASE => 'postgres');

    like(reel(qw(list -w -U guarded))->{err}, qr/no password supplied/, '-w never asks');
    for ([sesame => 0, qw(-U guarded)], [wrong => 2, qw(-U guarded)], [unused => 0, '-W'])
    {
        my ($password, $code, @options) = @$_;
        my $run = start_reel_on_terminal('list', @options);

        wait_for_text($run, out => qr/^Password( for user guarded)?: $/);
        $run->{keys} = "$password\n";
        is(ending_of($run)->{code}, $code, "the password \"$password\" is asked for");
        unlike($run->{out}, qr/$password/, 'and not shown');
    }
};

subtest 'requests' => sub {
    my $hashes = frame_hashes($film)->{hashes};
    my @players = map { start_frame_hashes(reel('request', @$_)->{out} =~ s/\n\z//r) } ['film'],
        [qw(film@0:02- film@-1s)];

    is_deeply($players[0]->()->{hashes}, $hashes, 'all that is printed is an address that plays');
    is_deeply($players[1]->()->{hashes}, [@$hashes[50 .. 74, 0 .. 24]], 'cuts play in order');

    my $later = answer('request', q{it's@1-2}, '--start-at', '+1:00:00', '--pause-budget=1:30');
    is_deeply(
        [$later->@{qw(status clip pause_budget)}],
        ['accepted', q{it's@1-2}, '00:01:30'],
        'a name may look like a cut'
    );
    ok(value_of($db, q{SELECT ? - now() BETWEEN '58 min' AND '1 hour'}, $later->{start_at}),
        'a time may count from now');
    like(answer(qw(request film --deadline 24:00))->{deadline}, qr/T00:00:00/, 'or be of today');
    like(reel(qw(request film --hls))->{out}, qr/\Ahttp\S+\.m3u8\n\z/, '--hls');

    is(answer('cancel', $later->{url})->{status}, 'cancelled', 'an address can be cancelled');
    is(reel('cancel', 1, 999, 'junk')->{code}, 4, 'or several ids, past bad ones');
    is_deeply(
        [map { reel('request', @$_)->{code} } ['none'], ['film@9-'], [qw(film --start-at x)]],
        [1, 1, 64],
        'a request that makes no sense fails'
    );

    my $waited = reel(qw(request film@-1 --profile small --wait));
    like($waited->{err}, qr/pending: .*\n.*accepted, to start/,
        '--wait sees a pending one through');

    $db->do(q{INSERT INTO reel.quotas VALUES ('viewer', 0)});
    my $rejected = reel(qw(request film));
    is_deeply([$rejected->@{qw(code out)}], [3, ''],
        'a rejection has its own code, and no address');
    like($rejected->{err}, qr/rejected: .*quota/, 'but a reason');
    is(answer(qw(request film))->{status}, 'rejected', 'also in JSON');
};

subtest 'lists and the status' => sub {
    $db->do(<<~'SQL');
        INSERT INTO reel.programs (name, clip, period) VALUES ('matinee', 'film', '2 s');
        SELECT reel.schedule();
        INSERT INTO reel.channels (name, profile) VALUES ('one', 'small');
        SQL
    for (
        [clips => name => 'film'],
        [programs => program => 'matinee'],
        [channels => channel => 'one'],
        [requests => id => 1]
        )
    {
        my ($list, $key, $value) = @$_;

        is(answer('list', $list)->[0]{$key}, $value, "$list in JSON");
        like(reel('list', $list)->{out}, qr/^ +$value +\|/m, 'and as a table');
    }

    is_deeply([grep { ref } values answer('status')->%*], [], 'a requester gets the summary');
    $db->do('GRANT reel_admin TO viewer');
    wait_for($db, q{SELECT true FROM reel.streams WHERE program = 'matinee'});
    my $status = answer('status');
    is_deeply(
        [$status->@{qw(clips programs channels)}, $status->{disks}[0]{capacity}],
        [2, 1, 1, value_of($db, 'SELECT capacity FROM reel.disks')],
        'an administrator gets more'
    );
    like(reel('status')->{out}, qr/^Memory.*^Disks.*^Streams.*program matinee/ms, 'in tables too');
};

subtest 'the diagnosis' => sub {
    my $run = reel('diagnose');

    is($run->{code}, 0, 'passes a sound server');
    is_deeply(
        [map { $_->{subject} } answer('diagnose')->@*],
        $db->selectcol_arrayref('SELECT subject FROM reel.diagnose()'),
        'with every check'
    );

    $db->disconnect;
    $node->append_conf('postgresql.conf', q{shared_preload_libraries = ''});
    $node->restart;
    $run = reel('diagnose');
    like(
        "$run->{code} $run->{out}",
        qr/\A1 error +preload: .*\n +\S.*shared_preload_libraries/,
        'and fails one without the preload, saying what to do'
    );
};

done_testing();
