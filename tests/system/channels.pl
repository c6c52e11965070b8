# Channels play their items at their times, with filler between, and say so in the log and guide.
use v5.36;

use HTTP::Tiny;
use IO::Select;
use IO::Socket::INET;
use IPC::Run;
use POSIX qw(strftime);
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Channel;
use Reel::Server;
use Reel::Test;
use Socket qw(SO_RCVBUF);
use Test::More;
use Time::HiRes qw(time);
use XML::LibXML;

my $node = start_node();
my $db = connect_to($node);
my $receiver = IO::Socket::INET->new(Proto => 'udp', LocalAddr => '127.0.0.1') or die "$!\n";

$receiver->sockopt(SO_RCVBUF, 4 << 20);
add_disk($db);
add_tiny_profile($db);
add_colour($db, $_) for qw(red green blue);
$db->do(q{SELECT reel.ingest(?, 'tone', 'radio')}, undef, make_clip(video => undef, seconds => 2));

add_channel($db, 'full', ['blue']);
add_channel($db, 'bare');
add_channel($db, 'radio', undef, profile => 'radio');
my %viewers = map { $_ => tune_in($db, $_) } qw(full bare radio);

my $start = even_second_in(7);
my $end = $start + 14;
my @items = (
    add_item($db, 'full', $start + 1.4, ['red', 'green 1 2']),
    add_item($db, 'full', $start + 7.41, ['green'], looped => 1, until => $start + 11),
    add_item($db, 'full', $start + 11, ['red'])
);
add_item($db, 'bare', $start + 1, ['red']);
add_item($db, 'bare', $start + 4, ['green 0 1', 'blue'], looped => 1);
add_item($db, 'radio', $start + 2, ['tone'], looped => 1, until => $start + 10);
$db->do(q{UPDATE reel.channels SET destination = ? WHERE name = 'bare'},
    undef, 'udp://127.0.0.1:' . $receiver->sockport);
$db->do(
    q{UPDATE reel.channel_items SET title = ?, rating = 'PG' WHERE id = ?},
    undef, qq{Tom & "Jerry"\n<live>},
    $items[0]
);
wait_for($db, 'SELECT count(*) = 0 FROM reel.changed_bookings');

# All that follows is played while nothing can read or write a table.
my $locker = connect_to($node, AutoCommit => 0);
my $tables = value_of($db, <<~'SQL');
    SELECT string_agg('reel.' || tablename, ', ') FROM pg_tables WHERE schemaname = 'reel'
    SQL
wait_until(
    'the tables are locked',
    sub {
        eval { $locker->do("LOCK $tables NOWAIT") } || !$locker->rollback;
    }
);

my $datagrams = '';
while (time < $end + 3 && IO::Select->new($receiver)->can_read(30))
{
    $receiver->recv(my $datagram, 2000);
    $datagrams .= $datagram;
}
my %played =
    map { $_ => decode(record($viewers{$_}, $end), $end, radio => $_ eq 'radio') } keys %viewers;
$locker->rollback;
$played{udp} = decode($datagrams, $end);

is_deeply($played{$_}{faults}, [], "$_ is one unbroken stream") for sort keys %played;
is_deeply(
    runs_of($played{full}, $start),
    [
        '0.00 blue 0-24',
        '1.00 black',
        '1.40 red 0-49',
        '3.40 green 25-49',
        '4.40 blue 0-49',
        '6.40 blue 0-24',
        '7.41 green 0-49',
        '9.41 green 0-24',
        '10.41 black',
        '11.00 red 0-49',
        '13.00 blue 0-24'
    ],
    'items start on their frames, with filler between them'
);
is_deeply(
    runs_of($played{$_}, $start),
    [
        '0.00 black', '1.00 red 0-49',
        '3.00 black',
        (map { ("$_.00 green 0-24", ($_ + 1) . '.00 blue 0-49') } 4, 7, 10),
        '13.00 green 0-24'
    ],
    "$_ is black with no filler, and a playlist loops"
) for qw(bare udp);

my $radio = new_folder() . '/radio.ts';
append_to_file($radio, $viewers{radio}->body);
IPC::Run::run([qw(ffmpeg -nostdin -i), $radio, qw(-af silencedetect=d=0.5 -f null -)],
    \undef, '>&', \my $heard);
my ($tone_start, $tone_end) = $heard =~ /silence_end: ([\d.]+).*?silence_start: ([\d.]+)/s;
cmp_ok(abs($played{radio}{start} + $tone_start - $start - 2), '<', 0.1, 'radio starts on time');

# It is cut off at a keyframe, and sound has one every 400 ms.
cmp_ok(abs($tone_end - $tone_start - 7.8), '<', 0.3, 'and loops until its item ends');

wait_for(
    $db,
    q{SELECT max(started_at) >= to_timestamp(?) FROM reel.as_run WHERE channel = 'full'},
    $start + 13
);
is_deeply(
    rows_of($db, <<~'SQL', $start),
        SELECT round(extract(epoch FROM started_at) - $1, 2),
               round(extract(epoch FROM ended_at) - $1, 2), clip, item
        FROM reel.as_run
        WHERE channel = 'full' AND extract(epoch FROM started_at) - $1 BETWEEN 0 AND 12 ORDER BY 1
        SQL
    [
        '0.00 1.00 blue -',
        "1.40 3.40 red $items[0]",
        "3.40 4.40 green $items[0]",
        '4.40 6.40 blue -',
        '6.40 7.40 blue -',
        "7.41 9.41 green $items[1]",
        "9.41 10.41 green $items[1]",
        "11.00 13.00 red $items[2]"
    ],
    'the as-run log has what aired while it was locked'
);

# The guide lists only what has not ended before this hour.
$db->do(
    q{UPDATE reel.channel_items SET starts_at = to_timestamp(?) WHERE id = ?},
    undef, $start + 86_400,
    $items[0]
);
my $http = HTTP::Tiny->new;
my $when = strftime('%Y%m%d%H%M%S +0000', gmtime $start + 86_400);
my $guide = wait_until(
    'the guide has the item at its new time',
    sub {
        my $body = $http->get(base_url($node) . '/guide.xml')->{content};
        return index($body, qq{start="$when"}) >= 0 && $body;
    }
);
my $path = new_folder() . '/guide.xml';
append_to_file($path, $guide);
ok(
    IPC::Run::run(
        [qw(tv_validate_file --dtd-file /usr/share/xmltv/xmltv.dtd), $path],
        \undef, '>&', \my $verdict
    ),
    'tv_validate_file accepts the guide'
);

my $document = XML::LibXML->load_xml(string => $guide, load_ext_dtd => 0, no_network => 1);
my @listed = $http->get(base_url($node) . '/channels.m3u')->{content} =~ /id="(.+)",(.+)\n(.+)/g;
is_deeply(
    \@listed,
    [
        map { ($document->findvalue("//channel[display-name='$_']/\@id"), $_, address_of($db, $_)) }
            qw(bare full radio)
    ],
    'the list has the channels of the guide, and their addresses'
);
is_deeply(
    [map { $document->findvalue("//programme[\@start='$when']/$_") } qw(title rating @channel)],
    ['Tom & "Jerry" <live>', 'PG', $listed[3]],
    'an item has its title and rating'
);

done_testing();
