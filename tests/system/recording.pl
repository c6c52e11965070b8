# Live recordings by HTTP, side by side with a neighbour: good sources, and every kind of bad one.
use v5.36;

use Reel::Recording;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $db = connect_to(start_node(), PrintWarn => 0);
my $feed = make_feed(6);
my ($bytes, $frames) = $feed->@{qw(bytes hashes)};

add_disk($db, capacity => '48 MB') for 1 .. 2;
ingest($db, $feed->{path}, 'neighbour');

my %of = (
    live => book($db, 'live', tags => '{news}'),
    fast => book($db, 'fast', rate => 100_000),
    timed => book($db, 'timed', length => '3 s'),
    absent => book($db, 'absent', patience => '2 s'),
    silent => book($db, 'silent', patience => '4 s'),
    later => book($db, 'later', start_at => value_of($db, q{SELECT now() + '5 s'})),
    map { $_ => book($db, $_) } qw(broken garbled stopped cancelled hollow usurped)
);
my %source = map { $_ => $of{$_}{source} } keys %of;
my $neighbour = request($db, 'neighbour');
my $neighbours_viewer = watch($neighbour->{url});
my $early_viewer = watch($of{live}{url});
my $encoder = send_live($feed, $source{live}, qw(-method PUT));

my $fast = upload_whole($source{fast}, $bytes);
my %open =
    map { $_ => send_part(begin_upload($source{$_}), $bytes) } qw(timed silent stopped cancelled);
is(upload_whole($source{later}, $bytes)->take->status, 409, 'a file that comes early is not kept');

# It breaks off inside a packet, and goes on from the start of that packet.
my $break = 188 * 300;
send_part(begin_upload($source{broken}), substr $bytes, 0, $break + 99)->hang_up;

srand 5;
my $noise = pack 'C*', map { rand 256 } 1 .. 70_000;
is(send_part(begin_upload($source{garbled}), $noise)->take->status, 415, 'noise is cut off');
is(upload_whole($source{garbled}, $_)->take->status, 415, 'and a short body ends nothing')
    for '', 'hello';
is(begin_upload($source{garbled})->put("no chunk\r\n")->take->status, 400, 'nor does bad HTTP');
upload_whole($source{garbled}, 'x' x 999 . substr($bytes, 0, $break) . 'x' x 50 . substr $bytes,
    $break);

upload_whole($source{hollow}, pack '(a188)*', ("G\1\0\x10") x 50);
ingest($db, $feed->{path}, 'usurped');
upload_whole($source{usurped}, $bytes);

is(upload_whole($of{live}{url}, $bytes)->take->status, 404, 'a viewer\'s address takes no upload');
is(watch($source{live})->take->status, 404, 'and a source\'s shows nothing');
is(watch($of{live}{url} =~ s/ts$/m3u8/r)->take->status, 404, 'there is no HLS');

sub wait_for_bytes ($name)
{
    wait_for($db, q{SELECT status = 'recording' FROM reel.recordings WHERE name = ?}, $name);
}

wait_for_bytes($_) for qw(broken stopped cancelled);
my $stale = begin_upload($source{broken});
$early_viewer->take(length($bytes) / 3);
my $late_viewer = watch($of{live}{url});
my $second = open_socket($source{broken})->put('POST ' . path_of($source{broken}))
    ->put(" HTTP/1.1\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n");
is($second->take(1)->status, 100, 'one who asks is told to go on');
is($stale->take->status, 410, 'and takes over from the source before');
send_part(send_part($second, substr $bytes, $break), '');

$db->do('SELECT reel.stop_recording(?)', undef, $of{stopped}{id});
$db->do('SELECT reel.cancel_recording(?)', undef, $of{cancelled}{id});
is($open{$_}->take->status, 410, "the source of one that is $_ is told so") for sort keys %open;

wait_until_begun($db, $of{later});
upload_whole($source{later}, $bytes);
ok($encoder->finish, 'ffmpeg sends without an error');

my %outcomes = (
    (map { $_ => 'finished: the source ended' } qw(live fast broken garbled later usurped)),
    timed => 'finished',
    silent => 'finished: no MPEG-TS came for 4 s',
    stopped => 'finished: it was stopped',
    absent => 'failed: nothing was recorded: no MPEG-TS came for 2 s',
    cancelled => 'cancelled'
);
is(outcome_of_recording($db, $of{$_}), $outcomes{$_}, "$_: $outcomes{$_}") for sort keys %outcomes;
is_deeply(pictures_of($db, $_), $frames, "$_: every frame is kept")
    for qw(live fast broken garbled later timed silent stopped),
    "usurped (recording $of{usurped}{id})";
is(value_of($db, q{SELECT tags::text FROM reel.clips WHERE name = 'live'}), '{news}', 'with tags');
like($fast->take->body, qr/^@{[length $bytes]} bytes were saved/, 'an upload is told of its end');

is(events_of($db, $of{live}), 'accepted recording converting finished', 'each step is announced');
like(events_of($db, $of{fast}), qr/overran/, 'as is a source that had to wait');

for ([$early_viewer, 'early', 125, 150], [$late_viewer, 'late', 25, 125])
{
    my ($viewer, $when, $least, $most) = @$_;
    my $seen = frames_in($viewer->take->body);
    my $count = $seen->{hashes}->@*;

    ok($count % 25 == 0 && $count >= $least && $count <= $most,
        "$when: a viewer joins at a keyframe")
        or diag "$count frames";
    is_deeply([$seen->@{qw(hashes errors)}], [[@$frames[-$count .. -1]], []], 'and sees the rest');
}
is_deeply(frames_in($neighbours_viewer->take->body)->{hashes}, $frames, 'the neighbour played');
is(outcome_of($db, $neighbour), 'finished', 'to its end');
is(value_of($db, 'SELECT late_units FROM reel.requests'), 0, 'with no late unit');

like(
    outcome_of_recording($db, $of{hollow}),
    qr/^failed: could not ingest/,
    'packets of nothing fail'
);
is_deeply(
    rows_of($db, 'SELECT DISTINCT recording FROM reel.extents WHERE placement IS NULL'),
    [$of{hollow}{id}],
    'and they alone keep their blocks'
);
$db->do('DELETE FROM reel.recordings');
is_deeply(rows_of($db, <<~'SQL'), ['0 0'], 'nothing is left booked');
    SELECT count(*), (SELECT count(*) FROM reel.extents WHERE placement IS NULL) FROM reel.reservations
    SQL
wait_for($db, 'SELECT memory_used = 0 FROM reel.server');

done_testing();
