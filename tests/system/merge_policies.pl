# Each merging policy on real streams, of a clip without sound, which is retimed on the fly.
use v5.36;

use List::Util qw(max);
use Reel::Convert;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $file = make_small_clip(seconds => 44, audio => undef, options => [qw(-sc_threshold 0)]);
my $frames = decode($file)->{hashes};

# The terms of each clip, and the starts of its requests in seconds.
my %cases = (
    none => [q{merge_policy => 'none', batch_delay => '1 s'}, 0, 2],
    odd_even => [q{merge_policy => 'odd_even'}, 0, 2],
    simple => [q{merge_policy => 'simple'}, 0, 2],
    greedy => [q{merge_policy => 'greedy'}, 0, 2],
    auto => [q{merge_policy => 'auto'}, 0, 0, 2, 2],
    limited => [q{merge_policy => 'greedy', merge_limit => '16 s'}, 0, 2],
    deserted => [q{merge_policy => 'odd_even'}, 0, 0, 2, 2]
);
my (%requests, %viewers);

sub events_of ($event, $request)
{
    return rows_of($db, <<~'SQL', "request.$event", $request->{id});
        SELECT coalesce(detail ->> 'speed', detail ->> 'shared_read') FROM reel.events
        WHERE event = ? AND id = ? ORDER BY seq
        SQL
}

sub reads_of ($clip)
{
    return value_of($db, 'SELECT count(DISTINCT shared_read) FROM reel.shares WHERE clip = ?',
        $clip);
}

sub decoded ($viewer)
{
    return decode(make_file('seen.ts', $viewer->take->body));
}

sub sees_all ($viewer, $name)
{
    my $played = decoded($viewer);
    my @times = $played->{times}->@*;

    is_deeply([$played->@{qw(errors hashes)}], ['', $frames], "$name: every frame, once");
    cmp_ok(max(map { abs(0.04 / ($times[$_] - $times[$_ - 1]) - 1) } 1 .. $#times),
        '<', 0.051, "$name: within 5% of its speed");
}

add_disk($db);
for my $clip (sort keys %cases)
{
    ingest($db, $file, $clip, 'main');
    $db->do("SELECT reel.share(?, bridge => '0', leeway => '3 s', $cases{$clip}[0])", undef, $clip);
}

# This leader starts at the end of a group's sweep, and is shown slow until it has lost a round.
$db->do(q{INSERT INTO reel.disk_arrays (name, groups) VALUES ('grouped', 4)});
add_disk($db, array => 'grouped');
ingest($db, $file, 'grouped', 'grouped');
$db->do(q{SELECT reel.share('grouped', bridge => '0', merge_policy => 'odd_even')});
my $leader = request($db, 'grouped');
my $later = value_of($db, 'SELECT to_timestamp(?)', $leader->{starts} + 3);

$requests{grouped} = [$leader, request($db, 'grouped', start_at => $later)];
$viewers{grouped} = [map { watch($_->{url}) } $requests{grouped}->@*];

my $start = value_of($db, q{SELECT date_trunc('second', now()) + '5 s'});
for my $clip (sort keys %cases)
{
    for my $seconds ($cases{$clip}->@[1 .. $cases{$clip}->$#*])
    {
        my $at = value_of($db, 'SELECT ?::timestamptz + ?', $start, "$seconds s");

        push $requests{$clip}->@*, request($db, $clip, start_at => $at);
        push $viewers{$clip}->@*, watch($requests{$clip}[-1]{url});
    }
}

# One of each party goes its own way while it is being shown slow or fast.
wait_for($db,
    q{SELECT count(*) = 4 FROM reel.shares WHERE clip = 'deserted' AND speed <> 'normal'});
$db->do(q{SELECT reel.seek(?, '30 s')}, undef, $requests{deserted}[0]{id});
$db->do('SELECT reel.pause(?)', undef, $requests{deserted}[2]{id});
wait_until('it has a lane', sub { events_of('parted', $requests{deserted}[2])->@* });
$db->do('SELECT reel.resume(?)', undef, $requests{deserted}[2]{id});

for my $clip (qw(odd_even simple greedy auto deserted grouped))
{
    ok(wait_until("$clip merges", sub { reads_of($clip) == 1 }), "$clip: two reads become one");
    is(events_of('retimed', $requests{$clip}[1 * ($clip eq 'deserted')])->[0],
        'slow', "$clip: the leader slowed");
    is(events_of('retimed', $requests{$clip}[-1])->[0], 'fast', "$clip: the follower hurried");
    is(scalar events_of('merged', $requests{$clip}[-1])->@*, 1, "$clip: and was told");
}
is(reads_of($_), 2, "$_: they stay apart") for qw(none limited);

for my $clip (qw(odd_even simple greedy auto limited grouped))
{
    sees_all($viewers{$clip}[$_], "$clip $_") for 0, -1;
}
is($viewers{none}[0]->take->body, rendition_of($db, 'none'), 'without a policy, no byte changes');

subtest 'those who leave a party' => sub {
    my ($sought, $resumed) = map { decoded($viewers{deserted}[$_])->{hashes} } 0, 2;
    my %is_seen = map { $_ => 1 } @$resumed;

    sees_all($viewers{deserted}[$_], 'one who stays') for 1, 3;
    is_deeply([$sought->@[-125 .. -1]], [$frames->@[-125 .. -1]], 'a seek arrives');

    # To fall out of its read, it had to pause for longer than so short a clip allows.
    like(outcome_of($db, $requests{deserted}[2]), qr/pause budget/, 'a long pause ends early');
    is_deeply([grep { !$is_seen{ $frames->[$_] } } 0 .. 500], [], 'but skips no frame');
    cmp_ok(@$resumed - keys(%is_seen), '<=', 25, 'and repeats only from the last keyframe');
};

outcome_of($db, $_) for map { @$_ } values %requests;
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'no unit was late');
is(value_of($db, 'SELECT count(*) FROM reel.reservations'), 0, 'nothing stays booked');

done_testing();
