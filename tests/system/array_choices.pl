# Techniques, regions and clusters as an administrator chooses them, well and badly.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;

my $db = connect_to(start_node());
my $file = make_small_clip(seconds => 7, audio => undef, options => [qw(-b:v 300k)]);
my $source = frame_hashes($file)->{hashes};
my $change = q{UPDATE reel.disk_arrays SET %s WHERE name = 'main'};

sub refuses ($choices, $message, $hint)
{
    my ($state, $text) = error_of($db, sub { $db->do(sprintf $change, $choices) });

    return like("$state $text", qr/^22023 ERROR: .*$message.*^HINT: .*$hint/ms,
        "$choices is refused");
}

add_disk($db, capacity => '24 MB', model => '(40000000, 80 ms, 10 ms)') for 1 .. 6;
ingest($db, $file, 'clip');

refuses(q{round = '1.5 s'}, 'a round of', q{'2 s'});
refuses(q{technique = 'simple', groups = 2}, 'groups under simple', 'NULL');
refuses(q{round = '2 s', groups = 5}, '5 groups', '4 or 6');
refuses(q{groups = 14}, 'no time to read', '11 at most');
refuses(q{regions = 5}, 'regions under gss', 'oreo');
refuses(q{technique = 'oreo', regions = 5}, 'matrix', 'conventional');
refuses(q{round = '2 s', block_size = 65536}, 'block_size', 'NULL');
refuses(q{cluster_size = 4}, 'do not divide', '3 or 6');
refuses(q{cluster_size = 2, layout = 'fine'}, 'fine layout', 'to 1');

$db->do(sprintf $change, q{arrangement = 'conventional'});
refuses(q{technique = 'oreo', regions = 7}, 'smallest here has 24 MB', 'to 5\.');
refuses(q{technique = 'oreo', regions = 0}, '1 to 256', 'to 1\.');
refuses(q{technique = 'oreo', regions = 4}, 'factor in common', '1 or 5');
refuses(q{technique = 'rebeca', regions = 3, cluster_size = 2}, 'after 6 rounds', '2 or 4');

$db->begin_work;
$db->do(q{UPDATE reel.volumes SET model.seek = '130 ms' WHERE disk = 0});
refuses(q{technique = 'oreo', regions = 5}, 'way back', 'rebeca');
$db->rollback;

# The milliseconds of seeks that a request books for each read, and that a round sets aside. The
# request starts some rounds after the turn of its first region.
sub seeks_under ($choices, $rounds_off = 0)
{
    $db->begin_work;
    $db->do(sprintf $change, $choices);
    $db->do('SELECT reel.copy_placement(id, layout, volumes, NULL, 1) FROM reel.placements');
    $db->do(<<~'SQL', undef, $rounds_off);
        SELECT reel.request('clip', reel.round_start(
            reel.start_from(first_turn + 1 + ?::int, turns, reel.round_at(now()) + 60)))
        FROM reel.current_placements
        SQL
    my $seeks = value_of($db, <<~'SQL');
        SELECT concat_ws(' ', ((r.demand).amount - reel.read_ns(d.model, p.largest_read)) / 1000000,
                         extract(milliseconds FROM '1 s' - d.bookable)::int)
        FROM reel.reservations AS r, reel.current_placements AS p, reel.disks AS d
        WHERE (r.demand).resources = p.volumes AND d.disk = 0
        SQL
    $db->rollback;
    return $seeks;
}

is(seeks_under(q{technique = 'simple'}), '80 0', 'simple books a whole seek for each read');
is(seeks_under(q{groups = 3}), '0 320', 'GSS books a seek for each sweep, and one to begin');
is(seeks_under(q{technique = 'rebeca', regions = 2, layout = 'fine'}),
    '40 40', 'REBECA books the width of a region, and one to change regions');
is(seeks_under(q{technique = 'oreo', regions = 5}), '16 32', 'OREO adds its share of the way back');
is(seeks_under(q{technique = 'oreo_gss', regions = 5, groups = 2}), '0 64', 'so does OREO+GSS');
is(seeks_under(q{technique = 'oreo', regions = 5}, 2),
    '160 32', 'a request for a time out of turn pays for the way there and back');

my $early = request($db, 'clip', start_at => value_of($db, q{SELECT now() + '1 h'}));
fails_with(
    $db, 'the technique stays while something is booked',
    '55006',
    qr/while it is booked/,
    sprintf $change,
    q{technique = 'simple'}
);
$db->do('SELECT reel.cancel(?)', undef, $early->{id});

$db->do(sprintf $change,
    q{technique = 'rebeca', regions = 2, cluster_size = 2, memory_sharing = 'fine'});
is(wait_for($db, <<~'SQL'), '2 2 6', 'clips are moved into the regions of three clusters of two');
    SELECT concat_ws(' ', regions, cluster_size, cardinality(volumes)) FROM reel.current_placements
    WHERE regions > 1
    SQL

# Three lanes, each of which has room for as many reads as fit into a round of one disk.
$db->begin_work;
is(value_of($db, <<~'SQL'), value_of($db, <<~'SQL'), 'one clip can fill every cluster');
    SELECT count(*) FROM generate_series(1, 60) AS n, reel.request('clip', pause_budget => n * '1 s'::interval)
    WHERE status = 'accepted'
    SQL
    SELECT 3 * floor(960 / (10 + 40 + largest_read * 8 / 40000.0)) FROM reel.current_placements
    SQL
$db->rollback;

{
    my @notices;
    local $SIG{__WARN__} = sub ($notice) { push @notices, $notice };
    add_disk($db, capacity => '24 MB') for 1 .. 2;
    is(scalar(grep { /is a spare/ } @notices),
        2, 'a fourth cluster would be a bottleneck, and waits');
}
fails_with(
    $db, 'a disk too small for the regions is refused',
    '22023', qr/2 regions/, q{SELECT reel.add_disk(?, '5 MB', model => ?)},
    new_folder(), FAST_DISK
);

$db->do(q{SET reel.grace_time = '2 min'});
$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('program', 'clip', '7 s')});
is(value_of($db, 'SELECT scheduled FROM reel.schedule()'), 1, 'a program fits on regions too');

my %played = (
    'a request' => request($db, 'clip')->{url},
    'HLS' => request($db, 'clip')->{hls_url},
    'a presentation' => value_of($db, q{SELECT url FROM reel.request(ARRAY[reel.cut('clip')])}),
    'a showing' => value_of($db, q{SELECT url FROM reel.showings(now() + '3 s', now() + '1 min')})
);
$_ = start_frame_hashes($_) for values %played;
is_deeply([$played{$_}->()->@{qw(errors hashes)}], [[], $source], "$_ gives every frame")
    for sort keys %played;

done_testing();
