# Using a jukebox from SQL, and waiting for what it does.
package Reel::Tapes;

use v5.36;

use Exporter 'import';
use Reel::Server;
use Reel::Test;

our @EXPORT =
    qw(add_embedded add_library archive await_inventory events_of evict order_ahead outcome_of_order);

sub await_inventory ($db)
{
    wait_for($db, 'SELECT bool_and(reel.knows_its_media(id)) FROM reel.jukeboxes');
}

# Adds a Reel::Tgt, with times that suit an emulator, and waits until its labels have been read.
sub add_library ($db, $library)
{
    $db->do(q{SELECT reel.add_jukebox('library', ?, ?, model => 'demo')},
        undef, $library->changer_address,
        [map { $library->drive_address($_) } 0 .. $library->{drives} - 1]);
    await_inventory($db);
}

# Likewise for a quick embedded jukebox with some blank media, which are REEL0001 and on.
sub add_embedded ($db, $media, $name = 'embedded', $model = 'demo')
{
    $db->begin_work;

    my $id = value_of($db, 'SELECT id FROM reel.add_jukebox(?, ?, model => ?, media => ?)',
        $name, new_folder(), $model, $media);

    $db->do(<<~"SQL");
        UPDATE reel.robots SET (move_time, travel_time) = ('50 ms', '0') WHERE jukebox = $id;
        UPDATE reel.drives SET (mount_time, eject_time, locate_time) = ('20 ms', '20 ms', '20 ms')
        WHERE jukebox = $id
        SQL
    $db->commit;
    await_inventory($db);
}

# Takes the named arguments of reel.archive. Gives each copy's status and medium once it is made.
sub archive ($db, $clip, %arguments)
{
    my @names = sort keys %arguments;
    my $named = join '', map { ", $_ => ?" } @names;
    my $copies = $db->selectcol_arrayref("SELECT copy FROM reel.archive(?$named)",
        undef, $clip, @arguments{@names});

    return wait_for($db, <<~'SQL', $copies);
        SELECT string_agg(concat_ws(' ', status, medium), ', ' ORDER BY copy) FROM reel.catalog
        WHERE copy = ANY (?) HAVING bool_and(status <> 'queued')
        SQL
}

sub evict ($db, @clips)
{
    wait_for($db, 'SELECT bool_and(kept_because IS NULL) FROM reel.cache WHERE clip = ANY (?)',
        \@clips);
    $db->do('SELECT reel.evict(?)', undef, $_) for @clips;
}

# A request that is staged at once, but starts late enough to outlast any recovery.
sub order_ahead ($db, $clip)
{
    return value_of($db, q{SELECT id FROM reel.request(?, start_at => now() + '10 min')}, $clip);
}

# Waits until its clip is staged or given up, frees its lane, and gives its status and any reason.
sub outcome_of_order ($db, $id)
{
    my $outcome = wait_for($db, <<~'SQL', $id);
        SELECT concat_ws(': ', q.status, q.reason)
        FROM reel.requests AS q JOIN reel.recalls AS r ON r.request = q.id
        WHERE q.id = ? AND r.ended_at IS NOT NULL
        SQL

    $db->do('SELECT reel.cancel(?)', undef, $id) if $outcome eq 'accepted';
    return $outcome;
}

# Waits until there is an event of a kind, and gives one field of each, in order.
sub events_of ($db, $event, $field)
{
    wait_for($db, 'SELECT count(*) FROM reel.events WHERE event = ?', $event);
    return value_of($db, <<~'SQL', $field, $event);
        SELECT string_agg(detail ->> ?::text, ' ' ORDER BY seq) FROM reel.events WHERE event = ?
        SQL
}

1;
