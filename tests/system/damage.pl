# Bytes that are not what was written are never sent, and fail only the requests that need them.
use v5.36;

use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $file = make_small_clip(seconds => 4);
my %volume =
    map { $_ => add_disk($db, array => $_, capacity => '1 MB')->{path} . '/pg_reel.volume' }
    qw(main other);

ingest($db, $file, $_) for qw(damaged sound);
ingest($db, $file, 'elsewhere', 'other');
my $bytes = rendition_of($db, 'sound');

my $place = value_of($db, <<~'SQL');
    SELECT 4096 + e.start_byte + e.size - 4096
    FROM reel.extents AS e JOIN reel.current_placements AS p ON p.id = e.placement
    WHERE p.clip = 'damaged'
    SQL

# Gives the bytes that were there.
sub overwrite ($path, $offset, $new)
{
    open my $handle, '+<:raw', $path or die $!;
    sysseek $handle, $offset, 0;
    sysread $handle, my $old, length $new;
    sysseek $handle, $offset, 0;
    syswrite $handle, $new or die $!;
    return $old;
}

sub problems (@clip)
{
    return join "\n", rows_of($db, 'SELECT clip, problem FROM reel.check(?)', $clip[0])->@*;
}

is(problems(), '', 'a check finds nothing wrong with sound disks');
my $unspoilt = overwrite($volume{main}, $place, 'rot!');

my ($damaged, $sound) = map { request($db, $_) } qw(damaged sound);
my ($loser, $winner) = map { watch($_->{url}) } $damaged, $sound;
my $received = $loser->take->body;

like(
    outcome_of($db, $damaged),
    qr/^failed: .*unit \d.*checksum/,
    'a damaged unit fails its request'
);
ok(length $received < length $bytes && $received eq substr($bytes, 0, length $received),
    'whose viewer gets only good bytes');
ok(
    wait_for(
        $db,
        q{SELECT detail ->> 'reason' ~ 'checksum' FROM reel.events WHERE event = 'request.failed'}
    ),
    'the failure is announced'
);
ok($winner->take->body eq $bytes, 'another clip on that disk plays');
fails_with($db, 'the damage is not copied to a new placement', 'XX001', qr/checksum/, <<~'SQL');
    SELECT reel.copy_placement(id, layout, volumes, 2, stride)
    FROM reel.current_placements WHERE clip = 'damaged'
    SQL

is(wait_for($db, q{SELECT detail ->> 'clip' FROM reel.events WHERE event = 'clip.damaged'}),
    'damaged', 'the clip is announced as damaged');
like(request($db, 'damaged')->{reason}, qr/unit \d is damaged/, 'and is no longer promised');
is(value_of($db, q{SELECT status FROM reel.request(ARRAY[reel.cut('damaged', '0', '1 s')])}),
    'accepted', 'but a cut of it is');
like(problems(), qr/\Adamaged unit \d of placement 1: .*checksum.*\z/, 'a check finds that unit');
is(problems('sound'), '', 'unless it is of another clip');

overwrite($volume{main}, $place, $unspoilt);
is(problems(), '', 'a unit that reads well again passes');
ok(wait_for($db, 'SELECT count(*) = 0 FROM reel.damage'), 'and is taken off the list');

my $label = overwrite($volume{other}, 0, 'rot!');
like(problems(), qr/no volume label.*\nelsewhere .* cannot be read/, 'a check reads the labels');
overwrite($volume{other}, 0, $label);
wait_until('the disk is open again', sub { problems() eq '' });

my %finding = (
    'UPDATE reel.extents SET start_byte = 0 WHERE placement = 2' => qr/overlaps another/,
    'UPDATE reel.extents SET start_byte = 1 << 30 WHERE placement = 2' =>
        qr/outside the volume.*cannot read those blocks/s,
    'UPDATE reel.extents SET size = size + 4096 WHERE placement = 2' => qr/takes \d+ bytes/,
    'DELETE FROM reel.extents WHERE placement = 2' => qr/unit 0 .* has no extent/,
    q{UPDATE reel.placements SET units = '' WHERE id = 2} => qr/does not agree with its index/,
    'UPDATE reel.placements SET is_whole = false WHERE id = 2' => qr/nothing is filling it/,
    'DELETE FROM reel.placements WHERE id = 3' => qr/on no disk, and has no good copy/,
    'DELETE FROM reel.renditions WHERE id = 3' => qr/has no original/,
    q{UPDATE reel.requests SET status = 'playing'} => qr/is playing, and has no booking/,
);

for my $change (sort keys %finding)
{
    $db->do("BEGIN; $change");
    like(problems(), $finding{$change}, "a check notices: $change");
    $db->do('ROLLBACK');
}
$db->do('BEGIN ISOLATION LEVEL REPEATABLE READ');
fails_with($db, 'it needs fresh rows', '0A000', qr/READ COMMITTED/, 'SELECT reel.check()');
$db->do('ROLLBACK');

ingest($db, $file, 'changed', 'other');
my $start = value_of($db, 'SELECT 4096 + start_byte FROM reel.extents ORDER BY placement DESC');
$node->stop;
overwrite($volume{other}, $start, 'new!');
rename $volume{other}, "$volume{other}.away" or die $!;
$node->start;
$db = connect_to($node);
like(
    wait_for($db, q{SELECT problem FROM reel.disks WHERE disk_array = 'other'}),
    qr/No such file/,
    'a disk whose volume is missing says so'
);
wait_for($db, q{SELECT problem ~ 'No such file' FROM reel.volumes WHERE disk_array = 'other'});
like(
    outcome_of($db, request($db, 'elsewhere')),
    qr/^rejected: .*has failed/,
    'as does a request for it'
);
fails_with(
    $db, 'and an ingest',
    '58030',
    qr/could not write the volume/,
    q{SELECT reel.ingest(?, 'new', disk_array => 'other')}, $file
);

rename "$volume{other}.away", $volume{other} or die $!;
wait_for($db, q{SELECT problem IS NULL FROM reel.volumes WHERE disk_array = 'other'});
ok(watch(request($db, 'elsewhere')->{url})->take->body eq $bytes, 'it plays again once it is back');
is(wait_for($db, 'SELECT clip FROM reel.damage'), 'changed', 'and what has changed on it is found');

done_testing();
