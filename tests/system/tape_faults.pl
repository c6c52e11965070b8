# What can go wrong in a SCSI library, done to one that tgt emulates.
use v5.36;

use Reel::Monitoring;
use Reel::Server;
use Reel::Tapes;
use Reel::Test;
use Reel::Tgt;
use Test::More;

my $library = Reel::Tgt->new(tapes => [qw(FIRST SECOND THIRD)]);
my $node = start_node();
my $db = connect_to($node);
my $small = make_small_clip(seconds => 1);

add_disk($db, capacity => '64 MB', model => '(350000000, 1 ms, 0.1 ms)');
ingest($db, $small, $_) for qw(twice once spared);
ingest($db, make_heavy_clip(2_000_000, seconds => 16), 'long');
add_library($db, $library);

my %renditions = map { $_ => rendition_of($db, $_) } qw(twice spared long);

archive($db, $_, medium => 'FIRST') for qw(twice once);
archive($db, $_, medium => 'SECOND') for qw(twice long);
archive($db, $_, medium => 'THIRD') for qw(spared long);
evict($db, qw(twice once spared long));

sub await_rest ()
{
    wait_for($db, 'SELECT count(*) = 0 FROM reel.jukebox_schedule');
    wait_until('the drives are empty', sub { !$library->loaded_tapes });
}

sub arrives ($clip, $order, $name)
{
    $db->do('UPDATE reel.jukeboxes SET share = 0.2');
    is(outcome_of_order($db, $order), 'accepted', $name);
    ok(rendition_of($db, $clip) eq $renditions{$clip}, 'bit for bit');
    evict($db, $clip);
}

# With so small a share the long clip takes ten seconds. Gives the order, and the drive at work.
sub begin_long_read ()
{
    await_rest();
    $db->do('UPDATE reel.jukeboxes SET share = 0.01');

    my $order = order_ahead($db, 'long');
    my $drive = wait_for($db, <<~'SQL');
        SELECT drive + 1 FROM reel.jukebox_schedule WHERE stage = 'read' AND is_running
        SQL

    return ($order, $drive - 1);
}

subtest 'a missing tape' => sub {
    await_rest();
    $library->take_from_shelf(0);

    my %orders = map { $_ => order_ahead($db, $_) } qw(once twice spared);

    like(
        outcome_of_order($db, $orders{once}),
        qr/^(failed|rejected): .*"once".*missing/,
        'ends the request that has no other copy'
    );
    arrives('twice', $orders{twice}, 'one that has is read from that');
    arrives('spared', $orders{spared}, 'and one on another tape is not touched');
    is(events_of($db, 'medium.missing', 'medium'), 'FIRST', 'the loss is announced');

    await_rest();
    $library->put_on_shelf(5, 'FIRST');
    $db->do('SELECT reel.take_inventory()');
    is(events_of($db, 'medium.found', 'medium'), 'FIRST', 'it is found on another shelf');
    is(outcome_of_order($db, order_ahead($db, 'once')), 'accepted', 'and is read from there');
    evict($db, 'once');
};

subtest 'a read error' => sub {
    await_rest();
    is($library->damage('FIRST', substr $renditions{twice}, 1000, 2000), 2, 'hits two copies');

    my %orders = map { $_ => order_ahead($db, $_) } qw(once twice);

    like(
        outcome_of_order($db, $orders{once}),
        qr/^failed: .*"once".*FIRST.*checksum/,
        'fails the request that has no other copy'
    );
    ok(
        wait_for(
            $db, q{SELECT count(*) FROM reel.events WHERE event = 'request.failed' AND id = ?},
            $orders{once}
        ),
        'with an event'
    );
    arrives('twice', $orders{twice}, 'one that has is read from that');
    is_deeply(
        rows_of($db, q{SELECT clip, medium FROM reel.catalog WHERE status <> 'good' ORDER BY 1}),
        ['once FIRST', 'twice FIRST'],
        'just those copies are marked'
    );
};

subtest 'a lost connection' => sub {
    my ($order) = begin_long_read();
    my $logged = -s $node->logfile;

    $library->drop_connections;
    ok($node->wait_for_log(qr/could not read medium \w+: \w+ failed: \w/, $logged),
        'interrupts a read');
    $library->stop;
    is(events_of($db, 'jukebox.failed', 'jukebox'), 'library',
        'a library that is off is announced');
    like(findings_on($db, 'jukeboxes'), qr/^error: .* cannot be reached/, 'and diagnosed');
    $library->start;
    is(events_of($db, 'jukebox.recovered', 'jukebox'), 'library', 'and so is its return');
    arrives('long', $order, 'the request is met');
};

subtest 'a crash with a tape in a drive' => sub {
    my ($order) = begin_long_read();

    wait_for($db, 'SELECT bytes_done > 0 FROM reel.staging_progress');
    $node->stop('immediate');
    is(scalar $library->loaded_tapes, 1, 'leaves it there');
    $node->start;
    $db = connect_to($node);
    arrives('long', $order, 'the request is met');
    await_rest();
    is(value_of($db, 'SELECT count(shelf) FROM reel.media'), 3, 'and the tape is put away');
};

subtest 'a drive that dies as it reads' => sub {
    my ($order, $drive) = begin_long_read();

    $library->remove_drive($drive);
    is(events_of($db, 'drive.failed', 'drive'), $drive, 'is announced');
    arrives('long', $order, 'the other drive meets the request');
    like(findings_on($db, 'jukeboxes'), qr/^warning: drive $drive .* failed/m, 'it is diagnosed');
    ok(await_metric($node, 'jukebox_drives{state="failed",jukebox="library"}', 1), 'and counted');

    my $held = events_of($db, 'medium.missing', 'medium') =~ s/.* //r;

    $library->add_drive($drive, $held);
    $db->do('SELECT reel.take_inventory()');
    is(events_of($db, 'drive.recovered', 'drive'), $drive, 'a mended drive is taken back');
    ok(wait_for($db, 'SELECT count(shelf) = 3 FROM reel.media'), 'with the tape that it held');
    await_rest();
    is(value_of($db, 'SELECT count(problem) FROM reel.drives'), 0, 'which it puts away');
};

# With one drive that is stuck at its first tape, the load of the second waits in the schedule.
sub planned_load_seconds ()
{
    return wait_for($db, <<~'SQL');
        SELECT extract(epoch FROM max(ends_at - starts_at)) FROM reel.jukebox_schedule
        WHERE jukebox = 'library' AND stage = 'load' AND NOT is_running
        SQL
}

subtest 'a library that hangs' => sub {
    $db->do('UPDATE reel.drives SET usable = false WHERE drive = 1');
    add_embedded($db, 1, 'other');
    ingest($db, $small, 'elsewhere');
    $renditions{elsewhere} = rendition_of($db, 'elsewhere');
    is(archive($db, 'elsewhere', jukebox => 'other'), 'good REEL0001', 'has a neighbour');
    evict($db, 'elsewhere');
    await_rest();

    $library->freeze;
    my $urgent = request($db, 'twice');
    my $patient = order_ahead($db, 'spared');
    my $load_seconds = planned_load_seconds();

    arrives('elsewhere', order_ahead($db, 'elsewhere'), 'holds up no other jukebox');
    wait_for($db, q{SELECT status <> 'pending' FROM reel.requests WHERE id = ?}, $urgent->{id});
    like(outcome_of($db, $urgent), qr/^failed: .*no longer/, 'fails a request that it makes late');
    $library->thaw;
    arrives('spared', $patient, 'but not one that can wait');

    await_rest();
    $library->freeze;
    order_ahead($db, $_) for qw(twice spared);
    cmp_ok(planned_load_seconds(), '>', 1.2 * $load_seconds, 'and is given more time thereafter');
};

done_testing();
