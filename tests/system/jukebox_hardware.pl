# Several jukeboxes, unlike drives, and robots that each do a part of the work.
use v5.36;

use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Test::More;

my $db = connect_to(start_node());
my $folder = new_folder();

add_disk($db);
ingest($db, make_small_clip(seconds => 1, video => "$_=size=96x54:rate=25"), $_)
    for qw(testsrc smptebars);

my %renditions = map { $_ => rendition_of($db, $_) } qw(testsrc smptebars);

subtest 'the ready-made models' => sub {
    $db->begin_work;
    $db->do('SELECT reel.add_jukebox(?, ?, model => ?)', undef, $_, "$folder/$_", $_)
        for qw(cd dvd lto9);
    is_deeply(
        rows_of($db, <<~'SQL'),
            SELECT j.name, j.shelves, count(*), min(d.rate) / 8, max(d.outer_rate) / 8
            FROM reel.jukeboxes AS j JOIN reel.drives AS d ON d.jukebox = j.id
            GROUP BY j.id ORDER BY j.id
            SQL
        ['cd 720 4 1170000 1750000', 'dvd 720 4 6450000 19530000', 'lto9 40 2 400000000 400000000'],
        'have the shelves, drives and bytes a second of the paper and of LTO-9'
    );
    $db->rollback;
};

add_embedded($db, 1, 'tapes');
add_embedded($db, 1, 'discs', 'dvd');

# Robot 0 loads the readers, robot 1 loads the writer, and robot 2 unloads them all. A move outlasts
# the time between two reports of the schedule, each of which is kept.
$db->do(<<~'SQL');
    CREATE TABLE public.seen AS SELECT jukebox, stage, drive, robot FROM reel.jukebox_schedule LIMIT 0;
    CREATE FUNCTION public.keep_schedule() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        INSERT INTO public.seen SELECT jukebox, stage, drive, robot FROM reel.jukebox_schedule;
        RETURN NULL;
    END
    $$;
    CREATE TRIGGER keep_schedule AFTER INSERT OR UPDATE ON reel.jukebox_plans
        EXECUTE FUNCTION public.keep_schedule();

    DELETE FROM reel.robots WHERE jukebox = (reel.find_jukebox('discs')).id;
    INSERT INTO reel.robots (jukebox, robot, move_time, drives, loads, unloads)
    SELECT (reel.find_jukebox('discs')).id, robot, '0.8 s', drives, robot < 2, robot = 2
    FROM (VALUES (0, '{0,1,2}'::int[]), (1, '{3}'), (2, NULL)) AS robots (robot, drives)
    SQL

# What the schedules of the discs have held since the last call.
sub moves_seen ()
{
    wait_for($db, 'SELECT count(*) = 0 FROM reel.jukebox_schedule');
    return rows_of($db, <<~'SQL');
        WITH taken AS (DELETE FROM public.seen RETURNING *)
        SELECT DISTINCT stage, CASE drive WHEN 3 THEN 'writer' ELSE 'reader' END, robot FROM taken
        WHERE jukebox = 'discs' AND robot IS NOT NULL ORDER BY 1, 2, 3
        SQL
}

moves_seen();
is(archive($db, 'testsrc', jukebox => 'discs'), 'good REEL0001', 'a clip goes to the discs');
is_deeply(moves_seen(), ['load writer 1', 'unload writer 2'], 'by the one drive that writes');
is(archive($db, 'smptebars', jukebox => 'tapes'), 'good REEL0001', 'and another to the tapes');
evict($db, keys %renditions);
$db->do('UPDATE reel.drives SET (rate, outer_rate) = (100000, 100000) WHERE drive = 3');

my $order = value_of($db, <<~'SQL');
    SELECT id FROM reel.request(ARRAY[reel.cut('testsrc'), reel.cut('smptebars')],
                                start_at => now() + '15 s')
    SQL

is(outcome_of_order($db, $order), 'accepted', 'a presentation draws on both');
is(value_of($db, 'SELECT count(DISTINCT jukebox) FROM reel.promises'), 2, 'and each confirms it');
ok(rendition_of($db, $_) eq $renditions{$_}, "$_ arrives bit for bit") for sort keys %renditions;
is_deeply(moves_seen(), ['load reader 0', 'unload reader 2'], 'a slow drive is passed over');

done_testing();
