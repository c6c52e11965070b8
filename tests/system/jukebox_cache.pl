# The disks as the cache of a jukebox: what is evicted, what stays, and what is staged unasked.
use v5.36;

use Reel::Channel;
use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);

# Three of these fit on the disk, and four do not.
my $film = make_heavy_clip(4_400_000, seconds => 2);

add_disk($db, capacity => '4 MB');
add_embedded($db, 1);

sub cached ()
{
    return value_of($db, q{SELECT string_agg(DISTINCT clip, ' ' ORDER BY clip) FROM reel.cache});
}

sub stage ($clip)
{
    my $recall = value_of($db, 'SELECT id FROM reel.stage(?)', $clip);

    return wait_for($db, <<~'SQL', $recall);
        SELECT concat_ws(': ', status, reason) FROM reel.recalls
        WHERE id = ? AND ended_at IS NOT NULL
        SQL
}

sub book ($clip)
{
    return request($db, $clip, start_at => value_of($db, q{SELECT now() + '1 hour'}));
}

sub refuses_eviction ($clip, $reason)
{
    fails_with($db, "a clip stays if $reason", '55006', qr/$reason/, 'SELECT reel.evict(?)', $clip);
}

subtest 'the least recently used goes first' => sub {
    ingest($db, $film, $_) for qw(a b c);
    refuses_eviction('a', 'it has no good copy');
    fails_with(
        $db, 'only copies make no room',
        '53100',
        qr/does not fit/,
        q{SELECT reel.ingest(?, 'd')}, $film
    );

    archive($db, $_) for qw(a b c);
    $db->do('SELECT reel.cancel(?)', undef, book('a')->{id});
    ingest($db, $film, 'd');
    is(cached(), 'a c d', 'an ingest evicts the oldest that has not been booked since');
    is(stage('b'), 'finished', 'a clip is staged by hand');
    is(cached(), 'a b d', 'which evicts the next oldest');
};

subtest 'what is booked, pinned or the only copy stays' => sub {
    my $booked = book('a');

    $db->do(q{UPDATE reel.clips SET pinned = true WHERE name = 'b'});
    refuses_eviction('a', 'it is booked');
    refuses_eviction('b', 'it is pinned');
    like(stage('c'), qr/^rejected: .* too little there can be evicted/, 'so a staging is refused');
    is(cached(), 'a b d', 'and evicts nothing');
    fails_with(
        $db, 'the last copy cannot be deleted',
        '2BP01',
        qr/only copy of clip "c"/,
        'DELETE FROM reel.jukeboxes'
    );
    fails_with(
        $db, 'an evicted clip cannot be exported',
        '55000',
        qr/not on the disks/,
        q{SELECT reel.export('c', ?)},
        new_folder() . '/c.ts'
    );

    $db->do('SELECT reel.cancel(?)', undef, $booked->{id});
    $db->do(q{UPDATE reel.clips SET pinned = false; DELETE FROM reel.clips WHERE name = 'd'});
};

subtest 'what is wanted is staged by itself' => sub {
    add_tiny_profile($db);
    add_colour($db, $_) for qw(red green blue);
    archive($db, $_) for qw(red green blue);
    evict($db, qw(a b red green blue));

    $db->do(q{UPDATE reel.clips SET pinned = true WHERE name = 'c'});
    $db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('show', 'red', '2 s')});
    like(value_of($db, 'SELECT reason FROM reel.schedule()'), qr/staged/, 'a program has to wait');
    add_channel($db, 'one');
    my $start = even_second_in(12);
    add_item($db, 'one', $start, ['green']);
    add_small_profile($db, 'small');
    my $converted =
        value_of($db, q{SELECT url FROM reel.request(ARRAY[reel.cut('blue')], profile => 'small')});
    my $player = start_frame_hashes($converted);

    my $shown =
        frame_hashes(wait_for($db, 'SELECT url FROM reel.on_air'), output => [qw(-frames:v 25)]);
    is_deeply([scalar $shown->{hashes}->@*, $shown->{errors}], [25, []], 'and then goes on air');
    my $aired = decode(record(tune_in($db, 'one'), $start + 2), $start + 2);
    is_deeply(runs_of($aired, $start), ['0.00 green 0-49'], 'a channel item plays at its time');
    is(scalar $player->()->{hashes}->@*, 50, 'a rendition is made from an evicted clip');
    is(cached(), 'blue c green red', 'a pinned clip comes back, and no other');
};

subtest 'the archive outlasts a dump' => sub {
    my $dump = new_folder() . '/dump.sql';
    my $restored = new_node();

    $node->command_ok(['pg_dump', '-f', $dump, 'postgres'], 'pg_dump saves it');
    $node->stop;
    $restored->start;
    $restored->command_ok([qw(psql -Xq -v ON_ERROR_STOP=1 -f), $dump, 'postgres'],
        'it is restored');
    $db = connect_to($restored);
    is(stage('a'), 'finished', 'and its clips can be staged');
    is(value_of($db, 'SELECT count(jukebox) FROM reel.reservations'), 1, 'within one share');
};

done_testing();
