# Events reach listeners in order, and streams go on while the tables cannot be read.
use v5.36;

use JSON::PP qw(decode_json);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node();
my ($db, $listener, $other) = map { connect_to($node) } 1 .. 3;
my @heard;

# Waits for an event, and returns all that has been heard about its request.
sub hear ($event, $request)
{
    my $about = sub {
        [
            map { $_->{event} }
            grep { $_->{id} == $request->{id} && $_->{event} =~ /^request\.(?!late)/ } @heard
        ];
    };

    wait_until(
        "$event is heard",
        sub {
            while (my $notice = $listener->pg_notifies) { push @heard, decode_json($notice->[2]) }
            grep { $_ eq $event } $about->()->@*;
        }
    );
    return $about->();
}

$listener->do('LISTEN reel');
add_disk($db);
ingest($db, make_small_clip(seconds => 15), 'long');
ingest($db, make_small_clip(seconds => 3), 'short');

my ($long, $short) = map { request($db, $_) } qw(long short);
my $waiting = request($db, 'short', start_at => value_of($db, q{SELECT now() + '5 s'}));
my $viewer = watch($short->{url});

# With three seconds of buffer, a busy machine passes, and a streamer that waits for a lock fails.
my $judged = start_viewers([$long->{url}], -b => 3, -e => 14);
is_deeply(
    hear('request.playing', $long),
    [qw(request.accepted request.playing)],
    'a listener hears a request begin'
);

# The answer comes once the streamer has the booking.
open_socket($waiting->{url})->put('HEAD ' . path_of($waiting->{url}) . " HTTP/1.0\r\n\r\n")->take;

$other->begin_work;
$other->do('LOCK ' . value_of($db, <<~'SQL') . ' IN ACCESS EXCLUSIVE MODE');
    SELECT string_agg(oid::regclass::text, ', ') FROM pg_class
    WHERE relnamespace = 'reel'::regnamespace AND relkind = 'r'
    SQL
my $locked = time;
my @bodies = map { $_->take->body } $viewer, watch($waiting->{url});
wait_until('the tables have been locked for 10 s', sub { time > $locked + 10 });
$other->commit;

my $figures = $judged->();
ok($figures->{content}, 'with every table locked for 10 s, a running stream loses nothing')
    or diag explain $figures;
ok($bodies[0] eq rendition_of($db, 'short'), 'another plays to its end');
ok($bodies[1] eq rendition_of($db, 'short'), 'and one that was booked begins');
is_deeply(
    hear('request.finished', $_),
    [qw(request.accepted request.playing request.finished)],
    'the events arrive afterwards, in order'
) for $short, $waiting, $long;

my $future = request($db, 'short', start_at => 'tomorrow 12:00');
my $refused = $db->selectrow_hashref(q{SELECT * FROM reel.request('short', deadline => now())});
$other->begin_work;
$other->do('SELECT reel.cancel(?)', undef, $future->{id});
$db->do(q{SELECT reel.announce('request.noted', ?, jsonb_build_object('text', repeat('x', 9000)))},
    undef, $refused->{id});
is_deeply(
    hear('request.noted', $refused),
    [qw(request.rejected request.noted)],
    'an open transaction holds up no event, nor does one too long for NOTIFY'
);
$other->commit;
hear('request.cancelled', $future);
is($heard[-1]{event}, 'request.cancelled', 'what is raised first and committed last comes last');

my @numbers = map { $_->{seq} } @heard;
is_deeply([grep { $numbers[$_] <= $numbers[$_ - 1] } 1 .. $#numbers], [], 'seq rises');
is_deeply(
    $db->selectall_arrayref('SELECT seq, event, id FROM reel.events ORDER BY seq'),
    [map { [$_->@{qw(seq event id)}] } @heard],
    'each event is a row, and each row was heard'
);

done_testing();
