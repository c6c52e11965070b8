# A viewer who is waiting begins from slack, ahead of the promise, and then keeps that lead.
use v5.36;

use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep time);

require_slow_disks();

my $db = connect_to(start_node('reel.head_start_memory' => '1MB'));
my $disk = Reel::SlowDisk->new(seek => 0.001, latency => 0.001, rate => 400_000_000);

add_disk($db, path => $disk->path, model => $disk->model);
ingest($db, make_small_clip(seconds => 6), 'film');
ingest($db, make_heavy_clip(8_000_000, seconds => 2), 'heavy');
my %bytes = map { $_ => rendition_of($db, $_) } qw(film heavy);

# Early in a round, so that even a busy machine has the time.
sub request_early ($clip, %arguments)
{
    sleep 1.02 - (time - int time);
    return request($db, $clip, %arguments);
}

# How long before its promised start a request's first byte came.
sub lead_of ($request, $viewer = watch($request->{url}))
{
    $viewer->take(1000);

    my $lead = $request->{starts} - time;

    ok($viewer->take->body eq $bytes{ $request->{clip} }, 'every byte comes, once');
    return $lead;
}

cmp_ok(lead_of(request_early('film')), '>', 0, 'a request for now begins early');

my $request = request_early('film');
my $figures = start_viewers([$request->{url}])->();

is($figures->{unbroken_streams}, 1, 'and does not stall where the booked reads take over');
is(outcome_of($db, $request), 'finished', 'it finishes');

my $soon = value_of($db, q{SELECT date_trunc('second', now()) + '3 s'});

cmp_ok(lead_of(request_early('film', start_at => $soon)), '<=', 0, 'a set time is kept');
cmp_ok(lead_of(request_early('heavy')), '<=', 0, 'as is the promise, when memory is short');

$disk->command('stall');
$request = request_early('film');

my $viewer = watch($request->{url});

wait_until('its first round comes', sub { time > $request->{starts} - 0.8 });
$disk->command('run');
cmp_ok(lead_of($request, $viewer), '<=', 0, 'or when the reads in slack take too long');

done_testing();
