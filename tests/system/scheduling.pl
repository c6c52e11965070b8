# What reel.schedule admits, what it leaves out and why, and what a change leaves alone.
use v5.36;

use Reel::Test;
use Test::More;

my $node = start_node('reel.buffer_pool' => '16MB', 'reel.network_rate' => 100_000_000);
my $db = connect_to($node);

# By Eq. 1, a round has room for four reads of 200 ms and a little transfer, but not for five.
$db->do(q{SELECT reel.add_disk(?, '32 MB', model => (8000000000, '1 ms', '200 ms'))},
    undef, new_folder());
$db->do(q{UPDATE reel.disk_arrays SET arrangement = 'conventional'});
$db->do(q{SELECT reel.ingest(?, 'film')},
    undef, make_clip(seconds => 12, video => 'testsrc2=size=64x36:rate=25', audio => undef));

sub add ($name, $period, %columns)
{
    my %row = (name => $name, clip => 'film', period => $period, %columns);
    my @keys = sort keys %row;

    $db->do(
        sprintf(
            'INSERT INTO reel.programs (%s) VALUES (%s)',
            join(',', @keys),
            join ',', ('?') x @keys
        ),
        undef,
        @row{@keys}
    );
    return;
}

sub schedule ()
{
    return $db->selectall_hashref('SELECT * FROM reel.schedule()', 'program');
}

sub scheduled ($outcome)
{
    return [grep { $outcome->{$_}{scheduled} } sort keys %$outcome];
}

# Each case is undone, so that the next has the whole disk at once.
sub case ($name, $body)
{
    $db->begin_work;
    subtest $name => $body;
    $db->rollback;
    return;
}

sub starts ($program)
{
    return $db->selectcol_arrayref(
        q{SELECT extract(epoch FROM starts_at)::bigint FROM reel.showings(now() + '30 s', now() + '90 s')
          WHERE program = ?}, undef, $program
    );
}

case 'a program that overfills the disk is left out with the amount missing' => sub {
    add('every 2 s', '2 s');
    like(schedule()->{'every 2 s'}{reason},
        qr/disk time on disk 0 of array "main": 202\.\d+ ms a round missing/);
    is($db->selectrow_array('SELECT count(*) FROM reel.reservations'), 0, 'it holds nothing');
};

case 'short clips take turns in one slot' => sub {
    add("p$_", '36 s') for 10 .. 22;
    is(scalar scheduled(schedule())->@*, 12, 'four slots carry three programs each');
};

case 'priority comes before value' => sub {
    add('frequent', '3 s');
    add('urgent', '12 s', priority => 1);
    is_deeply(scheduled(schedule()), ['urgent']);
};

case 'a tolerance is used only if it helps' => sub {
    add('a', '11 s', tolerance => '1 s');
    is(schedule()->{a}{period}, '00:00:11', 'alone, a program has its period');
    add("b$_", '11 s', tolerance => '1 s') for 1 .. 3;
    $db->do(q{DELETE FROM reel.programs WHERE name = 'a'});
    add('b4', '11 s', tolerance => '1 s');
    my $outcome = schedule();
    is_deeply(
        [map { $outcome->{"b$_"}{period} } 1 .. 4],
        [('00:00:12') x 4],
        'four fit only at 12 s'
    );
};

case 'memory and bandwidth are limits too' => sub {
    $db->do(q{UPDATE reel.placements SET unit_memory = 4 * 1024 * 1024});
    add('hls', '12 s');
    like(schedule()->{hls}{reason}, qr/buffer memory \(reel.buffer_pool\): \d+ MB missing/);
    $db->do(
        q{UPDATE reel.placements SET unit_memory = 32768; UPDATE reel.renditions SET peak_rate = 120000000}
    );
    like(schedule()->{hls}{reason},
        qr/outgoing bandwidth \(reel.network_rate\): 20000 kb.s missing/);
};

case 'programs and requests share one ledger' => sub {
    $db->do(q{SELECT reel.request('film') FROM generate_series(1, 3)});
    add('two at once', '6 s');
    like(schedule()->{'two at once'}{reason}, qr/disk time.*beside accepted requests/);
    $db->do(q{UPDATE reel.programs SET period = '12 s'});
    is_deeply(scheduled(schedule()), ['two at once'], 'one showing at a time fits');
    is($db->selectrow_array(q{SELECT status FROM reel.request('film')}),
        'rejected', 'and no request');
};

case 'unchanged programs keep their times' => sub {
    add($_, '20 s') for qw(a b);
    schedule();
    my %before = map { $_ => starts($_) } qw(a b);
    add('c', '15 s');
    $db->do(q{UPDATE reel.programs SET hls = false WHERE name = 'b'});
    my $outcome = schedule();
    is_deeply([map { $outcome->{$_}{change} } qw(a b c)], [qw(none changed added)]);
    is_deeply(starts($_), $before{$_}, "$_ starts when it did") for qw(a b);

    $db->do(q{UPDATE reel.programs SET period = '1 s' WHERE name = 'a'});
    like(
        schedule()->{a}{reason},
        qr/missing; it stays on air as it was/,
        'a change that does not fit'
    );
    is_deeply(starts('a'), $before{a}, 'leaves the program as it was');
};

case 'day and night share a disk that holds only one of them' => sub {
    add('day', '3 s', daily_start => '08:00', daily_end => '18:00', time_zone => 'Europe/Berlin');
    add('night', '3 s', daily_start => '20:00', daily_end => '06:00', time_zone => 'Europe/Berlin');
    add('noon', '1 day', daily_start => '12:00', time_zone => 'Europe/Berlin', priority => -1);
    is_deeply(scheduled(schedule()), [qw(day night)]);
};

case 'dates bound the showings' => sub {
    my ($first, $final) = $db->selectrow_array('SELECT current_date + 3, current_date + 4');
    add('festival', '6 h', first_date => $first, last_date => $final, time_zone => 'Asia/Tokyo');
    add('over', '6 h', last_date => '2001-01-01');
    like(schedule()->{over}{reason}, qr/no showing left/);
    is_deeply(
        $db->selectcol_arrayref(
            q{SELECT (starts_at AT TIME ZONE 'Asia/Tokyo')::date
                                  FROM reel.showings(now(), now() + '30 days')}
        ),
        [($first) x 4, ($final) x 4]
    );
};

for (
    [['0 s'], '22023', qr/must be above zero/],
    [['-5 s'], '22023', qr/must be above zero/],
    [['2.5 s'], '22023', qr/not a multiple of the round.*Use 00:00:02 or 00:00:03/s],
    [['1 month'], '22023', qr/no months or years/],
    [['100000 days'], '22023', qr/at most 366 days/],
    [[undef], '22004', qr/period must not be null/],
    [['5 s', clip => 'nothing'], '42704', qr/clip "nothing" does not exist.*HINT/s],
    [['5 s', tolerance => '5 s'], '22023', qr/tolerance/],
    [['5 s', weekdays => [0]], '22023', qr/from 1, Monday, to 7/],
    [['5 s', time_zone => 'Atlantis'], '22023', qr/time zone "Atlantis" not recognized/],
    [['5 s', destination => 'udp://example:5000'], '22023', qr/must be a numeric/],
    [['5 s', destination => 'udp://127.0.0.1:65533'], '22023', qr/up to 65535/],
    )
{
    my ($arguments, $state, $message) = @$_;
    my $accepted = eval { add('bad', @$arguments); 1 };

    ok(!$accepted && $db->state eq $state && $@ =~ $message, "refused: $message") or diag $@;
}

subtest 'a block that opened hours ago is on air at once' => sub {
    my ($opens, $closes) = $db->selectrow_array(
        q{SELECT date_trunc('minute', now() AT TIME ZONE 'UTC' - interval '7 h')::time,
                 date_trunc('minute', now() AT TIME ZONE 'UTC' + interval '5 h')::time}
    );
    add('block', '12 s', daily_start => $opens, daily_end => $closes, time_zone => 'UTC');
    schedule();
    ok(
        wait_until(
            'it runs', sub { $db->selectrow_array('SELECT count(*) FROM reel.streams') }, 10
        )
    );
    my $played = frame_hashes($db->selectrow_array('SELECT url FROM reel.on_air'));
    ok($played->{hashes}->@* > 0 && !$played->{errors}->@*, 'and plays');
    is_deeply([grep { $_ % 12 } starts('block')->@*], [], 'its showings count from its opening');
};

subtest 'a program that fits only as a matrix goes on air once its clip is moved' => sub {
    $db->do(q{DELETE FROM reel.programs; UPDATE reel.disk_arrays SET arrangement = 'matrix'});
    add('six at once', '2 s', hls => 0);
    is_deeply(scheduled(schedule()), [], 'it does not fit where the clip lies');
    is(
        wait_until(
            'it is on air', sub { $db->selectrow_array('SELECT arrangement FROM reel.on_air') }
        ),
        'matrix'
    );
};

subtest 'a restart resumes where the clock says' => sub {
    wait_until(
        'a showing is half over',
        sub {
            $db->selectrow_array(
                q{SELECT count(*) FROM reel.streams WHERE position > '5 s' AND program = 'six at once'}
            );
        }
    );
    my $url = $db->selectrow_array(
        q{SELECT url FROM reel.showings(now() - interval '4 s', now()) LIMIT 1});
    $node->restart;
    $db = connect_to($node);
    my $played = frame_hashes($url);
    ok($played->{hashes}->@* > 0 && $played->{hashes}->@* < 300 && !$played->{errors}->@*);
};

done_testing();
