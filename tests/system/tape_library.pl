# A SCSI library, emulated by tgt: from archiving to a viewer, and from bare tapes to a catalog.
use v5.36;

use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Reel::Tgt;
use Test::More;
use Time::HiRes qw(time);

my @CLIPS = qw(red green blue);
my $library = Reel::Tgt->new(tapes => [qw(TAPE0 TAPE1 TAPE2 THEIRS SHORT)]);

$library->write_block('THEIRS', 't' x 10_240);
$library->make_tape('SHORT', 1);

my $their_bytes = slurp_file($library->tape_path('THEIRS'));
my $node = start_node();
my $db = connect_to($node);
my %sources = map {
    $_ => make_clip(seconds => 1, video => "testsrc2=size=96x54:rate=25,drawbox=w=20:t=fill:c=$_")
} @CLIPS;

add_disk($db);
ingest($db, $sources{$_}, $_) for @CLIPS;
add_library($db, $library);
is_deeply(
    rows_of($db, 'SELECT medium, state FROM reel.shelves WHERE shelf < 6 ORDER BY shelf'),
    ['TAPE0 blank', 'TAPE1 blank', 'TAPE2 blank', 'THEIRS foreign', 'SHORT blank', '- -'],
    'an inventory finds each tape, and reads its label'
);

is(archive($db, $CLIPS[$_], medium => "TAPE$_"), "good TAPE$_", "$CLIPS[$_] is archived")
    for keys @CLIPS;

my %renditions = map { $_ => rendition_of($db, $_) } @CLIPS;

evict($db, @CLIPS);
is(value_of($db, 'SELECT count(*) FROM reel.extents'), 0, 'eviction leaves nothing on the disk');

subtest 'a presentation across three tapes, with two drives' => sub {
    my $asked = $db->selectrow_hashref(<<~'SQL');
        SELECT * FROM reel.request(ARRAY[reel.cut('red'), reel.cut('green'), reel.cut('blue')])
        SQL
    my $starts = wait_for($db, 'SELECT extract(epoch FROM starts_at) FROM reel.requests');
    my $decoded = start_frame_hashes($asked->{url}, input => [qw(-analyzeduration 100000)]);

    is($asked->{status}, 'pending', 'is pending until the jukebox confirms a start');
    cmp_ok(time, '<', $starts, 'which it does ahead of that start');

    my $played = $decoded->();

    is_deeply(
        $played->{hashes},
        [map { frame_hashes($sources{$_})->{hashes}->@* } @CLIPS],
        'plays every frame of the sources'
    );
    is_deeply($played->{errors}, [], 'without a fault');
    cmp_ok(time, '>', $starts + 1, 'and not before its time');
    is(outcome_of($db, $asked), 'finished', 'finishes');
    is(value_of($db, 'SELECT late_units FROM reel.requests'), 0, 'with no unit behind its time');
    ok(wait_until('the drives are empty', sub { !$library->loaded_tapes }), 'the tapes go back');
};

subtest 'unknown data' => sub {
    is(archive($db, 'red', medium => 'THEIRS'), 'failed THEIRS', 'its tape is not written to');
    ok(slurp_file($library->tape_path('THEIRS')) eq $their_bytes, 'and is as it was');

    # The tables still say that this one is blank.
    $library->write_block('SHORT', 's' x 262_144);
    $their_bytes = slurp_file($library->tape_path('SHORT'));
    is(archive($db, 'red', medium => 'SHORT'), 'failed SHORT', 'nor is one filled behind our back');
    ok(slurp_file($library->tape_path('SHORT')) eq $their_bytes, 'which is as it was too');
    is(events_of($db, 'medium.foreign', 'medium'), 'THEIRS SHORT', 'both are announced');
};

subtest 'a tape that ends sooner than the model says' => sub {
    my $path = new_folder() . '/master';

    wait_until('the drives are empty', sub { !$library->loaded_tapes });
    $library->make_tape('SHORT', 1);
    $db->do('SELECT reel.take_inventory()');
    await_inventory($db);

    # The fullest tape is tried first.
    $db->do(q{UPDATE reel.media SET bytes_used = 1e9 WHERE barcode = 'SHORT'});
    append_to_file($path, pack 'N*', 1 .. 500_000);
    $db->do('SELECT reel.archive_file(?)', undef, $path);
    is(events_of($db, 'medium.full', 'medium'), 'SHORT', 'is found to be full');
    like(
        wait_for($db, q{SELECT medium FROM reel.catalog WHERE file = 'master' AND status = 'good'}),
        qr/^TAPE/,
        'and the copy goes to another'
    );
};

subtest 'a new server that has only the tapes' => sub {
    my $catalog = <<~'SQL';
        SELECT clip, file, medium, file_number, size FROM reel.catalog
        WHERE status = 'good' ORDER BY medium, file_number
        SQL
    my $copies = rows_of($db, $catalog);
    my $path = new_folder() . '/fetched';

    $db->do('DROP EXTENSION pg_reel CASCADE; CREATE EXTENSION pg_reel');
    add_disk($db);
    add_library($db, $library);
    $db->do('SELECT reel.rebuild_catalog()');
    await_inventory($db);
    is_deeply(rows_of($db, $catalog), $copies, 'rebuilds the catalog');
    like(events_of($db, 'medium.file_skipped', 'medium'), qr/^SHORT$/, 'but for the cut file');

    is(outcome_of_order($db, order_ahead($db, 'green')), 'accepted', 'stages a clip');
    ok(rendition_of($db, 'green') eq $renditions{green}, 'bit for bit');
    $db->do(q{SELECT reel.fetch_file('master', ?)}, undef, $path);
    wait_until('the file is there', sub { -e $path });
    ok(slurp_file($path) eq pack('N*', 1 .. 500_000), 'and fetches a file likewise');
};

done_testing();
