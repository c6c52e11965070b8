# One disk of a clustered array stands still, and the streams of the others lose nothing.
use v5.36;

use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;

use constant SECONDS => 6;

require_slow_disks();

my $node = start_node();
my $db = connect_to($node);
my $clip = make_heavy_clip(1_000_000, seconds => SECONDS);
my @disks = map { Reel::SlowDisk->new } 0 .. 2;

$db->do(q{INSERT INTO reel.disk_arrays (name, layout) VALUES ('main', 'clustered')});
add_disk($db, path => $_->path, model => $_->model, capacity => '8 MB') for @disks;
ingest($db, $clip, "clip$_") for 0 .. $#disks;

my $clip_on = $db->selectcol_arrayref(<<~'SQL');
    SELECT min(c.name) FROM reel.volumes AS v
    JOIN reel.placement_facts AS p ON p.volumes = ARRAY[v.id] JOIN reel.clips AS c ON c.id = p.clip
    GROUP BY v.disk ORDER BY v.disk
    SQL
is(scalar @$clip_on, 3, 'each disk has a clip of its own') or die "the clips are not spread\n";

sub watch (@requests)
{
    return start_viewers([map { $_->{url} } @requests], '-t', 40, '-e', SECONDS - 0.5);
}

my @stalled = map { request($db, $clip_on->[0]) } 1 .. 3;
my @others = map { request($db, $_) } ($clip_on->@[1, 2]) x 3;
my ($stalled_viewers, $other_viewers) = (watch(@stalled), watch(@others));

wait_until('the first disk is being read', sub { $disks[0]->reads($stalled[0]{starts}) });
$disks[0]->command('stall');
wait_for($db, 'SELECT late_units > 0 FROM reel.requests WHERE id = ?', $stalled[0]{id});
pass('the streams of the stalled disk are reported late while it stands');

push @others, request($db, $clip_on->[1]);
my $newcomer = watch($others[-1]);
my $seen = $other_viewers->();

ok($seen->{content}, 'viewers on the other disks see no fault') or diag explain $seen;
ok($newcomer->()->{content}, 'nor does one who begins during the stall');
is(outcome_of($db, $_), 'finished', "request $_->{id} finishes") for @others;
is(
    value_of(
        $db,
        'SELECT sum(late_units) FROM reel.requests WHERE id = ANY (?)',
        [map { $_->{id} } @others]
    ),
    0,
    'with no unit late'
);

$disks[0]->command('run');
ok(!$stalled_viewers->()->{content}, 'the viewers of the stalled disk did suffer');

done_testing();
