# A standby is promoted in the midst of a staging and a recording, of which it has only the rows.
use v5.36;

use Cwd qw(abs_path);
use Reel::Recording qw(begin_upload book make_feed outcome_of_recording pictures_of send_part
    upload_whole wait_until_begun);
use Reel::Server;
use Reel::Standby;
use Reel::Tapes;
use Reel::Test;
use Test::More;

my ($here, $there) = map { abs_path(new_folder()) } 1, 2;
my $primary = start_primary();
my $db = connect_to($primary);
my $feed = make_feed(2);

add_disk($db, path => "$here/d0");
ingest($db, make_heavy_clip(1_000_000, seconds => 8), 'film');
my $film = rendition_of($db, 'film');
add_embedded($db, 1);
archive($db, 'film');
evict($db, 'film');

my $standby = new_copy($primary, standby => 1, 'reel.volume_map' => "$here=$there");
$standby->start;

my $recording = book($db, 'live', length => '2 min', patience => '1 min');
my $upload = send_part(begin_upload($recording->{source}), $feed->{bytes});
wait_for($db, 'SELECT size FROM reel.recordings');

$db->do('UPDATE reel.drives SET rate = 1000000');
my $urgent = value_of($db, q{SELECT id FROM reel.stage('film')});
my $later = value_of($db, q{SELECT id FROM reel.request('film', now() + '10 min')});
wait_for($db, q{SELECT every(status = 'confirmed') FROM reel.recalls});
wait_for($db, 'SELECT staged FROM reel.stagings');
$primary->wait_for_catchup($standby);
$primary->stop('immediate');
$db = connect_to($standby);
ok(value_of($db, 'SELECT staged FROM reel.stagings'), 'the standby is told of bytes that it lacks');
$standby->promote;

wait_until_begun($db, $recording);
upload_whole(address_on($standby, $recording->{source}), $feed->{bytes});
is(outcome_of_recording($db, $recording), 'finished: the source ended', 'the recording goes on');
is_deeply(pictures_of($db, 'live'), $feed->{hashes}, 'and keeps what came after the promotion');
ok(value_of($db, 'SELECT lost_bytes FROM reel.recordings'), 'what came before counts as lost');

sub outcome_of_recall ($column, $id)
{
    return wait_for($db, <<~"SQL", $id);
        SELECT concat_ws(': ', status, reason) FROM reel.recalls
        WHERE $column = ? AND ended_at IS NOT NULL
        SQL
}

like(
    outcome_of_recall(id => $urgent),
    qr/^failed: .*in time/,
    'a recall with no time to lose fails'
);
is(outcome_of_recall(request => $later), 'finished', 'one with time to spare comes to its end');
ok(rendition_of($db, 'film') eq $film, 'since the staging has begun again');
is_deeply(rows_of($db, 'SELECT * FROM reel.check()'), [], 'the check is clean');

done_testing();
