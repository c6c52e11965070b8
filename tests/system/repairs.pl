# What a damaged unit or a dead disk has cost comes back from the jukebox.
use v5.36;

use Reel::Channel;
use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $file = make_small_clip(seconds => 2);

# Each clip goes to the emptier disk.
add_array($db, 'main', 2, 'clustered');
ingest($db, $file, $_) for qw(saved spared lost shown);
add_embedded($db, 1);
archive($db, $_) for qw(saved shown);
my $bytes = rendition_of($db, 'shown');

sub await_event ($event, $clip = undef)
{
    return wait_for($db, <<~'SQL', $event, $clip);
        SELECT true FROM reel.events WHERE event = ? AND detail ->> 'clip' IS NOT DISTINCT FROM ?
        SQL
}

sub plays ($clip, $name)
{
    return ok(watch(request($db, $clip)->{url})->take->body eq $bytes, $name);
}

sub disk_of ($clip)
{
    return value_of($db, <<~'SQL', $clip);
        SELECT v.path FROM reel.current_placements AS p JOIN reel.volumes AS v ON v.id = p.volumes[1]
        WHERE p.clip = ?
        SQL
}

subtest 'a damaged unit' => sub {
    my $booked = request($db, 'shown', start_at => value_of($db, q{SELECT now() + '1 hour'}));

    damage($db, 'shown', 1);
    $db->do(
        q{INSERT INTO reel.programs (name, clip, period, hls) VALUES ('show', 'shown', '2 s', false)}
    );
    $db->do('SELECT reel.schedule()');
    ok(await_event('clip.damaged', 'shown'), 'is found by the showing that needs it');
    ok(await_event('clip.repaired', 'shown'), 'and repaired');
    is_deeply(rows_of($db, 'SELECT * FROM reel.check()'), [], 'also where a request is booked');

    $db->do('SELECT reel.cancel(?)', undef, $booked->{id});
    wait_for($db, 'SELECT placement > 4 FROM reel.airings WHERE is_current');
    my $url = wait_for($db, q{SELECT url FROM reel.showings(now() + '2 s', now() + '6 s')});
    ok(watch($url)->take->body eq $bytes, 'the program goes over to the new placement');
    $db->do('DELETE FROM reel.programs');
};

subtest 'damage that no stream has met' => sub {
    ingest($db, $file, $_) for qw(exported archived);
    damage($db, $_, 1) for qw(exported archived);
    $db->do(q{SELECT reel.archive('archived')});
    fails_with(
        $db, 'fails an export',
        'XX001', qr/checksum/,
        q{SELECT reel.export('exported', ?)},
        new_folder() . '/clip.ts'
    );
    ok(await_event('clip.damaged', $_), "is announced when the clip is $_")
        for qw(exported archived);
    $db->do(q{DELETE FROM reel.clips WHERE name IN ('exported', 'archived')});
};

subtest 'a dead disk' => sub {
    my $dead = disk_of('saved');

    truncate "$dead/pg_reel.volume", 0 or die $!;
    like(outcome_of($db, request($db, 'lost')), qr/^failed: could not read/, 'fails what needs it');
    await_event('disk.failed');
    like(request($db, 'lost')->{reason}, qr/has failed/, 'and is then promised to nobody');
    plays('spared', 'the other disk plays on');
    await_event('clip.repaired', 'saved');
    plays('saved', 'and so does a clip that has a copy');
    ingest($db, $file, 'new');
    isnt(disk_of('new'), $dead, 'new clips avoid it');

    $db->do(q{DELETE FROM reel.clips WHERE name = 'lost'});
    ok(wait_for($db, 'SELECT count(*) = 0 FROM reel.damage'), 'the old placements are freed');
    $db->do('SELECT reel.remove_disk(?)', undef, $dead);
    is_deeply(rows_of($db, 'SELECT * FROM reel.check()'), [], 'and without the disk all is well');
};

subtest 'with no room for a second copy' => sub {
    ingest($db, make_heavy_clip(8_800_000, seconds => 2), 'large');
    archive($db, 'large');
    my $whole = rendition_of($db, 'large');

    damage($db, 'large', 0);
    $db->do('SELECT reel.check()');
    await_event('clip.staged', 'large');
    ok(rendition_of($db, 'large') eq $whole, 'a clip is staged in the place of the damaged one');
};

done_testing();
