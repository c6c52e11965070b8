# The slow disk costs what it is told to, so that other tests can judge the server by it.
use v5.36;

use Errno qw(EIO);
use IPC::Run;
use Reel::Host;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

use constant MB => 1024 * 1024;

require_slow_disks();

# Reads past the page cache, in a process of its own.
sub start_read ($disk, $offset, $size, $into = \my $ignored)
{
    my @range = ("bs=$size", 'count=1', "skip=$offset", 'iflag=direct,skip_bytes');

    return IPC::Run::start(['dd', 'if=' . $disk->path . '/file', @range],
        \undef, $into, \my $complaints);
}

sub cost_of ($disk, $offset, $size)
{
    start_read($disk, $offset, $size)->finish or die "could not read\n";
    my $read = ($disk->reads)[-1];
    return sprintf '%d+%d in %.1f ms', $read->@{qw(offset size)},
        1000 * ($read->{ended} - $read->{began});
}

my $content = pack 'N*', 1 .. 2 * MB;
my ($disk, $other) =
    map { Reel::SlowDisk->new(rate => 800 * MB, seek => 0.08, latency => 0.01) } 1, 2;

for my $each ($disk, $other)
{
    $each->rushing(sub { write_file($each->path . '/file', $content) });
}

is(cost_of($disk, 0, MB), '0+1048576 in 100.0 ms', 'a read pays latency, seek and transfer');
is(cost_of($disk, 3 * MB, MB), '3145728+1048576 in 40.0 ms', 'a seek costs the part it crosses');

my $began = time;
start_read($disk, 0, 8 * MB, \my $bytes)->finish;
cmp_ok(time - $began, '>=', 0.13, 'the reader really waits');
ok($bytes eq $content, 'and gets what was written');
is(($disk->reads($began))[-1]{size}, 8 * MB, 'the pieces of a large read are logged as one');

$disk->change(cylinders => 800);
is(cost_of($disk, 0, MB), '0+1048576 in 34.4 ms', 'a long seek on the curve is linear');
is(cost_of($disk, 2 * MB, MB), '2097152+1048576 in 27.2 ms', 'a short one goes by the root');

$began = time;
$_->finish for map { start_read($disk, $_ * 2 * MB, MB) } 0 .. 3;
my @reads = $disk->reads($began);
is(scalar(grep { $reads[$_]{began} >= $reads[$_ - 1]{ended} } 1 .. $#reads),
    3, 'readers take turns');

$disk->command('stall');
$began = time;
my $held = start_read($disk, 0, MB);
ok(start_read($other, 0, 8 * MB)->finish, 'another disk works while one is stalled');
is(scalar $disk->reads($began), 0, 'which serves nothing');
$disk->command('run');
ok($held->finish, 'until it runs again');

$disk->command('fail');
ok(!start_read($disk, 0, MB)->finish, 'a failing disk gives no bytes');
is(($disk->reads)[-1]{error}, EIO, 'and logs the error');
ok(!eval { $disk->command('spin'); 1 }, 'an unknown command is refused');

done_testing();
