# An HLS viewer seeks by asking for another segment.
use v5.36;

use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my $db = connect_to(start_node('reel.grace_time' => '2 min'));

# Without B-frames or smoothing, each segment of two seconds is exactly two units.
my $file = make_small_clip(seconds => 10, options => [qw(-bf 0 -sc_threshold 0)]);
my $source = frame_hashes($file)->{hashes};

sub ask_for ($request, $number)
{
    return watch($request->{hls_url} =~ s{\.m3u8$}{/$number.ts}r);
}

add_array($db, $_, 4, 'coarse') for qw(striped unsmoothed);
add_array($db, 'single', 1, 'clustered');
$db->do(q{UPDATE reel.disk_arrays SET read_ahead = 0 WHERE name <> 'striped'});
ingest($db, $file, $_, $_) for qw(striped unsmoothed single);

my %frames = (clip => $source, presentation => [$source->@[150 .. 249, 0 .. 49, 25 .. 99]]);
my %requests = (
    clip => request($db, 'striped'),
    presentation => present(
        $db,
        q{reel.cut('striped', '6 s'), reel.cut('striped', '0', '2 s'),
          reel.cut('striped', '1 s', '4 s')}
    )
);
my $idle = request($db, 'unsmoothed');
my %segments;

# A seek drops the segment that was on its way.
ask_for($_, 0)->take(1000)->hang_up for values %requests;
for my $number (3, 0, 1, 2, 4)
{
    my %asked = map { $_ => ask_for($requests{$_}, $number) } keys %requests;

    $segments{$_}[$number] = $asked{$_}->take->body for keys %asked;
}
for my $kind (sort keys %requests)
{
    is_deeply(
        [frames_in(join '', $segments{$kind}->@*)->@{qw(errors hashes)}],
        [[], $frames{$kind}],
        "the segments of a $kind may be had in any order"
    );
}

my $request = request($db, 'single');

ask_for($request, 0)->take;
my $asked_at = time;
ask_for($request, 3)->take;

# Its units are read as the next two rounds begin. A busy machine can only add to the wait.
cmp_ok(
    int time, '>=',
    int($asked_at) + 3,
    'the first segment after a seek ends a round after its reads'
);

# This lane has had its first segment for long. It can read on only in every fourth round, counted
# from the one after its start.
my $round = wait_until('its turn has just passed',
    sub { my $now = int time; ($now - $idle->{starts}) % 4 == 2 && $now });
ask_for($idle, 0)->take;
cmp_ok(int time, '>=', $round + 3, 'a late player does not begin before its lane can read on');

is(outcome_of($db, $_), 'finished', 'the request finishes') for values %requests;
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'no unit was late');

done_testing();
