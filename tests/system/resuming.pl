# Viewers whom a restart cuts off come back to the same address, and go on from where they were.
use v5.36;

use HTTP::Tiny;
use List::Util qw(first);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep);

my $node = start_node('reel.grace_time' => '6 s');
my $db = connect_to($node);
my $file = make_small_clip(seconds => 14, audio => undef, options => [qw(-bf 0 -sc_threshold 0)]);
my $frames = frame_hashes($file)->{hashes};

add_disk($db) for 1 .. 2;
ingest($db, $file, $_) for qw(film shared);
$db->do(q{SELECT reel.share('shared', batch_delay => '0')});

# The numbers of the first and the last frame in some bytes; nothing unless all between are there.
sub frames_seen ($bytes)
{
    my @seen = frames_in($bytes)->{hashes}->@*;
    my $first = first { $frames->[$_] eq $seen[0] } 0 .. $#$frames;

    # The last may have been cut short.
    return if grep { $seen[$_] ne $frames->[$first + $_] } 0 .. $#seen - 1;
    return ($first, $first + $#seen);
}

sub await_bookmark ($request, $seconds)
{
    wait_for($db, q{SELECT (marks -> ?::text -> 0)::bigint >= ? * 1e6 FROM reel.bookmarks},
        $request->{id}, $seconds);
}

sub goes_on ($name, $request, $before, $after)
{
    my (undef, $reached) = frames_seen($before->take->body);
    my ($first, $last) = frames_seen($after->take->body);

    ok($first >= 75 && $first <= $reached + 1 && $last == $#$frames, $name)
        or diag "it had reached frame $reached, and then saw $first to $last";
    is(outcome_of($db, $request), 'finished', 'and its request finishes');
}

sub segment ($request, $number)
{
    my $http = HTTP::Tiny->new;
    my @segments = $http->get($request->{hls_url})->{content} =~ /^([^#].*)$/mg;

    return $http->get($request->{hls_url} =~ s{[^/]+$}{$segments[$number]}r)->{content};
}

my ($alone, $player, $leaver, $seeker) = map { request($db, 'film', pause_budget => '0') } 1 .. 4;
my $sharer = request($db, 'shared');
my @before = map { watch($_->{url}) } $alone, $sharer, $leaver, $seeker;
my $bytes = segment($player, 0);

await_bookmark($_, 3) for $alone, $sharer, $seeker;
ok(value_of($db, 'SELECT count(*) FROM reel.sharers'), 'one of the requests shares a read');
$db->do(q{SELECT reel.seek(?, '11 s')}, undef, $seeker->{id});
$node->stop('immediate');

# Longer than the grace time and the waits for the rotation, which is all that a lane can spare.
sleep 13;
$node->start;
$db = connect_to($node);
wait_for($db, q{SELECT count(*) = 5 FROM reel.events WHERE event = 'request.interrupted'});

my @after = map { watch($_->{url}) } $alone, $sharer, $seeker;
$bytes .= segment($player, $_) for 1 .. 6;
is_deeply([frames_seen($bytes)], [0, $#$frames], 'an HLS player gets its other segments');
goes_on('a viewer misses no frame', $alone, $before[0], $after[0]);
goes_on('nor does one who shared a read', $sharer, $before[1], $after[1]);
is_deeply([frames_seen($after[2]->take->body)], [275, $#$frames], 'a last seek holds');
like(outcome_of($db, $leaver), qr/^failed: .*restarted/, 'a viewer who stays away is given up');

done_testing();
