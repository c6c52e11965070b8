# A bursty clip is booked at the least rate that its array's read-ahead allows, and plays at it.
use v5.36;

use List::Util qw(first max);
use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

use constant SECONDS => 9;

my $db = connect_to(start_node('reel.grace_time' => '2 min'));

# The bursts are large, so that rounding a read up to whole blocks takes under a hundredth.
my $bursts = 'between(t,4,4.99)+between(t,6,6.99)';
my $file = make_clip(
    seconds => SECONDS,
    video => "testsrc2=size=256x144:rate=25,noise=alls=100:allf=t:enable='$bursts'",
    audio => undef,
    options => [qw(-preset ultrafast -qp 2 -sc_threshold 0)]
);
my $source = frame_hashes($file)->{hashes};
my %read_ahead = (none => 0, some => 500_000, plenty => 8_000_000);

# The bytes that play before each second, and then all of them.
sub needs_of ($bytes)
{
    my @clocks = clocks_in($bytes);
    my @inner = map {
        my $second = $_;
        (first { $_->{time} >= $second } @clocks)->{offset}
    } 1 .. SECONDS - 1;

    return (0, @inner, length $bytes);
}

# Any run of seconds must read what it plays, less what can be in the buffer as it begins.
sub least_rate ($buffer, @needs)
{
    my @bounds;

    for my $from (0 .. SECONDS - 1)
    {
        push @bounds, ($needs[$_] - $needs[$from] - ($from ? $buffer : 0)) / ($_ - $from)
            for $from + 1 .. SECONDS;
    }
    return max(@bounds);
}

for my $name (sort keys %read_ahead)
{
    $db->do('INSERT INTO reel.disk_arrays (name, read_ahead) VALUES (?, ?)',
        undef, $name, $read_ahead{$name});
    add_disk($db, array => $name, capacity => '16 MB');
    ingest($db, $file, $name, $name);
}

my @needs = needs_of(rendition_of($db, 'none'));

cmp_ok(least_rate(0, @needs), '>', 2 * least_rate($read_ahead{plenty}, @needs), 'it is bursty');
for my $name (sort keys %read_ahead)
{
    my $least = least_rate($read_ahead{$name}, @needs);
    my $booked =
        value_of($db, 'SELECT largest_read FROM reel.current_placements WHERE clip = ?', $name);

    ok(
        $booked >= $least && $booked <= 1.02 * $least,
        "with $name read ahead, within 2% of the least"
    );
    note sprintf '%d bytes a round, %.2f%% over %d', $booked, 100 * ($booked / $least - 1), $least;
}

# The viewer's name, its address, and the second at which it must begin.
my @viewings;

for my $name (qw(some plenty))
{
    push @viewings, ["$name, from its start", request($db, $name)->{url}, 0];

    $db->begin_work;
    my $request = request($db, $name);
    $db->do(q{SELECT reel.seek(?, '4 s')}, undef, $request->{id});
    $db->commit;
    push @viewings, ["$name, from a seek into a burst", $request->{url}, 4];
}
$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('matinee', 'plenty', '10 s')});
$db->do('SELECT reel.schedule()');
push @viewings, ['a showing', wait_for($db, <<~'SQL'), 0];
    SELECT url FROM reel.showings(now(), now() + '1 min')
    WHERE starts_at > now() + '4 s' ORDER BY starts_at LIMIT 1
    SQL

my @players = map { start_frame_hashes($_->[1]) } @viewings;

for (@viewings)
{
    my ($name, undef, $second) = @$_;

    is_deeply(
        [shift(@players)->()->@{qw(errors hashes)}],
        [[], [$source->@[25 * $second .. $#$source]]],
        "$name gives every frame"
    );
}
wait_for($db, q{SELECT bool_and(status = 'finished') FROM reel.requests});
wait_for($db, q{SELECT count(*) FROM reel.events WHERE event = 'showing.finished'});
is_deeply(rows_of($db, q{SELECT event, id FROM reel.events WHERE event LIKE '%.late'}),
    [], 'no unit was late');

done_testing();
