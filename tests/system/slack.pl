# An ingest goes on in the little time that a nearly full disk has left.
use v5.36;

use DBD::Pg qw(:async);
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;

use constant { SECONDS => 40, LOAD => 0.96 };

require_slow_disks();

my $node = start_node();
my $db = connect_to($node);
my $disk = Reel::SlowDisk->new(seek => 0.001, latency => 0.001);
my $file = make_heavy_clip(1_000_000, seconds => 2);

$db->do(q{INSERT INTO reel.disk_arrays (name, read_ahead) VALUES ('main', 0)});
add_disk($db, path => $disk->path, model => $disk->model);
$disk->rushing(
    sub {
        ingest($db, make_heavy_clip(4_000_000, seconds => SECONDS), 'playing');
        ingest($db, $file, 'whole');
    }
);
$disk->change(
    rate => int(8 * value_of($db, 'SELECT max(largest_read) FROM reel.current_placements') / LOAD));
$db->do('UPDATE reel.volumes SET model = ?', undef, $disk->model);

my $request = request($db, 'playing');
my $viewer = start_viewers([$request->{url}]);
my $ingest =
    connect_to($node)->prepare(q{SELECT reel.ingest(?, 'pieces')}, { pg_async => PG_ASYNC });

wait_until('the disk is busy', sub { $disk->reads($request->{starts} + 1) });
$ingest->execute($file);
my $write = wait_until(
    'the ingest writes',
    sub {
        (grep { $_->{kind} eq 'write' } $disk->requests($request->{starts}))[0];
    }
);
cmp_ok($write->{began}, '<', $request->{starts} + SECONDS - 3, 'it writes while the stream plays');

$db->do('SELECT reel.cancel(?)', undef, $request->{id});
$viewer->();
$ingest->pg_result;
$ingest->finish;
$disk->command('rush');
ok(rendition_of($db, 'pieces') eq rendition_of($db, 'whole'), 'and its pieces make up the clip');

done_testing();
