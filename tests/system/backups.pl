# The recipes of docs/operations.md for volumes, and copies of a cluster that lack their own.
use v5.36;

use Cwd qw(abs_path);
use PostgreSQL::Test::Utils qw(slurp_file system_or_bail);
use Reel::Server;
use Reel::Standby;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my ($here, $saved) = map { abs_path(new_folder()) } 1, 2;
my $node = start_primary();
my $db = connect_to($node);

add_disk($db, path => "$here/d0", capacity => '1 MB');
ingest($db, make_small_clip(seconds => 1, video => "$_=size=96x54:rate=25"), $_)
    for qw(testsrc testsrc2);
my %bytes = map { $_ => rendition_of($db, $_) } qw(testsrc testsrc2);

sub plays ($on, $clip)
{
    my $request = request($on, $clip);

    return watch($request->{url})->take->body eq $bytes{$clip} && outcome_of($on, $request);
}

sub started ($copy)
{
    $copy->start;
    return connect_to($copy);
}

my $holder = connect_to($node);
$holder->do('BEGIN; LOCK reel.extents IN SHARE MODE');
my $restored = new_copy($node, 'reel.volume_map' => "/nowhere=/else, $here=$saved/");
system_or_bail(qw(cp -a), "$here/d0", $saved);
ok(plays($db, 'testsrc'), 'requests play while a backup holds the volumes still');
$db->do(q{SET lock_timeout = '100 ms'});
is((error_of($db, sub { $db->do(q{DELETE FROM reel.clips WHERE name = 'testsrc2'}) }))[0],
    '55P03', 'but no space is freed');
$db->do('RESET lock_timeout');
$holder->do('COMMIT');

my $copy = started($restored);
ok(plays($copy, 'testsrc2'), 'a base backup plays from the copied volumes');
$restored->stop;

rename "$saved/d0", "$saved/moved" or die $!;
$restored->append_conf('postgresql.conf', q{reel.volume_map = ''});
$copy = started($restored);
like(
    wait_for($copy, 'SELECT problem FROM reel.disks'),
    qr/Another server/,
    'without a map it finds the original in its way'
);
my $follower = new_copy($node, standby => 1);
$follower->start;
ok($follower->wait_for_log(qr/is not this standby's/), 'and so does a standby');

# That takes longer than a server waits for a lock.
$db->do('SELECT pg_sleep(6)');
$node->stop;
$copy->do('SELECT pg_sleep(2)');
$db = started($node);
ok(plays($db, 'testsrc'), 'neither takes the volume while the original restarts');
$follower->stop;

$copy->do('UPDATE reel.volumes SET path = ?', undef, "$saved/moved");
wait_for($copy, 'SELECT problem IS NULL FROM reel.volumes');
ok(plays($copy, 'testsrc'), 'a volume that has moved is found by its new path');
$restored->stop;

mkdir "$saved/moved/pg_reel.mirror" or die $!;
$follower->append_conf('postgresql.conf', "reel.volume_map = '$here/d0=$saved/moved'");
$follower->start;
await_media($node, $follower);
unlike(
    slurp_file($node->logfile),
    qr/SELECT reel.read_units/,
    'a standby that is handed a copy fetches nothing'
);
$follower->stop;

my $older = new_copy($node);
my $dump = new_folder() . '/dump';
system_or_bail('pg_dump', '-f', $dump, $node->connstr('postgres'));
$db->do(q{DELETE FROM reel.clips WHERE name = 'testsrc'});
ingest($db, make_small_clip(seconds => 1, video => 'smptebars=size=96x54:rate=25'), 'newer');
$node->stop;
$copy = started($older);

sub found_damaged ()
{
    wait_for($copy, 'SELECT count(*) FROM reel.events WHERE event = ?', 'clip.damaged');
    wait_for($copy, 'SELECT count(*) = 0 FROM reel.spot_checks');
    return "@{ rows_of($copy, 'SELECT clip FROM reel.damage') }";
}

is(found_damaged(), 'testsrc', 'older tables are found out at the start');
my $stale = $copy->selectrow_hashref(q{SELECT * FROM reel.request(ARRAY[reel.cut('testsrc')])});
is(watch($stale->{url})->take->body =~ tr/\x47//, 0, 'they send nothing of a newer clip');
like(outcome_of($copy, $stale), qr/^failed: .*checksum/, 'which has taken the place of theirs');
ok(plays($copy, 'testsrc2'), 'and their other clips play');

$older->safe_psql(postgres => "DROP EXTENSION pg_reel; DROP SCHEMA reel; \\i $dump");
is(found_damaged(), 'testsrc', 'an older dump is found out without a restart');

is((error_of($copy, sub { $copy->do(q{ALTER SYSTEM SET reel.volume_map = 'a=/b'}) }))[0],
    '22023', 'a map needs absolute paths');

done_testing();
