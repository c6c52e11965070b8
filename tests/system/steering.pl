# Pausing and seeking from SQL, in a clip and in a presentation, on disks that are read in rotation.
use v5.36;

use List::Util qw(first);
use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my $db = connect_to(start_node('reel.grace_time' => '2 min'));

# Without B-frames, whatever comes before a jump is a run of frames with no hole.
my $file = make_small_clip(seconds => 12, options => [qw(-bf 0 -sc_threshold 0)]);
my $source = frame_hashes($file)->{hashes};
my %frames = (clip => $source, presentation => [$source->@[175 .. 299, 0 .. 74, 50 .. 149]]);
my @kinds = sort keys %frames;

sub book ($kind)
{
    return request($db, 'film') if $kind eq 'clip';
    return present(
        $db,
        q{('film', '7.5 s', NULL, NULL, NULL, NULL)::reel.part,
          reel.cut('film', '0', '3 s'), reel.cut('film', '2 s', '6 s')}
    );
}

sub steer ($action, $request, @position)
{
    $db->do("SELECT reel.$action(?" . ', ?' x @position . ')', undef, $request->{id}, @position);
}

sub position_of ($request)
{
    return value_of($db, 'SELECT extract(epoch FROM position) FROM reel.streams WHERE request = ?',
        $request->{id}) // 0;
}

sub wait_for_standstill (@requests)
{
    my ($positions, $since) = ('', time);

    wait_until(
        'they stand still',
        sub {
            my $now = join ' ', map { position_of($_) } @requests;

            ($positions, $since) = ($now, time) if $now ne $positions;
            return time > $since + 3;
        }
    );
}

sub frames_from ($kind, $second)
{
    return [$frames{$kind}->@[25 * $second .. 299]];
}

sub sees ($bytes, $expected, $name)
{
    return is_deeply([frames_in($bytes)->@{qw(errors hashes)}], [[], $expected], $name);
}

# The PAT and the PMT come before the first PCR after a jump.
sub sees_a_jump ($viewer, $kind, $second, $name)
{
    my $bytes = $viewer->take->body;
    my @clocks = clocks_in($bytes);
    my $jump = first { abs($clocks[$_]{time} - $clocks[$_ - 1]{time}) > 0.1 } 1 .. $#clocks;
    my $before = substr $bytes, 0, $clocks[$jump // 0]{offset} - 2 * 188, '';
    my $frames = 1 + sprintf '%.0f', 25 * $clocks[$jump - 1]{time};

    sees($before, [$frames{$kind}->@[0 .. $frames - 1]], "$kind: whole frames before $name");
    sees($bytes, frames_from($kind, $second), "$kind: from the keyframe before $name");
}

add_array($db, 'striped', 4, 'coarse');
ingest($db, $file, 'film');
ingest($db, make_small_clip(seconds => 1), 'short');

$db->begin_work;
$db->do(q{SET LOCAL reel.grace_time = '10 s'});
my $overdue = request($db, 'short', pause_budget => '0');
steer(pause => $overdue);
$db->commit;

my $overdue_viewer = watch($overdue->{url});
my (%requests, %viewers);

for my $kind (@kinds)
{
    for my $use (qw(pause skip back))
    {
        $requests{$kind}{$use} = book($kind);
        $viewers{$kind}{$use} = watch($requests{$kind}{$use}{url});
    }
}

my @paused = map { $requests{$_}->@{qw(pause skip)} } @kinds;

for my $request (@paused)
{
    wait_until('it plays', sub { position_of($request) > 0 });
    steer(pause => $request);
}
for my $request (map { $requests{$_}{back} } @kinds)
{
    wait_until('it is well under way', sub { position_of($request) >= 5 });
    steer(seek => $request, '3.9 s');
}
wait_for_standstill(@paused);
is(scalar(grep { position_of($_) } @paused), 4, 'paused streams stand still, and stay open');
steer(seek => $requests{$_}{skip}, '10.5 s') for @kinds;
steer(resume => $_) for @paused;

for my $kind (@kinds)
{
    $db->begin_work;
    my $request = $requests{$kind}{cued} = book($kind);
    steer(seek => $request, '6 s');
    $db->commit;

    # Many players look at a stream once before they play it.
    watch($request->{url})->take(1000)->hang_up;
    $viewers{$kind}{cued} = watch($request->{url});
}

for my $kind (@kinds)
{
    sees($viewers{$kind}{pause}->take->body, $frames{$kind}, "$kind: a pause loses nothing");
    sees_a_jump($viewers{$kind}{skip}, $kind, 10, 'a seek in a pause');
    sees_a_jump($viewers{$kind}{back}, $kind, 3, 'a seek back');
    sees(
        $viewers{$kind}{cued}->take->body,
        frames_from($kind, 6),
        "$kind: a seek before the start holds for a viewer who connects twice"
    );
    is(outcome_of($db, $_), 'finished', "$kind: it finishes") for values $requests{$kind}->%*;
}
is(value_of($db, 'SELECT sum(late_units) FROM reel.requests'), 0, 'no unit was late');

subtest 'errors' => sub {
    my $seek = 'SELECT reel.seek(?, ?)';
    my $ended = $requests{clip}{pause}{id};
    my %ids = map { $_ => book($_)->{id} } @kinds;

    $db->do(q{UPDATE reel.clips SET name = 'renamed' WHERE name = 'film'});
    for my $kind (@kinds)
    {
        fails_with(
            $db, "$kind: seeking to $_",
            '22023', qr/has no position/,
            $seek, $ids{$kind}, $_
        ) for '-1 s', '12 s';
        is((error_of($db, sub { $db->do($seek, undef, $ids{$kind}, '11.9 s') }))[1],
            '', "$kind: its last moment can be sought");
    }
    fails_with($db, 'no position', '22004', qr/position/, $seek, $ids{clip}, undef);
    for my $call ('pause(?)', 'resume(?)', q{seek(?, '1 s')})
    {
        fails_with($db, "$call of no request", '42704', qr/does not exist/, "SELECT reel.$call", 0);
        fails_with(
            $db, "$call after the end",
            '55000',
            qr/is finished/,
            "SELECT reel.$call", $ended
        );
    }
};

is($overdue_viewer->take->body, '', 'a pause that outlasts its budget lets the viewer go');
is(outcome_of($db, $overdue), 'finished: the viewer used up the pause budget', 'and says why');

done_testing();
