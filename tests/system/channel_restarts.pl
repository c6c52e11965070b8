# A channel and its live playlist (RFC 8216) outlast joins and a restart.
use v5.36;

use HTTP::Tiny;
use List::Util qw(sum0 uniq);
use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node();
my $db = connect_to($node);
my $http = HTTP::Tiny->new(keep_alive => 0);

add_disk($db);
add_tiny_profile($db);
add_colour($db, $_) for qw(red green blue);
add_channel($db, 'one', ['blue']);

# From the start on, every 4 s are the same.
my $start = even_second_in(10);
my @loop = ('0.00 red 0-49', '2.00 green 25-49', '3.00 green 0-24');
add_item($db, 'one', $start - 4.6, ['green 0 1']);
add_item($db, 'one', $start, ['red', 'green 1 2', 'green 0 1'], looped => 1);

my $url = address_of($db, 'one', 'hls_url');
my $player = start_frame_hashes($url, output => [qw(-frames:v 300)]);
my (%segments, %targets, @firsts, @discontinuities, @faults);

# Reloads the playlist as a player would, and fetches all that it lists. Gives the last number.
sub reload ()
{
    my $text = $http->get($url)->{content};
    my ($target) = $text =~ /^#EXT-X-TARGETDURATION:(\d+)$/m;
    my ($number) = $text =~ /^#EXT-X-MEDIA-SEQUENCE:(\d+)$/m or die "no playlist: $text\n";
    my @listed = map { [split /,\n/] } $text =~ /^#EXTINF:(.+\n.+)/mg;
    my $lost_its_head = $segments{ $number - 1 };

    $targets{$target} = 1;
    push @firsts, $number;
    push @discontinuities, $text =~ /^#EXT-X-DISCONTINUITY-SEQUENCE:(\d{1,9})$/m ? $1 : 0;
    push @faults, "$number: too short"
        if @listed < 3 || $lost_its_head && sum0(map { $_->[0] } @listed) < 3 * $target;
    for my $entry (@listed)
    {
        my $reply = $http->get($url =~ s{[^/]+$}{$entry->[1]}r);
        my $segment = $segments{$number} //= [@$entry, $reply->{content}];

        push @faults, "$number: over the target" if int($entry->[0] + 0.5) > $target;
        push @faults, "$number: $reply->{status}" unless $reply->{success};
        push @faults, "$number: changed" if "@$segment" ne "@$entry $reply->{content}";
        $number++;
    }
    return $number - 1;
}

wait_until(
    'the playlist has slid',
    sub {
        my $next = time + 0.5;

        reload();
        wait_until('it is time to reload', sub { time > $next });
        return time > $start + 8 && $firsts[-1] > $firsts[0] + 2;
    }
);
my $last = reload();
my @numbers = sort { $a <=> $b } keys %segments;
my $joined = decode(join('', map { $segments{$_}[2] } @numbers), $start + 4);
my $played = $player->();

is_deeply([$joined->{faults}, runs_of($joined, $start)], [[], \@loop], 'segments join up');
is_deeply([scalar $played->{hashes}->@*, $played->{errors}], [300, []], 'ffmpeg follows them');
is($http->get($url =~ s{[^/]+$}{$segments{ $numbers[0] }[1]}r)->{status},
    200, 'a segment stays after it has left the playlist');

$node->restart;
$db = connect_to($node);
$db->do('SELECT reel.require_server()');
my $viewer = tune_in($db, 'one');
my $turn = $start + 4 * int((time - $start) / 4 + 1.25);
my $resumed = decode(record($viewer, $turn + 4), $turn + 4);

is_deeply(
    [$resumed->{faults}, runs_of($resumed, $turn)],
    [[], \@loop],
    'after a restart it is where the clock says'
);
reload();
cmp_ok($firsts[-1], '>', $last, 'with numbers that have not been used');
cmp_ok($discontinuities[-1], '>', $discontinuities[-2], 'and after a discontinuity');
is(scalar uniq(@discontinuities), 2, 'which is the only one');
is_deeply(\@firsts, [sort { $a <=> $b } @firsts], 'sequence numbers only rise');
is(scalar keys %targets, 1, 'the target duration never changes');
is_deeply(\@faults, [], 'every playlist is long enough, and its segments are there');

done_testing();
