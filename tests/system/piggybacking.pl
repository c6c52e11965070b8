# Two viewers who start apart end on one disk stream, miss nothing, and make room for a third.
# A film with sound does so from stored renditions, and at the same time a silent one on the fly.
use v5.36;

use List::Util qw(max min uniq);
use Reel::Convert;
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Reel::Viewer;
use Test::More;

use constant {
    SECONDS => 40,
    APART => 2,
    FRAME => 0.04
};

# Room for three lanes, of which merging keeps one spare. The disk is quicker, so nothing is late.
use constant THREE_LANES => '(1000000000, 1 ms, 300 ms)';

require_slow_disks();

my $db = connect_to(start_node());
my $short = make_small_clip(seconds => 2, audio => undef);

sub set_up ($name, %overrides)
{
    my $disk = Reel::SlowDisk->new(seek => 0.001, latency => 0.001);
    my $source = make_clapper_clip(seconds => SECONDS, %overrides);

    add_disk($db, array => $name, path => $disk->path, model => THREE_LANES, capacity => '8 MB');
    ingest($db, $source, $name, $name);
    ingest($db, $short, "after $name", $name);
    $db->do(q{SELECT reel.share(disk_array => ?, bridge => '0', merge_policy => 'auto')},
        undef, $name);
    return { name => $name, disk => $disk, source => $source };
}

# The streams are small enough to wait in their sockets until they have ended.
sub start_pair ($film)
{
    my $first = request($db, $film->{name});
    my $later = value_of($db, 'SELECT to_timestamp(?)', $first->{starts} + APART);

    $film->{requests} = [$first, request($db, $film->{name}, start_at => $later)];
    $film->{viewers} = [map { watch($_->{url}) } $film->{requests}->@*];
}

sub ask_for_another ($film)
{
    return request($db, "after $film->{name}");
}

sub reads_between ($film, $from, $to)
{
    return scalar grep { $_->{began} >= $from && $_->{began} < $to } $film->{disk}->reads;
}

sub wait_for_speeds ($film, $speeds)
{
    wait_for($db, <<~'SQL', $speeds, $film->{name});
        SELECT string_agg(speed::text, ' ' ORDER BY shared_read) = ?
        FROM (SELECT DISTINCT shared_read, speed FROM reel.shares WHERE clip = ?) AS reads
        SQL
}

sub judge_viewer ($film, $number)
{
    my $body = $film->{viewers}[$number]->take->body;
    my $path = make_file('seen.ts', $body);
    my $seen = decode($path);
    my @times = $seen->{times}->@*;
    my @speeds = map { FRAME / ($times[$_] - $times[$_ - 1]) } 1 .. $#times;

    is(outcome_of($db, $film->{requests}[$number]), 'finished', 'the request finishes');
    is_deeply(frames_in($body)->{errors}, [], 'its stream is unbroken');
    is_deeply($seen->{hashes}, decode($film->{source})->{hashes},
        'each frame comes once, in order');
    cmp_ok(max(map { abs($_ - 1) } @speeds), '<', 0.051, 'the speed stays within 5%');
    near($number == 0 ? min(@speeds) : max(@speeds), (0.95, 1.05)[$number], 0.001, 'and changes');
    return if $film->{name} eq 'silent';

    my @lags = flash_and_beep($path);

    cmp_ok(scalar @lags, '>=', SECONDS, 'every beep is heard');
    cmp_ok(max(map { abs } @lags), '<', 0.045, 'within 45 ms of its flash') or diag "@lags";
}

my @films = (set_up('talkie'), set_up('silent', audio => undef));

$db->do(q{SELECT reel.retime('talkie')});
start_pair($_) for @films;

for my $film (@films)
{
    wait_for(
        $db,
        q{SELECT status = 'playing' FROM reel.requests WHERE id = ?},
        $film->{requests}[1]{id}
    );
    like(ask_for_another($film)->{reason}, qr/disk/, "the $film->{name} pair leaves no room");
}

wait_for_speeds($_, 'normal') for @films;
for my $film (@films)
{
    my $another = $film->{another} = ask_for_another($film);

    is($another->{status}, 'accepted', "until the $film->{name} pair has merged")
        or diag $another->{reason};
    $film->{newcomer} = start_frame_hashes($another->{url});
}

for my $film (@films)
{
    my $began = $film->{requests}[0]{starts};

    subtest "the $film->{name} leader" => \&judge_viewer, $film, 0;
    subtest "the $film->{name} follower" => \&judge_viewer, $film, 1;
    subtest "the $film->{name} disk" => sub {
        cmp_ok(reads_between($film, $began + APART, $began + APART + 3), '>=', 5, 'two streams');
        near(reads_between($film, $began + SECONDS - 6, $began + SECONDS - 2), 4, 1, 'then one');
        cmp_ok($film->{another}{starts}, '<', $began + SECONDS - 6, 'the third began meanwhile');
        is_deeply($film->{newcomer}->()->{hashes}, decode($short)->{hashes}, 'and was served');
    };
}
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'no unit was late');

done_testing();
