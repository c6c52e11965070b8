# What a channel books, that this is enough, and the edits that it refuses.
use v5.36;

use HTTP::Tiny;
use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node();
my $db = connect_to($node);

add_array($db, 'striped', 3, 'coarse');

# A round has room for three reads of this disk.
add_disk($db, array => 'slow', capacity => '4 MB', model => '(1000000000, 1 ms, 300 ms)');
add_tiny_profile($db);
$db->do(q{UPDATE reel.profiles SET keyframe_interval = '200 ms' WHERE name = 'tiny'});
add_colour($db, $_, array => 'striped', seconds => 4) for qw(red green);
add_colour($db, 'blue', array => 'slow');

my %short = (
    starts => ['red 0 0.2', 'green 0 0.2'],
    middles => ['red 0.8 1.2', 'green 1.8 2.2', 'red 2.8 3.2', 'green 3 3.2']
);
add_channel($db, $_, $short{$_}) for keys %short;
my %viewers = map { $_ => tune_in($db, $_) } keys %short;

my $noon = 1_935_403_200;
my $insert = 'INSERT INTO reel.channel_items (channel, starts_at, parts, looped, until) VALUES';
my ($red, $then) = (playlist('red'), "to_timestamp($noon + 3600)");
add_channel($db, 'empty');
my $first = add_item($db, 'empty', $noon, ['green', 'red']);

for my $case (
    [
        'an overlap', '23P01',
        qr/item \d+ \("red"\) .* overlaps item $first \("green"\)/,
        "'empty', to_timestamp($noon + 7.9), $red, false, NULL"
    ],
    [
        'an endless loop before an item',
        '23P01',
        qr/item $first .* overlaps item \d+/,
        "'empty', now(), $red, true, NULL"
    ],
    [
        'an empty playlist',
        '22023',
        qr/item \d+ of channel "empty" at 2031.*at least one part/,
        "'empty', $then, '{}', false, NULL"
    ],
    [
        'a NULL playlist',
        '22004',
        qr/parts of item \d+ of channel "empty"/,
        "'empty', $then, NULL, false, NULL"
    ],
    [
        'a NULL part', '22004',
        qr/item \d+ .*part 2/,
        "'empty', $then, $red || NULL::reel.part, false, NULL"
    ],
    ['a NULL start', '22004', qr/starts_at of item \d+/, "'empty', NULL, $red, false, NULL"],
    ['a NULL looped', '22004', qr/looped of item \d+/, "'empty', $then, $red, NULL, NULL"],
    ['a NULL channel', '22004', qr/channel of item \d+/, "NULL, $then, $red, false, NULL"],
    ['an unknown channel', '23503', qr/"none" does not exist/, "'none', $then, $red, false, NULL"],
    [
        'an end before the start',
        '22023',
        qr/item \d+ .* until/,
        "'empty', $then, $red, false, now()"
    ],
    [
        'an endless start',
        '22023',
        qr/item \d+ .* at infinity/,
        "'empty', 'infinity', $red, false, NULL"
    ],
    )
{
    fails_with($db, "$case->[0] is refused", $case->@[1, 2], "$insert ($case->[3])");
}
fails_with(
    $db, 'empty filler is refused',
    '22023',
    qr/filler of channel "empty".*one part/,
    q{UPDATE reel.channels SET filler = '{}' WHERE name = 'empty'}
);
fails_with(
    $db, 'a clip of the filler cannot be deleted',
    '55006',
    qr/part \d of the filler of channel "\w+"/,
    q{DELETE FROM reel.clips WHERE name = 'red'}
);

add_colour($db, 'blue', array => 'striped', name => 'brief');
add_item($db, 'empty', time, ['brief']);

my $other = connect_to($node, AutoCommit => 0);
my $early = add_item($other, 'empty', $noon + 100, ['red']);
my $late = add_item($db, 'empty', $noon + 101, ['green']);
fails_with($other, 'of two transactions that overlap, the second to commit fails',
    '23P01', qr/item $late .* overlaps item $early/, 'COMMIT');
$other->disconnect;

my $blue = add_item($db, 'empty', $noon + 200, ['red', 'blue']);
fails_with(
    $db, 'a clip of an item cannot be deleted',
    '55006',
    qr/part 2 of item $blue of channel "empty"/,
    q{DELETE FROM reel.clips WHERE name = 'blue'}
);

# That channel has two of the slow disk's reads, and a program takes the third.
sub schedule_blue ($name)
{
    $db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES (?, 'blue', '2 s')},
        undef, $name);
    $db->do('SELECT reel.schedule()');
    return value_of($db, 'SELECT count(*) FROM reel.on_air WHERE program = ?', $name);
}
my $another = "INSERT INTO reel.channels VALUES ('another', 'tiny', " . playlist('blue') . ')';

fails_with($db, 'a channel that does not fit is refused with the amount missing',
    '53000', qr/"another" cannot be promised: .*"slow": 20\d[.\d]* ms a round missing/, $another);
is_deeply([map { schedule_blue($_) } qw(first second)], [1, 0], 'programs get what is left');
like(request($db, 'blue', start_at => '2031-01-01')->{reason}, qr/"slow"/,
    'and then requests none');
$db->do(q{DELETE FROM reel.programs WHERE name = 'second'});
wait_for($db, q{SELECT upper(during) < now() FROM reel.channel_items ORDER BY starts_at LIMIT 1});
is($db->do(q{DELETE FROM reel.clips WHERE name = 'brief'}), 1, 'a clip whose item is over can go');
$db->do(q{DELETE FROM reel.channels WHERE name = 'empty'});
is_deeply(
    [map { request($db, 'blue', start_at => '2031-01-01')->{status} } 1, 2],
    [('accepted') x 2],
    'a deleted channel leaves its share to requests'
);
fails_with($db, 'which then keep a channel out', '53000', qr/"slow": 50\d[.\d]* ms/, $another);

# A part books nothing until its rendition is made.
add_colour($db, 'green', array => 'slow', name => 'raw', profile => undef);
add_channel($db, 'hopeful', ['raw']);
like(
    wait_for(
        $db, q{SELECT detail ->> 'reason' FROM reel.events WHERE event = 'channel.not_updated'}
    ),
    qr/"hopeful" .*"slow"/,
    'a rendition that cannot be promised is announced'
);
$db->do(q{SELECT reel.cancel(id) FROM reel.requests WHERE status = 'accepted'});

my $position = 'SELECT extract(epoch FROM min(position))::int FROM reel.streams '
    . q{WHERE channel <> 'hopeful'};
my $url = address_of($db, 'starts', 'hls_url');
my ($oldest) = HTTP::Tiny->new->get($url)->{content} =~ /^(\d.*\.ts)$/m;

# The window of this profile is 31 s.
wait_until(
    'the window is nearly full',
    sub {
        record($_, time - 0.5) for values %viewers;
        return value_of($db, $position) >= 25;
    }
);
is(HTTP::Tiny->new->get($url =~ s{[^/]+$}{$oldest}r)->{status}, 200, 'the window is kept whole');
ok(value_of($db, 'SELECT memory_peak_used <= memory_booked FROM reel.server'),
    'in the memory that was booked');

# Reads run up to six rounds ahead of the position.
ok(value_of($db, <<~"SQL"), 'with the disk time that was booked');
    SELECT bool_and(reads * (model).latency + bytes_read * interval '8 s' / (model).transfer_rate
                    <= booked * (($position) + 6))
    FROM reel.disks WHERE disk_array = 'striped'
    SQL

my $end = even_second_in(-4);
for my $name (sort keys %short)
{
    my $played = decode(record($viewers{$name}, $end), $end);

    is_deeply([$played->{faults}, grep { /black/ } runs_of($played, $end - 20)->@*],
        [[]], "short $name on a striped array play without a break");
}

ok(wait_for($db, q{SELECT count(*) FROM reel.as_run WHERE clip = 'raw'}),
    'that rendition comes on air once there is room');

done_testing();
