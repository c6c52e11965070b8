# Kills workers, backends and the whole cluster in the midst of mixed work. After each kill the
# check is clean, and what was committed decodes to its source's frames. SEED chooses the work, the
# victims and the moments, and KILLS says how many there are.
use v5.36;

use DBD::Pg qw(PG_ASYNC);
use Digest::MD5 qw(md5_hex);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Channel;
use Reel::Recording qw(book upload_whole);
use Reel::Server;
use Reel::Tapes qw(add_embedded);
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep);

use constant MOST_CLIPS => 5;

my ($seed, $kills) = ($ENV{SEED} // 1, $ENV{KILLS} // 5);
my $node = start_node(
    restart_after_crash => 'on',
    'reel.grace_time' => '4 s',
    log_statement => 'none',
    log_line_prefix => '%m [%p] %e %q%a '
);
my $db = connect_to($node);
my @disks = map { add_disk($db, capacity => '32 MB')->{path} } 1 .. 3;
my $exported = new_folder() . '/exported.ts';

# A clip's name begins with that of its source.
my %source = map {
    $_ => make_small_clip(
        name => "$_.ts",
        seconds => length,
        options => [qw(-bf 0 -c:a aac -metadata title=same)]
    )
} qw(aa bbb cccc);
my %frames = map { $_ => frame_hashes($source{$_})->{hashes} } keys %source;

# Of each clip: true if it must be there, false if it must not, and nothing while that is in doubt.
my %committed;
my (%decoded, %struck, @sockets, @awaiting_upload);

# Each kill has numbers of its own, so that its victim does not depend on how earlier ones went.
my ($dice, $draws);

sub chance () { return hex(substr md5_hex("$dice " . $draws++), 0, 8) / 2**32 }
sub one_of (@choices) { return $choices[chance() * @choices] }
sub column ($query) { return $db->selectcol_arrayref($query)->@* }
sub clips () { return column(q{SELECT name FROM reel.clips WHERE name <> 'red' ORDER BY id}) }

# Work

# Each is a statement, its parameters, and what is known once it has been acknowledged.
sub draw_statements ($kill)
{
    my @clips = clips();
    my ($new, $queued) = map { one_of(sort keys %source) } 1 .. 2;
    my $some = one_of(@clips);
    my $relayout = one_of(
        ['UPDATE reel.disk_arrays SET layout = ?', [one_of(qw(fine coarse clustered))]],
        ['SELECT reel.' . one_of(qw(drain_disk cancel_drain)) . '(?)', [one_of(@disks)]]
    );
    my @doomed = grep { defined } @clips[0 .. @clips - MOST_CLIPS];

    delete @committed{@doomed};
    return (
        ['SELECT reel.ingest(?, ?)', [$source{$new}, "$new $kill"], { "$new $kill" => 1 }],
        chance() < 0.3
        ? ['SELECT reel.queue_ingest(?, ?)', [$source{$queued}, "$queued $kill queued"]]
        : (),
        (
            map {
                ['DELETE FROM reel.clips WHERE name = ?; SELECT pg_sleep(0.2)', [$_], { $_ => 0 }]
            } @doomed
        ),
        chance() < 0.6 ? $relayout : (),
        ['SELECT reel.archive(?)', [$some]],
        [<<~'SQL', []],
            SELECT reel.evict(clip), reel.stage(clip) FROM reel.cache
            WHERE kept_because IS NULL ORDER BY last_used_at LIMIT 1
            SQL
    );
}

# It runs on a connection of its own, after a delay.
sub start_statement ($delay, $statement, $parameters, $outcome = {})
{
    my $session = connect_to($node, PrintWarn => 0);
    my @values = map { $session->quote($_) } @$parameters;

    # DBD::Pg would wait for a statement that has placeholders.
    $statement =~ s/\?/shift @values/ge;
    $session->do("SELECT pg_sleep($delay); $statement", { pg_async => PG_ASYNC });
    return { session => $session, pid => $session->{pg_pid}, outcome => $outcome };
}

# A clip may be in use or gone, and the kill may hit anything; but no bytes may be found wanting.
sub finish_statement ($started)
{
    my ($state, $error) = error_of($started->{session}, sub { $started->{session}->pg_result });

    %committed = (%committed, $started->{outcome}->%*) if $state eq '00000';
    return $state =~ /^(?:XX|58030|53)/ && $error !~ /signal/ ? $error : ();
}

sub start_streams ($kill)
{
    my $clip = one_of(clips(), 'red');

    @sockets =
        map { upload_whole($_->{source}, slurp_file($source{cccc})) }
        grep { $_->{source} } splice @awaiting_upload;
    push @awaiting_upload, book($db, "cccc $kill live", length => '20 s', patience => '6 s')
        if $kill % 2;
    push @sockets, map { watch($_) } grep { defined } request($db, $clip)->{url};
}

# Kills

sub postmaster () { return (slurp_file($node->data_dir . '/postmaster.pid') =~ /^(\d+)/)[0] }

sub pid_of ($role)
{
    return wait_until("the $role runs", sub { worker_pid($node, $role) });
}

# SIGKILL to any of its processes makes the postmaster start all of them again.
sub kill_process ($signal, $pid)
{
    my $streamer = pid_of('streamer');

    return unless kill $signal => $pid;
    wait_until('it is gone', sub { !kill 0 => $pid });
    wait_until('the cluster restarts', sub { pid_of('streamer') != $streamer })
        if $signal eq 'KILL';
}

sub kill_cluster ()
{
    my @processes = (postmaster(), children_of(postmaster()));

    $node->kill9;
    kill KILL => @processes;
    wait_until('they are gone', sub { !kill 0 => @processes });
    $node->start;
}

sub kill_conversion (@backends)
{
    my @children = map { children_of($_) } @backends, pid_of('converter');

    kill KILL => @children or kill_process(TERM => one_of(@backends));
}

my %victims = (
    'the cluster, by SIGKILL' => sub (@) { kill_cluster() },
    'the cluster, by an immediate stop' => sub (@) { $node->stop('immediate'); $node->start },
    'pg_reel_convert, or else a backend' => \&kill_conversion,
);
for my $signal (qw(TERM KILL))
{
    $victims{"a backend, by SIG$signal"} =
        sub (@backends) { kill_process($signal, one_of(@backends)) };
    for my $role (qw(streamer conductor mover converter jukebox scribe))
    {
        $victims{"the $role, by SIG$signal"} = sub (@) { kill_process($signal, pid_of($role)) };
    }
}

sub note_work_under_way ()
{
    $struck{$_}++ for column(<<~'SQL');
        SELECT 'ingest' FROM reel.progress WHERE task = 'ingest'
        UNION SELECT 'deletion' FROM pg_stat_activity
              WHERE backend_xid IS NOT NULL AND query ~ '; DELETE'
        UNION SELECT 're-layout' FROM reel.moves WHERE retry_at IS NULL
        UNION SELECT 'recording' FROM reel.recordings WHERE status IN ('recording', 'converting')
        UNION SELECT 'staging' FROM reel.stagings
        UNION SELECT 'archiving' FROM reel.copies WHERE status = 'queued'
        SQL
}

sub reconnect ()
{
    $db = wait_until(
        'the server is up',
        sub {
            my $session = eval { connect_to($node, PrintWarn => 0) };
            return eval { $session->do('SELECT reel.require_server()') } && $session;
        }
    );
}

# Judging

# Nothing if it is not on the disks. An export fails if the mover frees what it reads.
sub decode_clip ($clip)
{
    my $state = wait_until(
        "$clip can be exported",
        sub {
            unlink $exported;
            my ($state, $error) =
                error_of($db, sub { $db->do('SELECT reel.export(?, ?)', undef, $clip, $exported) });
            die "$clip: $error\n" unless $state =~ /^(?:00000|55000|40001|P0002)$/;
            return $state =~ /^(?:00000|55000)$/ && "state $state";
        }
    );

    return if $state =~ /55000/;
    return $decoded{ md5_hex(slurp_file($exported)) } //= frame_hashes($exported)->{hashes};
}

# A recording that was cut off keeps what was written, of which the last frame may be partial.
sub is_intact ($clip)
{
    my @seen = (decode_clip($clip) // return 1)->@*;
    my @wanted = $frames{ $clip =~ s/ .*//r }->@*;
    my $was_cut_off =
        value_of($db,
        q{SELECT reason IS DISTINCT FROM 'the source ended' FROM reel.recordings WHERE name = ?},
        $clip);

    return $was_cut_off
        ? "@seen[0 .. $#seen - 1]" eq "@wanted[0 .. $#seen - 1]"
        : "@seen" eq "@wanted";
}

sub problems ()
{
    my %is_there = map { $_ => 1 } clips();

    return (
        rows_of($db, 'SELECT * FROM reel.check()')->@*,
        (
            map { "$_ is not as committed" }
            grep { $committed{$_} xor $is_there{$_} } keys %committed
        ),
        (map { "$_ decodes to other frames" } grep { !is_intact($_) } keys %is_there)
    );
}

sub unfinished_work ()
{
    return column(<<~'SQL');
        SELECT concat('job ', to_json(j)) FROM reel.jobs AS j WHERE ended_at IS NULL
        UNION ALL SELECT concat('booking ', to_json(b)) FROM reel.bookings AS b
        UNION ALL SELECT concat('blocks of ', to_json(r)) FROM reel.recordings AS r
                  WHERE id IN (SELECT recording FROM reel.captures)
        UNION ALL SELECT concat('copy ', to_json(c)) FROM reel.catalog AS c WHERE status = 'queued'
        UNION ALL SELECT concat(reel.name_of(r.id, NULL), ' is on no disk; its recalls: ',
                                (SELECT json_agg(k) FROM reel.recalls AS k
                                 JOIN reel.recall_parts AS p ON p.recall = k.id
                                 WHERE p.rendition = r.id))
                  FROM reel.renditions AS r WHERE reel.placement_of(id) IS NULL
        SQL
}

# The run

add_embedded($db, 3);
add_tiny_profile($db);
add_colour($db, 'red');
add_channel($db, 'one', ['red']);
$db->do(
    q{INSERT INTO reel.programs (name, clip, period, hls) VALUES ('show', 'red', '2 s', false)});
$db->do('SELECT reel.schedule()');
ingest($db, $source{$_}, "$_ 0") for sort keys %source;

for my $kill (1 .. $kills)
{
    ($dice, $draws) = ("$seed $kill", 0);
    my $victim = one_of(sort keys %victims);
    my $moment = 0.3 + chance();

    start_streams($kill);

    # Most begin just before the kill, and some early enough to have set the workers going.
    my @started = map { start_statement($moment * (1 - chance()**2), @$_) } draw_statements($kill);
    sleep $moment;
    note_work_under_way();
    $victims{$victim}->(map { $_->{pid} } @started);

    my @errors = map { finish_statement($_) } @started;
    reconnect();
    is(join("\n", @errors, problems()), '', "kill $kill of seed $seed: $victim");
}
note "kills during $_: $struck{$_}" for sort keys %struck;

my @viewers = (
    tune_in($db, 'one'),
    watch(
        wait_for(
            $db,
            q{SELECT url FROM reel.showings(now(), now() + '6 s') WHERE starts_at > now() + '1 s'}
        )
    )
);
my $until = even_second_in(2);

like(
    runs_of(decode(record($viewers[0], $until), $until), $until - 1)->[0],
    qr/^0.00 red 25-49/,
    'the channel is where the clock says'
);
is(scalar frames_in($viewers[1]->take->body)->{hashes}->@*, 50, 'and the program is on air');

@sockets = ();
$db->do(
    'DELETE FROM reel.programs; DELETE FROM reel.channels; UPDATE reel.clips SET pinned = true');
my $has_ended = eval {
    wait_until('all work ends', sub { !unfinished_work() });
};
is(join("\n", $has_ended ? () : ($@, unfinished_work())),
    '', 'all work that was interrupted comes to an end');
is(join("\n", problems()), '', 'every clip is whole, also from the jukebox');

wait_until(
    'the clips can be deleted',
    sub {
        eval { $db->do('DELETE FROM reel.clips') }
    }
);
is_deeply(rows_of($db, 'SELECT sum(capacity - free) FROM reel.disks'),
    [0], 'without them, all space is free');
is_deeply([glob $node->data_dir . '/base/pgsql_tmp/*'], [], 'no temporary file is left');
is_deeply([slurp_file($node->logfile) =~ /(.*terminated by signal (?!9:).*)/g],
    [], 'no process died by itself');

# A worker may lose a race and try again, but errors of these classes are faults of its own.
is_deeply([slurp_file($node->logfile) =~ /\] ((?:22|42|XX)\w{3} ERROR: .*)/g],
    [], 'no worker was at fault');
is_deeply(
    rows_of(
        $db,
        q{SELECT * FROM reel.events WHERE event IN ('clip.damaged', 'disk.failed', 'job.failed')}
    ),
    [],
    'no kill was taken for damage, or for bad input'
);

done_testing();
