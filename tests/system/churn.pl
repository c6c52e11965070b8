# A seeded jumble of requests, viewers, hang-ups and cancels against a pool that is fully booked.
use v5.36;

use List::Util qw(sample);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(sleep);

use constant { STEPS => 600, STEP_SECONDS => 0.02 };

my $node = start_node('reel.buffer_pool' => '1MB', 'reel.grace_time' => '2 s');
my $db = connect_to($node);
my $file = make_small_clip(seconds => 5);
my @layouts = qw(clustered fine coarse);

for my $layout (@layouts)
{
    add_array($db, $layout, 3, $layout);
    ingest($db, $file, $layout, $layout);
}
my $bytes = rendition_of($db, 'clustered');
my $streamer = worker_pid($node, 'streamer');
my (@requests, @viewers, $refusals);

sub book ()
{
    my $start = value_of($db, q{SELECT now() + ? * interval '0.5 s'}, 3 + int rand 3);
    my $request = request($db, sample(1, @layouts), rand() < 0.5 ? (start_at => $start) : ());

    return $refusals++ if $request->{status} eq 'rejected';
    unshift @requests, $request;
    splice @requests, 16 if @requests > 16;
}

sub any_request () { return $requests[rand @requests] }

my @actions = (
    (\&book) x 3,
    sub { push @viewers, watch(any_request()->{url}) },
    sub { push @viewers, watch(any_request()->{url} =~ s{\.ts$}{'/' . int(rand 3) . '.ts'}er) },
    sub { splice(@viewers, rand @viewers, 1)->hang_up if @viewers },
    sub { $db->do('SELECT reel.cancel(?)', undef, any_request()->{id}) if rand() < 0.3 }
);

srand 1998;
book();
for (1 .. STEPS)
{
    $actions[rand @actions]->();
    sleep STEP_SECONDS;
}
$db->do('SELECT reel.cancel(id) FROM reel.requests');

my @bodies = grep { length } map { $_->body } grep { ($_->take->status // 0) == 200 } @viewers;
ok($refusals && @bodies, 'some requests were refused, and some viewers were served');
is(scalar(grep { index($bytes, $_) < 0 } @bodies), 0, 'each got an unbroken part of the clip');
is(value_of($db, q{SELECT count(*) FROM reel.requests WHERE status = 'failed'}),
    0, 'no request failed');
ok(
    wait_for(
        $db, 'SELECT memory_used = 0 AND NOT EXISTS (SELECT FROM reel.streams) FROM reel.server'
    ),
    'no buffer or stream is left over'
);
is(worker_pid($node, 'streamer'), $streamer, 'and the streamer never stopped');

done_testing();
