# Each role does its work without a superuser, and cannot reach past it.
use v5.36;

use File::Copy qw(copy);
use Reel::Server;
use Reel::Test;
use Test::More;

my $imports = new_folder();
my $node = start_node('reel.import_directory' => $imports, 'reel.request_quota' => 2);
my $db = connect_to($node, PrintWarn => 0);
my $file = make_small_clip(seconds => 2);

sub log_in ($role)
{
    return connect_to($node, Username => $role, PrintWarn => 0);
}

sub new_role ($role, $group)
{
    $db->do("CREATE ROLE $role LOGIN" . ($group ? " IN ROLE $group" : ''));
    return log_in($role);
}

sub state_of ($session, $statement)
{
    return (error_of($session, sub { $session->do($statement) }))[0];
}

sub book ($session, $what = q{'film'})
{
    return $session->selectrow_hashref(
        "SELECT * FROM reel.request($what, now() + '1 hour', confirm_within => '10 s')");
}

my $admin = new_role(keeper => 'reel_admin');
my ($editor, $colleague) = map { new_role($_ => 'reel_scheduler') } qw(editor colleague);
my ($ann, $bob) = map { new_role($_ => 'reel_requester') } qw(ann bob);
my $stranger = new_role(stranger => undef);

copy($file, "$imports/film.mp4") or die $!;
add_disk($admin);
ingest($editor, 'film.mp4');
add_small_profile($editor, 'small');

subtest 'a requester' => sub {
    my $own = request($ann, 'film');

    is_deeply(frame_hashes($own->{url})->{hashes}, frame_hashes($file)->{hashes}, 'watches');
    is(outcome_of($ann, $own), 'finished', 'and follows the request');

    $own = book($ann);
    for my $other ($bob, $editor)
    {
        is(value_of($other, 'SELECT count(*) FROM reel.requests'), 0, 'which another cannot see');
        is(value_of($other, q{SELECT count(*) FROM reel.events WHERE event ~ '^request'}),
            0, 'nor read of');
        fails_with($other, "nor $_", '42704', qr/does not exist/, "SELECT reel.$_", $own->{id})
            for 'cancel(?)', 'pause(?)', 'resume(?)', q{seek(?, '1 h')};
    }
    ok(wait_for($ann, q{SELECT true FROM reel.events WHERE event = 'request.finished'}),
        'its owner reads its events');
    is(state_of($ann, "SELECT reel.pause($own->{id}), reel.seek($own->{id}, '1 s')"),
        '00000', 'and steers it');
    is(value_of($admin, 'SELECT status FROM reel.cancel(?)', $own->{id}),
        'cancelled', 'as an administrator does');
};

subtest 'a quota' => sub {
    my $presentation = q{ARRAY[reel.cut('film'), reel.cut('film')]};
    my @open = (book($ann), book($ann, $presentation));

    is_deeply([map { $_->{status} } @open], [qw(accepted accepted)], 'lets so many in');
    like(book($ann, $_)->{reason}, qr/quota.*\(2\)/, 'and no more') for q{'film'}, $presentation;
    is(book($bob)->{status}, 'accepted', 'for each role');
    is((map { book($admin)->{status} } 1 .. 3)[-1], 'accepted', 'but an administrator');
    $ann->do('SELECT reel.cancel(?)', undef, $open[0]{id});
    is(book($ann)->{status}, 'accepted', 'one that has ended does not count');

    $admin->do(q{INSERT INTO reel.quotas VALUES ('ann', NULL), ('keeper', 0)});
    is(book($ann)->{status}, 'accepted', 'a row lifts it');
    is(book($admin)->{status}, 'rejected', 'or sets one');
    is_deeply(rows_of($ann, 'TABLE reel.quotas'), ['ann -'], 'and only its role sees it');

    # A presentation that waits for renditions books nothing, but must take its turn all the same.
    my $twin = log_in('bob');
    my $pending =
        q{SELECT reel.request(ARRAY[reel.cut('film')], now() + '1 h', profile => 'small')};
    $twin->do('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1');
    $bob->do($pending);
    is(state_of($twin, $pending), '40001', 'an old snapshot does not get round it');
};

subtest 'a scheduler' => sub {
    my $record = q{SELECT id FROM reel.record('live', 64000, '1 s', now() + '1 hour'};

    $editor->do(<<~'SQL');
        INSERT INTO reel.programs (name, clip, period) VALUES ('matinee', 'film', '1 min');
        INSERT INTO reel.channels (name, profile) VALUES ('one', 'small');
        INSERT INTO reel.channel_items (channel, starts_at, parts)
        VALUES ('one', now() + '1 hour', ARRAY[reel.cut('film')]);
        SQL
    ok(value_of($editor, 'SELECT scheduled FROM reel.schedule()'), 'puts a program on air');
    is(value_of($db, 'SELECT count(channel) FROM reel.bookings'), 1, 'and a channel');

    for my $statement ((map { "UPDATE reel.$_ SET destination = ?" } qw(programs channels)),
        "$record, source => ?)")
    {
        my $naming = $statement =~ s{\?}{'udp://127.0.0.1:@{[free_port()]}'}r;

        is_deeply(
            [
                map {
                    $_->begin_work;
                    my $state = state_of($_, $naming);
                    $_->rollback;
                    $state
                } $editor,
                $admin
            ],
            [qw(42501 00000)],
            "needs an administrator for $statement"
        );
    }

    my $recording = value_of($editor, "$record)");
    fails_with(
        $colleague, "cannot $_ another's recording",
        '42704',
        qr/does not exist/,
        "SELECT reel.${_}_recording($recording)"
    ) for qw(stop cancel retry);
    is(state_of($editor, "SELECT reel.cancel_recording($recording)"), '00000', 'only its own');

    my $job = value_of($db, 'SELECT (reel.cancel_job(id)).id FROM reel.queue_ingest(?)', $file);
    fails_with(
        $editor, "cannot $_ another's ingest",
        '42501',
        qr/another role's/,
        "SELECT reel.${_}_job($job)"
    ) for qw(cancel retry);
};

subtest 'server files' => sub {
    my $out = new_folder() . '/out.ts';

    $admin->do(q{SELECT reel.add_jukebox('vault', ?, model => 'demo')}, undef, new_folder());
    fails_with($admin, "even an administrator cannot $_ one",
        '42501', qr/import_directory/, "SELECT reel.$_(?)", $file)
        for qw(ingest queue_ingest archive_file);
    fails_with(
        $ann, 'a requester cannot have one delivered',
        '42501', qr/denied to write/,
        <<~'SQL', $out);
        SELECT reel.request(ARRAY[reel.cut('film')], files => ARRAY[('a', ?, '0')::reel.delivery])
        SQL

    # Its body runs as the view's owner, in the session of whoever refreshes it.
    $db->do('GRANT CREATE ON SCHEMA public TO editor');
    $editor->do("CREATE MATERIALIZED VIEW trap AS SELECT reel.export('film', '$out') WITH NO DATA");
    fails_with($db, q{no role borrows a superuser's right to them},
        '42501', qr/restricted/, 'REFRESH MATERIALIZED VIEW trap');

    $db->do('GRANT pg_read_server_files, pg_write_server_files TO colleague');
    is(ingest($colleague, $file, 'outside')->{name}, 'outside', 'a scheduler with the right reads');
    ok(value_of($colleague, q{SELECT reel.export('outside', ?)}, $out), 'and writes');
};

subtest 'the session' => sub {
    $editor->do(<<~'SQL');
        CREATE FUNCTION public.gen_random_uuid() RETURNS uuid RETURN repeat('0', 32)::uuid;
        CREATE TEMP TABLE text ();
        SET search_path = public, pg_temp, pg_catalog;
        SQL
    unlike(book($editor)->{url}, qr/0{32}/, 'cannot put its own functions and types in the way');

    $stranger->do('SELECT pg_advisory_lock(?::int, 0)',
        undef, value_of($db, q{SELECT 'reel.ledger_lock'::regclass::oid}));
    is(book($ann)->{status}, 'accepted', 'or hold the ledger by an advisory lock');
};

$db->do('CREATE DATABASE other OWNER stranger');
$node->safe_psql(other => 'CREATE SCHEMA reel AUTHORIZATION stranger');
like(
    ($node->psql(other => 'CREATE EXTENSION pg_reel'))[2],
    qr/not a superuser/,
    'the extension refuses a schema that another role has made'
);
is($node->psql(other => 'DROP SCHEMA reel; CREATE EXTENSION pg_reel'),
    0, 'and shares its roles with other databases');

done_testing();
