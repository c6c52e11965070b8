# The space of volumes: taken by ingests, and given back by rollbacks and deletes.
use v5.36;

use DBD::Pg qw(:async);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my ($db, $other) = (connect_to($node), connect_to($node));

# The clips are of one rate and length, so that each takes about as much space as the other.
my $first = make_heavy_clip(800_000, seconds => 2);
my $second = make_heavy_clip(800_000, seconds => 2, video => 'testsrc=size=96x54:rate=25');
my %frames = map { $_ => frame_hashes($_)->{hashes} } $first, $second;

sub free_on ($array)
{
    return value_of($db, 'SELECT sum(free) FROM reel.disks WHERE disk_array = ?', $array);
}

sub lies_whole ($clip, $file, $name)
{
    is_deeply(frames_in(rendition_of($db, $clip))->{hashes}, $frames{$file}, $name);
}

sub does_not_fit ($connection, $array, $name)
{
    fails_with(
        $connection, $name, '53100',
        qr/does not fit on disk array "$array"/,
        q{SELECT reel.ingest(?, 'surplus', disk_array => ?)},
        $second, $array
    );
}

sub overlaps ()
{
    return value_of($db, <<~'SQL');
        SELECT count(*) FROM reel.extents AS a JOIN reel.extents AS b
            ON a.volume = b.volume AND a.ctid < b.ctid
           AND a.start_byte < b.start_byte + b.size AND b.start_byte < a.start_byte + a.size
        SQL
}

subtest 'a disk with room for one clip' => sub {
    my $capacity = add_disk($db, array => 'one', capacity => '320 kB')->{capacity};

    $other->begin_work;
    ingest($other, $first, 'undone', 'one');
    does_not_fit($db, 'one', 'an open ingest holds its space');
    $other->rollback;
    is(free_on('one'), $capacity, 'ROLLBACK gives it back');

    $db->begin_work;
    $db->do('SAVEPOINT attempt');
    ingest($db, $second, 'undone', 'one');
    $db->do('ROLLBACK TO attempt');
    ingest($db, $first, 'kept', 'one');
    $db->commit;
    lies_whole('kept', $first, 'so does a rollback to a savepoint, for the same transaction');
    does_not_fit($db, 'one', 'a committed clip holds its space');

    $other->begin_work;
    $other->do(q{DELETE FROM reel.clips WHERE name = 'kept'});
    does_not_fit($db, 'one', 'also while its delete is open');
    does_not_fit($other, 'one', 'even against the transaction that deletes it');
    $other->rollback;
    lies_whole('kept', $first, 'so the clip is whole after a rollback');

    $other->do('BEGIN ISOLATION LEVEL REPEATABLE READ');
    $other->do('SELECT FROM reel.clips');
    $db->do(q{DELETE FROM reel.clips WHERE name = 'kept'});
    is(free_on('one'), $capacity, 'DELETE gives the space back');
    ingest($db, $second, 'next', 'one');
    lies_whole('next', $second, 'and the next clip uses it, whatever old snapshots see');
    $other->do('ROLLBACK');
};

subtest 'replacing a clip in one transaction' => sub {
    add_disk($db, array => 'two', capacity => '640 kB');
    ingest($db, $first, 'replaced', 'two');
    for ([rollback => $first], [commit => $second])
    {
        my ($ending, $survivor) = @$_;

        $db->begin_work;
        $db->do(q{DELETE FROM reel.clips WHERE name = 'replaced'});
        ingest($db, $second, 'replaced', 'two');
        $db->$ending;
        lies_whole('replaced', $survivor, "a $ending leaves the right clip whole");
    }
};

subtest 'ingests side by side' => sub {
    my @files = ($first, $second) x 3;
    my @connections = map { connect_to($node) } @files;

    add_disk($db, array => 'wide', capacity => '2 MB');
    for my $i (keys @files)
    {
        $connections[$i]->do('BEGIN ISOLATION LEVEL REPEATABLE READ');
        $connections[$i]->do("SELECT reel.ingest('$files[$i]', 'side $i', disk_array => 'wide')",
            { pg_async => PG_ASYNC });
    }
    $_->pg_result for @connections;
    $_->do('COMMIT') for @connections;
    is(overlaps(), 0, 'their extents do not overlap');
    lies_whole("side $_", $files[$_], "clip $_ is whole") for 0, $#files;
};

subtest 'fragmented space' => sub {
    my $long = make_heavy_clip(800_000, seconds => 3);

    add_disk($db, array => 'holes', capacity => '1 MB');
    ingest($db, $first, "row $_", 'holes') for 1 .. 4;
    $db->do(q{DELETE FROM reel.clips WHERE name IN ('row 1', 'row 3')});
    ingest($db, $long, 'scattered', 'holes');
    cmp_ok(value_of($db, <<~'SQL'), '>', 1, 'a clip that no gap holds goes into several');
        SELECT count(*) FROM reel.extents AS e
        JOIN reel.current_placements AS p ON p.id = e.placement WHERE p.clip = 'scattered'
        SQL
    is_deeply(
        frame_hashes(request($db, 'scattered')->{url})->{hashes},
        frame_hashes($long)->{hashes},
        'and plays'
    );
    lies_whole("row $_", $first, "its neighbour $_ is whole") for 2, 4;
};

subtest 'a striped array with a full disk' => sub {
    add_disk($db, array => 'grown', capacity => '256 kB');
    ingest($db, $first, 'old', 'grown');
    does_not_fit($db, 'grown', 'it takes no more');
    add_disk($db, array => 'grown', capacity => '256 kB');
    ingest($db, $second, 'new', 'grown');
    lies_whole('new', $second, 'until a disk is added, as the hint says');
};

subtest 'truncating' => sub {
    for my $table (qw(clips requests))
    {
        fails_with(
            $db, "$table cannot be truncated, which would free what is in use",
            '0A000',
            qr/cannot truncate/,
            "TRUNCATE reel.$table CASCADE"
        );
    }
};

subtest 'adding a disk in a transaction' => sub {
    my $folder = new_folder() . '/disk';

    $db->begin_work;
    add_disk($db, path => $folder, array => 'new');
    ingest($db, $first, 'early', 'new');
    $db->rollback;
    ok(!-e $folder, 'a rollback removes the volume and the folder that it made');

    $db->begin_work;
    $db->do('SAVEPOINT attempt');
    add_disk($db, path => $folder, array => 'new');
    $db->do('ROLLBACK TO attempt');
    ok(!-e $folder, 'so does a rollback to a savepoint');
    add_disk($db, path => $folder, array => 'new');
    ingest($db, $second, 'early', 'new');
    my $request = request($db, 'early');
    $db->commit;
    is_deeply(frame_hashes($request->{url})->{hashes},
        $frames{$second}, 'a disk, a clip and a request can commit together');

    my $leaver = connect_to($node);
    $leaver->do('BEGIN');
    add_disk($leaver, path => "$folder-2", array => 'new');
    $leaver->disconnect;
    ok(wait_until('it is gone', sub { !-e "$folder-2" }), 'hanging up removes the volume too');
};

done_testing();
