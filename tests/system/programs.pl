# A program starts a showing every period, which is read once however many watch it.
use v5.36;

use HTTP::Tiny;
use JSON::PP qw(decode_json);
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my $listener = connect_to($node);
my $file = make_clip(seconds => 8);
my $source = frame_hashes($file)->{hashes};

$listener->do('LISTEN reel');
$db->do(q{SET TimeZone = 'UTC'});
$db->do(q{SELECT reel.add_disk(?, '64 MB')}, undef, new_folder());
$db->do(q{SELECT reel.ingest(?, 'film')}, undef, $file);
$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('matinee', 'film', '10 s')});

sub coming ()
{
    return $db->selectall_arrayref(
        q{SELECT *, extract(epoch FROM starts_at) AS epoch, extract(epoch FROM ends_at) AS end_epoch
          FROM reel.showings(now(), now() + '1 min')}, { Slice => {} }
    );
}

is_deeply(
    $db->selectall_arrayref('SELECT program, scheduled, change FROM reel.schedule(true)'),
    [['matinee', 1, 'added']],
    'a dry run says what would change'
);
is_deeply(coming(), [], 'and puts nothing on air');
is_deeply(
    $db->selectall_arrayref('SELECT program, scheduled, reason FROM reel.schedule()'),
    [['matinee', 1, undef]],
    'the program is scheduled'
);

my @showings = coming()->@*;
is_deeply(
    [map { $_->{epoch} - $showings[0]{epoch} } @showings],
    [0, 10, 20, 30, 40, 50],
    'its showings are a period apart'
);

my $by_ts = start_frame_hashes($showings[0]{url});
my $by_hls = start_frame_hashes($showings[0]{hls_url});
my $crowd = start_viewers([($showings[0]{url}) x 20]);

wait_until('the showing is three seconds in',
    sub { $db->selectrow_array(q{SELECT viewers = 21 FROM reel.streams WHERE position > '3 s'}) });
my $late = frame_hashes($showings[0]{url});
my $seen = $late->{hashes}->@*;
ok($seen > 0 && $seen < @$source && $seen % 25 == 0, "a late viewer joins at a keyframe ($seen)");
is_deeply($late->{hashes}, [@$source[-$seen .. -1]], 'and sees the rest');
is_deeply($late->{errors}, [], 'with no error');

for (['MPEG-TS', $by_ts->()], ['HLS', $by_hls->()])
{
    my ($way, $played) = @$_;
    is_deeply($played->{hashes}, $source, "an early viewer sees every frame by $way");
    is_deeply($played->{errors}, [], "with no error by $way");
}
ok($crowd->()->{content}, 'twenty more never stall');

my $lasting = $db->selectrow_hashref('SELECT url, hls_url FROM reel.on_air');
my @by_lasting = map { start_frame_hashes($lasting->{$_}) } qw(url hls_url);

is_deeply(
    $db->selectall_arrayref('SELECT scheduled, change FROM reel.schedule()'),
    [[1, 'none']],
    'scheduling again changes nothing'
);

my @heard;
wait_until(
    'three showings have started',
    sub {
        while (my $notice = $listener->pg_notifies)
        {
            my $event = decode_json($notice->[2]);
            push @heard, $event if $event->{event} eq 'showing.started';
        }
        return @heard >= 3;
    }
);
is_deeply(
    [map { [$_->{program}, $_->{starts_at} =~ s/T/ /r =~ s/:00$//r] } @heard[0 .. 2]],
    [map { ['matinee', $_->{starts_at}] } @showings[0 .. 2]],
    'a listener hears each one'
);
for my $played (map { $_->() } @by_lasting)
{
    ok($played->{hashes}->@* >= 25 && !$played->{errors}->@*, 'a lasting address plays');
}

# The third showing is running now.
my $running = start_frame_hashes($showings[2]{url});
wait_until('it has a viewer',
    sub { $db->selectrow_array('SELECT max(viewers) FROM reel.streams') });
$db->do('DELETE FROM reel.programs');
is($running->()->{hashes}[-1], $source->[-1], 'deleting a program lets its showing finish');
is(HTTP::Tiny->new->get($showings[4]{url})->{status}, 404, 'and starts no other');

my $units = $db->selectrow_array('SELECT unit_count FROM reel.placements');
my $started =
    $db->selectrow_array(q{SELECT count(*) FROM reel.events WHERE event = 'showing.started'});
ok(
    wait_until(
        'the reads are counted',
        sub { $db->selectrow_array('SELECT reads FROM reel.disks') == $started * $units }, 10
    ),
    'each showing was read once'
);
is($db->selectrow_array(q{SELECT count(*) FROM reel.events WHERE event = 'showing.late'}),
    0, 'no unit was late');

done_testing();
