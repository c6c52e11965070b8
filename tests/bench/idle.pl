# A server with a disk and clips, and nothing to play.
use v5.36;

use Reel::Bench;
use Reel::Server;
use Reel::Test;
use Test::More;

use constant SECONDS => 5;

my ($node, $db) = start_large_server('64 MB');
my $file = make_small_clip();
my @shares;

ingest($db, $file, $_) for 1 .. 20;
sleep SECONDS;
for (runs())
{
    my $before = cpu_seconds(postmaster_of($node));

    sleep SECONDS;
    push @shares, 100 * (cpu_seconds(postmaster_of($node)) - $before) / SECONDS;
}
judge('per cent of a core', '<=', 0.5, @shares);

done_testing();
