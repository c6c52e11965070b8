# From just before the commit of a request for 4 Mb/s to its first byte of media, on a disk with
# slack. The requests fall evenly over the round.
use v5.36;

use Reel::Bench;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep time);

use constant REQUESTS_A_RUN => 20;

my ($node, $db) = start_large_server('64 MB');

ingest($db, make_film(10), 'film');

sub first_byte_seconds ($phase)
{
    my $now = time;

    sleep $phase - ($now - int $now) + ($phase < $now - int $now);
    $db->begin_work;

    my $request = request($db, 'film');
    my $before = time;

    $db->commit;

    my $viewer = watch($request->{url})->take(1000);
    my $seconds = time - $before;

    $viewer->status == 200 or die "the request did not play\n";
    $viewer->hang_up;
    $db->do('SELECT reel.cancel(?)', undef, $request->{id});
    return $seconds;
}

my @runs = map {
    [map { first_byte_seconds((7 * $_ % REQUESTS_A_RUN + rand) / REQUESTS_A_RUN) }
            1 .. REQUESTS_A_RUN]
} runs();
my @all = sort { $a <=> $b } map { @$_ } @runs;

note sprintf 'nine in ten within %.3f s; the slowest %.3f s', $all[0.9 * @all - 1], $all[-1];
judge('rounds at the median', '<=', 0.1, map { median(@$_) } @runs);

done_testing();
