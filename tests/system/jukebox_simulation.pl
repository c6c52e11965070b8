# reel.simulate_jukebox follows every row that describes a stored jukebox.
use v5.36;

use Reel::Test;
use Test::More;

my $db = connect_to(start_node());

# Each of some media has a megabyte read from its middle. Returns a column of one stage's tasks.
sub simulate ($column, $stage, @media)
{
    return $db->selectcol_arrayref(<<~"SQL", undef, \@media, $stage);
        SELECT $column FROM reel.simulate_jukebox(jukebox => 'vault', reads => ARRAY(
            SELECT (medium, '0', '0', medium, 8e9, 1e6)::reel.media_read
            FROM unnest(?::int[]) AS medium)),
        LATERAL (SELECT extract(epoch FROM ends - begins)::float8) AS span (seconds)
        WHERE stage = ? ORDER BY medium
        SQL
}

$db->do(q{SELECT reel.add_disk(?, '64 MB', model => (800000000, '1 ms', '1 ms'))},
    undef, new_folder());
$db->do(q{SELECT reel.add_jukebox('vault', ?, model => 'demo')}, undef, new_folder());
$db->do(<<~'SQL');
    UPDATE reel.robots SET move_time = '10 s', travel_time = '7 s';
    UPDATE reel.drives SET rate = 80000, outer_rate = 80000, mount_time = '3 s',
                           eject_time = '4 s', locate_time = '2 s', stroke_time = '0'
    SQL

is_deeply(simulate('seconds', 'load', 0, 7), [10, 17], 'a load takes longer from a far shelf');
is_deeply(simulate('seconds', 'mount', 0), [3], 'a mount takes its time');
is_deeply(simulate('seconds', 'read', 0), [102], 'a read locates and transfers');
is_deeply(simulate('seconds', 'eject', 0), [6], 'a tape is rewound');

$db->do(<<~'SQL');
    UPDATE reel.robots SET drives = '{0}';
    INSERT INTO reel.robots SELECT jukebox, 1, move_time, travel_time, '{1}' FROM reel.robots
    SQL
is_deeply(
    [sort(simulate(q{concat_ws(' ', robot, drive, begins)}, 'load', 0, 1)->@*)],
    ['0 0 00:00:00', '1 1 00:00:00'],
    'dedicated robots load their drives at once'
);

$db->do('UPDATE reel.drives SET usable = false WHERE drive = 0');
is_deeply(simulate('drive', 'read', 0, 1), [1, 1], 'a drive out of service is not used');

$db->do('UPDATE reel.drives SET rate = 1e12, outer_rate = 1e12');
cmp_ok(
    simulate('seconds', 'read', 0)->[0] - 2,
    '>=',
    8e6 / (0.2 * 800e6),
    q{a drive is no faster than the jukebox's share of the disk}
);

$db->do('UPDATE reel.drives SET usable = false');
is_deeply(simulate('drive', 'read', 0), [], 'with no drive, every request is rejected');

done_testing();
