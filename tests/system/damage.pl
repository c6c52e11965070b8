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
open my $handle, '+<', $volume{main} or die $!;
sysseek $handle, $place, 0;
syswrite $handle, 'rot!' or die $!;
close $handle;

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

$node->stop;
rename $volume{other}, "$volume{other}.away" or die $!;
$node->start;
$db = connect_to($node);
like(
    wait_for($db, q{SELECT error FROM reel.disks WHERE disk_array = 'other'}),
    qr/No such file/,
    'a disk whose volume is missing says so'
);
like(
    outcome_of($db, request($db, 'elsewhere')),
    qr/^failed: .*No such file/,
    'as does a request for it'
);
fails_with(
    $db, 'and an ingest',
    '58030',
    qr/could not write the volume/,
    q{SELECT reel.ingest(?, 'new', disk_array => 'other')}, $file
);

rename "$volume{other}.away", $volume{other} or die $!;
wait_for($db, q{SELECT error IS NULL FROM reel.disks WHERE disk_array = 'other'});
ok(watch(request($db, 'elsewhere')->{url})->take->body eq $bytes, 'it plays again once it is back');

done_testing();
