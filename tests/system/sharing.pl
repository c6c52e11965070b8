# Batching and bridging: who gets which read, what is booked for it, and what viewers see.
use v5.36;

use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

# Long enough that its read has seconds to go when a viewer who pauses at once falls out of it.
my $file = make_small_clip(seconds => 16, options => [qw(-bf 0 -sc_threshold 0)]);
my $frames = frame_hashes($file)->{hashes};

sub share ($clip, $terms)
{
    $db->do("SELECT reel.share(?, $terms)", undef, $clip);
}

sub in_seconds ($seconds)
{
    return value_of($db, q{SELECT date_trunc('second', now()) + ? * interval '1 s'}, $seconds);
}

sub after ($request, $seconds)
{
    return value_of($db, q{SELECT ?::timestamptz + ? * interval '1 s'},
        $request->{starts_at}, $seconds);
}

sub read_of ($request)
{
    return value_of($db, 'SELECT shared_read FROM reel.shares WHERE request = ?', $request->{id});
}

sub wait_for_event ($event, $request)
{
    return wait_for($db, 'SELECT true FROM reel.events WHERE event = ? AND id = ?',
        "request.$event", $request->{id});
}

sub start_of ($request)
{
    return wait_for($db, 'SELECT extract(epoch FROM starts_at) FROM reel.requests WHERE id = ?',
        $request->{id});
}

sub sees_all ($viewer, $name)
{
    return is_deeply([frames_in($viewer->take->body)->@{qw(errors hashes)}], [[], $frames], $name);
}

sub cancel_all ()
{
    $db->do('SELECT reel.cancel(id) FROM reel.requests');
}

# The disk of "narrow" has time for one read a round. The two of "wide" are read in rotation.
add_disk($db, array => 'narrow', model => '(1000000000, 1 ms, 600 ms)');
add_array($db, 'wide', 2, 'coarse');
ingest($db, $file, $_, 'narrow') for qw(film other);
ingest($db, $file, 'striped', 'wide');

subtest 'bad terms' => sub {
    my %refusals = (
        q{'film', merge_policy => 'eager'} => ['22023', qr/eager/],
        q{'none'} => ['42704', qr/does not exist/],
        q{disk_array => 'none'} => ['42704', qr/does not exist/],
        q{} => ['22023', qr/either a clip or a disk array/],
        q{'film', 'narrow'} => ['22023', qr/either a clip or a disk array/],
        q{'film', batch_delay => '-1 s'} => ['22023', qr/batch_delay/],
        q{'film', batch_size => 1} => ['22023', qr/batch_size/],
        q{'film', bridge => '1 month'} => ['22023', qr/bridge/],
        q{'film', bridge => NULL} => ['22004', qr/bridge/],
        q{'film', leeway => '0'} => ['22023', qr/leeway/],
        q{'film', merge_limit => '0'} => ['22023', qr/merge_limit/]
    );

    fails_with($db, "($_)", $refusals{$_}->@*, "SELECT reel.share($_)") for sort keys %refusals;
    like(
        (error_of($db, sub { share('film', q{merge_policy => 'eager'}) }))[1],
        qr/none.*odd_even.*simple.*greedy.*auto/,
        'an unknown policy lists the valid ones'
    );
    is(value_of($db, 'SELECT count(*) FROM reel.sharing_terms'), 0, 'none was stored');
};

subtest 'who may share' => sub {
    my $at = in_seconds(60);
    my $status =
        sub ($clip, %arguments) { request($db, $clip, start_at => $at, %arguments)->{status} };

    is_deeply([map { $status->('film') } 1, 2], [qw(accepted rejected)], 'nobody, without terms');
    cancel_all();

    $db->do(q{SELECT reel.share(disk_array => 'narrow')});
    is_deeply([map { $status->('film') } 1 .. 3], [('accepted') x 3], 'the clips of an array');
    is($status->('other'), 'rejected', 'each by itself');
    is($status->('film', pause_budget => '1 min'), 'rejected', 'not one who wants to pause');
    share('film', q{bridge => '0'});
    is($status->('film'), 'rejected', 'nor a clip whose own terms allow nothing');
    fails_with($db, 'a read in use stays', '55006', qr/booked/, 'DELETE FROM reel.shared_reads');
    cancel_all();
    is(value_of($db, 'SELECT count(*) FROM reel.reservations'), 0,
        'the last to leave frees it all');
};

subtest 'a batch by timeout' => sub {
    share('film', q{batch_delay => '60 s', bridge => '0'});
    my ($first, $second) = map { request($db, 'film') } 1, 2;
    my $wait = value_of(
        $db,
        'SELECT extract(epoch FROM ?::timestamptz - ?)',
        $first->@{qw(starts_at requested_at)}
    );

    ok($wait > 59 && $wait <= 60, 'the first waits for the timeout') or diag $wait;
    is_deeply(
        [$second->{starts}, read_of($second)],
        [$first->{starts}, read_of($first)],
        'the next goes with it'
    );

    my $deadline = in_seconds(10);
    my $hurried = request($db, 'film', deadline => $deadline);

    is($hurried->{starts_at}, $deadline, 'a deadline before that start is kept');
    isnt(read_of($hurried), read_of($first), 'by another read');
    cancel_all();
};

subtest 'a batch by size' => sub {
    share($_, q{batch_size => 3, bridge => '0'}) for qw(film striped);
    my @batch = map { request($db, 'film', confirm_within => '1 hour') } 1, 2;
    my $deadline = in_seconds(10);
    my $lonely = request($db, 'striped', deadline => $deadline);

    is($lonely->{status}, 'pending', 'one that is not full waits');
    start_of($lonely);
    ok(
        value_of(
            $db, 'SELECT starts_at <= deadline FROM reel.requests WHERE id = ?', $lonely->{id}
        ),
        'but not past a deadline'
    );
    is(value_of($db, q{SELECT count(*) FROM reel.requests WHERE status = 'pending'}),
        2, 'which does not start the batch of another clip');

    push @batch, request($db, 'film');
    is_deeply([map { start_of($_) } @batch], [(start_of($batch[0])) x 3], 'a full one starts');
    is_deeply([map { read_of($_) } @batch], [(read_of($batch[0])) x 3], 'on one read');
    cancel_all();
};

subtest 'a bridge books its memory' => sub {
    my $memory = sub ($request) {
        value_of($db, <<~'SQL', after($request, 9));
            SELECT reel.peak_load(reel.booked(int8range(r, r + 1)), reel.memory_resource(), r, r + 1)
                   / (SELECT max(unit_memory) FROM reel.placements)
            FROM reel.round_at(?) AS r
            SQL
    };

    share('film', q{bridge => '5 s', leeway => '1 s'});
    my $leader = request($db, 'film', start_at => in_seconds(60));
    my $alone = $memory->($leader);
    my $follower = request($db, 'film', start_at => after($leader, 4));

    is($memory->($leader) - $alone, 4 + 2, 'a unit for each second of the gap, and two to play');
    is(request($db, 'film', start_at => after($leader, 6))->{status},
        'rejected', 'one beyond the bridge needs the disk');
    $db->do('SELECT reel.cancel(?)', undef, $follower->{id});
    is($memory->($leader), $alone, 'the memory goes with the follower');
    cancel_all();
};

# The viewers of both arrays play at once.
share($_, q{bridge => '4 s', leeway => '2 s'}) for qw(film striped);
my $reads = value_of($db, q{SELECT reads FROM reel.disks WHERE disk_array = 'narrow'});
my $at = in_seconds(4);
my (%request, %viewer);

$request{$_} = request($db, 'film', start_at => $at) for qw(leader twin sleeper hls);
$request{follower} = request($db, 'film', start_at => after($request{leader}, 3.5));
$request{$_} = request($db, 'striped', start_at => $at) for qw(steady pauser seeker);
$viewer{$_} = watch($request{$_}{url}) for grep { $_ ne 'hls' } keys %request;
my $by_hls = start_frame_hashes($request{hls}{hls_url});

subtest 'on a full disk, nobody harms the others' => sub {
    $viewer{$_}->take(10_000) for qw(leader sleeper pauser seeker);
    $db->do('SELECT reel.pause(?)', undef, $request{$_}{id}) for qw(sleeper pauser);
    $db->do(q{SELECT reel.seek(?, '8 s')}, undef, $request{seeker}{id});
    $db->do('SELECT reel.cancel(?)', undef, $request{leader}{id});
    fails_with(
        $db, 'a seek is refused',
        '53000',
        qr/cannot leave its shared read/,
        q{SELECT reel.seek(?, '8 s')},
        $request{twin}{id}
    );

    wait_for_event('parted', $request{pauser});
    $db->do('SELECT reel.resume(?)', undef, $request{pauser}{id});
    wait_for_event('stranded', $request{sleeper});
    is(read_of($request{sleeper}), undef, 'one who pauses for too long has no read');
    $db->do('SELECT reel.cancel(?)', undef, $request{sleeper}{id});

    sees_all($viewer{twin}, 'one who began with a leader who left sees every frame');
    sees_all($viewer{follower}, 'as does one who follows from buffers');
    is_deeply($by_hls->()->{hashes}, $frames, 'and an HLS player');
    is(
        value_of($db, q{SELECT reads FROM reel.disks WHERE disk_array = 'narrow'}) - $reads,
        value_of($db, 'SELECT max(unit_count) FROM reel.placements'),
        'for all of whom each unit was read once'
    );
};

subtest 'where there is room, one who leaves a read gets a lane' => sub {
    sees_all($viewer{steady}, 'the one who stays sees every frame');
    sees_all($viewer{pauser}, 'as does one who paused for long');

    my @sought = frames_in($viewer{seeker}->take->body)->{hashes}->@*;

    is_deeply([@sought[-200 .. -1]], [$frames->@[200 .. 399]], 'a seek arrives');
    cmp_ok(scalar @sought, '<', 400, 'and skips what lies between');
};

outcome_of($db, $_) for values %request;
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'no unit was late');
is(value_of($db, 'SELECT count(*) FROM reel.reservations'), 0, 'nothing stays booked');
ok(wait_for($db, 'SELECT memory_used = 0 FROM reel.server'), 'or in the pool');

done_testing();
