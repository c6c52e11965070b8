# Chromium plays a presentation across its joins by HLS, and seeks in it.
use v5.36;

use IPC::Run;
use JSON::PP qw(decode_json);
use List::Util qw(reduce uniq);
use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Test::More;

my $db = connect_to(start_node('reel.grace_time' => '2 min'));
my @colours = qw(red lime blue);
my @forms = ('size=96x54:rate=25', 'size=80x60:rate=30', 'size=128x72:rate=50');

# Each part is four seconds of one colour.
my @parts = qw(red lime blue red blue lime);

sub colour_of ($picture)
{
    return $colours[reduce { $picture->{colour}[$a] > $picture->{colour}[$b] ? $a : $b } 0 .. 2];
}

# A picture near a join may be drawn after the next has taken its place.
sub misplaced_in ($run)
{
    return map { colour_of($_) . " at $_->{time}" }
        grep { abs($_->{time} - 4 * int($_->{time} / 4) - 1.8) < 1.4 }
        grep { colour_of($_) ne $parts[$_->{time} / 4] } $run->{pictures}->@*;
}

add_disk($db) for 1 .. 4;
add_small_profile($db, 'tiny', 64, 36);
for (keys @colours)
{
    my $file = make_clip(video => "color=$colours[$_]:$forms[$_]", options => [qw(-g 1000)]);

    ingest($db, $file, $colours[$_]);
}

my $request =
    present($db, join(', ', map { "reel.cut('$_')" } @parts), q{pause_budget => '2 min'});

wait_for($db, q{SELECT status = 'accepted' FROM reel.requests});

# Neither seek can be met from what the player has already.
my ($output, $complaints);
IPC::Run::run([qw(node tests/browser/play.js), $request->{hls_url}, qw(5.5 18 20.5 10)],
    \undef, \$output, \$complaints)
    or die "the browser failed: $complaints\n";

my $seen = decode_json($output);
my @runs = $seen->{runs}->@*;

is_deeply($seen->{errors}, [], 'neither hls.js nor the decoder finds a fault');
ok($seen->{ended} && abs($seen->{duration} - 24) < 0.2, 'it plays to its end, at 24 s');
cmp_ok($seen->{soundBytes}, '>', 0, 'with sound');
is_deeply(
    [
        map {
            join ' ', uniq map { colour_of($_) }
                grep { $_->{time} > 0 }
                $_->{pictures}->@*
        } @runs
    ],
    ['red lime', 'blue lime', 'blue red lime'],
    'it crosses joins, before and after seeking on and back'
);
is_deeply([map { misplaced_in($_) } @runs], [], 'each picture comes at its time');
note 'stalls: ', join ' ', map { $_->{stalls} } @runs;
is(outcome_of($db, $request), 'finished', 'the request finishes');

done_testing();
