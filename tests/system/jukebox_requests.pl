# Requests for clips and files that are only in a jukebox.
use v5.36;

use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes ();

my $db = connect_to(start_node());
my $folder = new_folder();
my $master = pack 'N*', map { $_ * 2_654_435_761 % 2**32 } 1 .. 200_001;
my %files = map { $_ => make_small_clip(seconds => 1, video => "$_=size=96x54:rate=25") }
    qw(testsrc testsrc2 smptebars);
my @clips = sort keys %files;
my $long = make_heavy_clip(1_000_000, seconds => 14);

add_disk($db) for 1, 2;
add_embedded($db, 3);
ingest($db, $files{$_}, $_) for @clips;
ingest($db, $long, 'long');
append_to_file("$folder/master.mov", $master);

sub answer_to ($request)
{
    wait_for($db, q{SELECT status <> 'pending' FROM reel.requests WHERE id = ?}, $request->{id});
    return $db->selectrow_hashref(<<~'SQL', undef, $request->{id});
        SELECT *, extract(epoch FROM starts_at)::float8 AS starts FROM reel.requests WHERE id = ?
        SQL
}

sub plays ($request, $played, $frames)
{
    is_deeply([$played->@{qw(hashes errors)}], [$frames, []], 'every frame arrives');
    is(
        outcome_of($db, $request) . ', late: ' . answer_to($request)->{late_units},
        'finished, late: 0',
        'and in time'
    );
}

subtest 'archiving' => sub {
    $db->do(q{SELECT reel.archive_file(?, medium => 'REEL0001')}, undef, "$folder/master.mov");
    is(
        archive($db, $clips[$_], medium => 'REEL000' . ($_ + 1)),
        'good REEL000' . ($_ + 1),
        "$clips[$_] goes to the medium that was named"
    ) for keys @clips;
    is(archive($db, 'long'), 'good REEL0001', 'by default the fullest medium is taken');
    is(archive($db, 'long'), 'good REEL0001', 'and a clip is not archived twice');
    evict($db, @clips, 'long');
    unlink "$folder/master.mov";
    is(value_of($db, 'SELECT count(*) FROM reel.extents'), 0, 'eviction frees all the space');
};

# The schedule lasts long enough to be seen.
$db->do(q{UPDATE reel.robots SET move_time = '0.5 s'});

subtest 'a presentation from three media, with a plain file' => sub {
    my $request = $db->selectrow_hashref(<<~'SQL', undef, \@clips, "$folder/fetched");
        SELECT * FROM reel.request(ARRAY(SELECT reel.cut(unnest(?::text[]))),
                                   files => ARRAY[('master.mov', ?, '1 s')::reel.delivery])
        SQL

    is($request->{status}, 'pending', 'it is pending');
    ok(wait_for($db, q{SELECT count(*) FROM reel.jukebox_schedule WHERE stage = 'read'}),
        'the schedule shows its reads');
    is(outcome_of_order($db, $request->{id}), 'accepted', 'the worker confirms and stages it');
    ok(slurp_file("$folder/fetched") eq $master, 'the file is fetched bit for bit');
    cmp_ok(
        (Time::HiRes::stat "$folder/fetched")[9],
        '<=',
        answer_to($request)->{starts} + 1,
        'by the time that it is due'
    );
    is(request($db, $clips[0], start_at => value_of($db, q{SELECT now() + '1 min'}))->{status},
        'accepted', 'what was staged needs no jukebox again');
};

subtest 'what cannot be staged in time is refused' => sub {

    # Its 14 seconds then take at least 140 to read.
    $db->do('UPDATE reel.drives SET (rate, outer_rate) = (100000, 100000)');
    my $request = request($db, 'long', deadline => value_of($db, q{SELECT now() + '10 s'}));

    like(answer_to($request)->{reason}, qr/jukebox/, 'the reason names the jukebox');
    is(answer_to($request)->{status}, 'rejected', 'and the request is rejected');
    ok(value_of($db, <<~'SQL', $request->{id}), 'with the start that would work');
        SELECT earliest_start - requested_at BETWEEN '126 s' AND '3 min'
        FROM reel.requests WHERE id = ?
        SQL

    # From here on, the drives read the long clip little faster than it plays.
    $db->do('UPDATE reel.drives SET (rate, outer_rate) = (1200000, 1200000)');
    $request = request($db, 'long', start_at => value_of($db, q{SELECT now() + '1 hour'}));
    wait_for($db, 'SELECT count(*) FROM reel.staging_progress');
    $db->do('SELECT reel.cancel(?)', undef, $request->{id});
    ok(
        wait_for($db, 'SELECT bool_and(is_whole) FROM reel.placements'),
        'a cancellation gives back the space that was laid out'
    );
    is(value_of($db, q{SELECT count(*) FROM reel.cache WHERE clip = 'long'}),
        0, 'and stops the staging');
};

subtest 'a long clip starts before it is staged, once for all its viewers' => sub {
    my ($first, $second, $skipper) = map { request($db, 'long') } 1 .. 3;
    my @players = map { start_frame_hashes($_) } $first->{url}, $second->{hls_url};
    my $frames = frame_hashes($long)->{hashes};

    answer_to($_) for $first, $second, $skipper;
    is_deeply(rows_of($db, 'SELECT clip, cardinality(recalls) FROM reel.staging_progress'),
        ['long 3'], 'three requests wait for one staging');
    fails_with(
        $db, 'a seek may not overtake it',
        '55000',
        qr/being staged/,
        q{SELECT reel.seek(?, '12 s')},
        $first->{id}
    );

    my $last = (watch($skipper->{hls_url})->take->body =~ /^([^#\s]\S*)/mg)[-1];
    my $segment = watch($skipper->{hls_url} =~ s{[^/]*$}{$last}r);

    wait_for($db, q{SELECT status = 'playing' FROM reel.requests WHERE id = ?}, $first->{id});
    ok(value_of($db, 'SELECT bytes_done < bytes_total FROM reel.staging_progress'),
        'it plays meanwhile');
    is(frames_in($segment->take->body)->{hashes}[-1],
        $frames->[-1], 'an HLS player that skips ahead waits for the bytes');
    plays($first, $players[0]->(), $frames);
    plays($second, $players[1]->(), $frames);
    is(scalar(grep { $_ eq 'long' } split ' ', events_of($db, 'clip.staged', 'clip')),
        1, 'the clip was staged once');
};

subtest 'bad input' => sub {
    my @cases = (
        ['42704', qr/"nothing" is not in the archive/, "fetch_file('nothing', '$folder/new')"],
        ['58P02', qr/could not create/, "fetch_file('master.mov', '$folder/fetched')"],
        ['42602', qr/not absolute/, q{fetch_file('master.mov', 'new')}],
        ['23505', qr/other bytes/, "archive_file('$long', 'master.mov')"],
        ['42704', qr/medium "X" is not known/, q{archive('long', medium => 'X')}],
        ['22023', qr/cannot make 0 copies/, q{archive('long', copies => 0)}],
        ['22023', qr/deadline/, q{stage('long', now() - interval '1 s')}],
        ['42704', qr/recall 999/, 'cancel_recall(999)'],
        ['22023', qr/no jukebox model/, "add_jukebox('b', '$folder/b', model => 'vhs')"],
        ['53000', qr/cannot have 0.9 of each/, "add_jukebox('b', '$folder/b', share => 0.9)"],
    );

    fails_with($db, $_->[2] =~ s/$folder//r, $_->@[0, 1], "SELECT reel.$_->[2]") for @cases;
    add_plain_role($db, 'clerk');
    $db->do('SET ROLE clerk');
    fails_with(
        $db, 'fetching needs the right to write files',
        '42501',
        qr/permission denied/,
        q{SELECT reel.fetch_file('master.mov', ?)},
        "$folder/new"
    );
    $db->do('RESET ROLE');
};

done_testing();
