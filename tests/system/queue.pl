# Queued ingests: their progress, their privileges, and what becomes of one that is interrupted.
use v5.36;

use DBD::Pg qw(:async);
use File::Copy qw(copy);
use Reel::Server;
use Reel::Test;
use Test::More;

my $imports = new_folder();
my $node = start_node('reel.import_directory' => $imports, 'reel.converter_timeout' => '3s');
my ($db, $other) = (connect_to($node), connect_to($node));
my $endless = make_endless_clip();
my $film = make_small_clip(
    name => 'film.mkv',
    seconds => 1,
    options => [
        qw(-map 0 -map 1 -map 1 -c:a aac -metadata title=Dawn -metadata),
        'genre=Drama; Short',
        qw(-metadata:s:a:0 language=eng -metadata:s:a:1 language=fra)
    ]
);

add_disk($db);

sub queue ($path, $name)
{
    return value_of($db, 'SELECT id FROM reel.queue_ingest(?, ?)', $path, $name);
}

sub converter_child ()
{
    return (map { children_of($_) } worker_pid($node, 'converter'))[0];
}

sub start_endless_job ()
{
    return (queue($endless, 'endless'), wait_until('it converts', \&converter_child));
}

my $job = value_of($db, q{SELECT id FROM reel.queue_ingest(?, tags => '{new,short}')}, $film);
is(outcome_of_job($db, $job), 'finished', 'a queued ingest is done');
is_deeply(
    rows_of($db,
        <<~'SQL', $job), ['film Dawn {new,short,drama} 96 54 25 h264 aac 1 48000 {eng,fra}'],
        SELECT c.name, title, c.tags::text, width, height, frame_rate, video_codec, audio_codec,
               audio_channels, sample_rate, languages::text
        FROM reel.jobs AS j JOIN reel.clips AS c ON c.id = j.clip WHERE j.id = ?
        SQL
    'its clip has a title, tags and facts'
);
is(wait_for($db, <<~'SQL', $job), 'job.queued job.running job.finished', 'each step is an event');
        SELECT string_agg(event, ' ' ORDER BY seq) FROM reel.events WHERE event ^@ 'job.' AND id = ?
        HAVING bool_or(event = 'job.finished')
        SQL

fails_with($db, "$_->[0] is refused at once", $_->@[1, 2], "SELECT reel.$_->[3]")
    for (
    ['a missing file', '58P01', qr/absent/, q{queue_ingest('absent.mp4')}],
    ['a name that is taken', '23505', qr/"film"/, "queue_ingest('$film')"],
    ['an unknown profile', '42704', qr/"8k"/, "queue_ingest('$film', 'new', '8k')"],
    ['an unknown job', '42704', qr/job 99/, 'cancel_job(99)']
    );

($job, my $child) = start_endless_job();
my $waiting = queue($film, 'waiting');
$other->do("SELECT reel.ingest('$endless', 'direct')", { pg_async => PG_ASYNC });
wait_for($db, 'SELECT count(*) = 2 FROM reel.progress WHERE bytes_done > 0');
is_deeply(
    rows_of($db, 'SELECT job, task, clip, stage, bytes_total FROM reel.progress ORDER BY job'),
    [
        "$job ingest endless converting " . -s $endless,
        "$waiting ingest waiting queued -",
        '- ingest direct converting ' . -s $endless
    ],
    'reel.progress shows what runs, what waits, and what runs in the foreground'
);
$db->do('SELECT pg_cancel_backend(pid) FROM reel.progress WHERE job IS NULL');
error_of($other, sub { $other->pg_result });
$db->do('SELECT reel.cancel_job(?)', undef, $job);
is(outcome_of_job($db, $waiting), 'finished', 'cancelling a running job lets the next one run');
is_deeply(
    [outcome_of_job($db, $job), kill(0, $child), rows_of($db, 'TABLE reel.progress')->@*],
    ["cancelled: job $job was cancelled", 0],
    'and leaves no process and no progress'
);

for (['crashes', SEGV => qr/^failed: .*signal 11/], ['hangs', STOP => qr/^failed: .*no progress/])
{
    my ($fault, $signal, $outcome) = @$_;
    my $worker = worker_pid($node, 'converter');

    ($job, $child) = start_endless_job();
    kill $signal => $child;
    like(outcome_of_job($db, $job), $outcome, "a converter that $fault fails its job");
    is_deeply([kill(0, $child), worker_pid($node, 'converter')], [0, $worker], 'and nothing else');
}

($job, $child) = start_endless_job();
kill KILL => $child;
ok(wait_for($db, 'SELECT attempts = 2 FROM reel.jobs WHERE id = ?', $job),
    'one that is killed begins again');
$db->do('SELECT reel.cancel_job(?)', undef, $job);

# The link is followed when the job runs, which is after the commit.
add_plain_role($db, 'librarian');
$db->do('GRANT pg_write_all_data TO librarian');
copy($film, "$imports/$_") or die $! for qw(own.mkv swapped.mkv);
$db->do('SET ROLE librarian');
$db->begin_work;
my ($own, $swapped) = map { queue("$_.mkv", $_) } qw(own swapped);
unlink "$imports/swapped.mkv";
symlink $film, "$imports/swapped.mkv";
$db->commit;
is(outcome_of_job($db, $own), 'finished', 'a plain role queues a file in reel.import_directory');
like(
    outcome_of_job($db, $swapped),
    qr/^failed: .*reel\.import_directory/,
    'a job has only the privileges of the role that queued it'
);
fails_with($db, "which cannot $_->[0]", '42501', qr/queue an ingest as/, $_->[1])
    for ['name another', "UPDATE reel.jobs SET requested_by = session_user WHERE id = $swapped"],
    ['change the file of another', "UPDATE reel.jobs SET path = '$film' WHERE id = $job"];
$db->do('RESET ROLE');

# A stopped streamer holds the job at its first write.
my $streamer = worker_pid($node, 'streamer');
kill STOP => $streamer;
END { kill CONT => $streamer if $streamer }
$job = queue($film, 'survivor');
my $worker = wait_for($db, q{SELECT pid FROM reel.progress WHERE stage = 'placing'});
$db->do('SELECT pg_terminate_backend(?, 60000)', undef, $worker);
kill CONT => $streamer;
undef $streamer;
is_deeply(
    [outcome_of_job($db, $job), value_of($db, 'SELECT attempts FROM reel.jobs WHERE id = ?', $job)],
    ['finished', 2],
    'a job outlives its worker'
);

$job = value_of($db,
    q{INSERT INTO reel.jobs (path, status, attempts) VALUES (?, 'running', 5) RETURNING id}, $film);
$db->do('SELECT reel.ask_for_survey()');
like(outcome_of_job($db, $job), qr/^failed: .*interrupted 5 times/, 'but not five of them');

done_testing();
