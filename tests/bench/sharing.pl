# Two servers, each on a slow disk of its own, get the same requests at the same times: Poisson
# arrivals for clips of Zipf's popularity. One shares reads and the other does not.
# Each of the settings below can be changed by its name in the environment.
use v5.36;

use List::Util qw(first max reductions sum0);
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;
use Time::HiRes qw(sleep time);

require_slow_disks();

my %SETTINGS = (
    CLIPS => 50,
    LENGTH => 30,    # of a clip; this and the other times are in seconds
    RATE => 400_000,    # of its picture, in bits a second
    ARRIVALS => 8,    # a second
    DURATION => 60,    # for which they go on
    DEADLINE => 8,    # the longest that a request may be put off, on either server
    BATCH_DELAY => 7,
    BRIDGE => 5,
    LEEWAY => 2,
    MERGING => 'auto'
);
my %is = map { $_ => $ENV{$_} // $SETTINGS{$_} } keys %SETTINGS;

# By then the first viewers have left, and a server is as full as it will be.
my $settled = $is{LENGTH} + $is{DEADLINE};

sub start_server ($name, $clip)
{
    my $disk = Reel::SlowDisk->new;
    my $node = start_node('reel.grace_time' => '5s', log_statement => 'none');
    my $db = connect_to($node);

    add_disk($db, path => $disk->path, model => $disk->model, capacity => '1 GB');
    $disk->command('rush');
    $db->do('SELECT reel.queue_ingest(?, n::text) FROM generate_series(1, ?) AS n',
        undef, $clip, $is{CLIPS});
    return { name => $name, disk => $disk, node => $node, db => $db };
}

sub finish_jobs ($server)
{
    wait_until('the jobs are done',
        sub { !value_of($server->{db}, 'SELECT count(*) FROM reel.progress') }, 300);
}

sub draw_arrivals ()
{
    my @up_to = reductions { $a + $b } map { 1 / $_ } 1 .. $is{CLIPS};
    my @arrivals;

    srand 1996;
    for (my $time = 0; $time < $is{DURATION}; $time -= log(1 - rand) / $is{ARRIVALS})
    {
        my $point = rand $up_to[-1];

        push @arrivals, { time => $time, clip => 1 + first { $up_to[$_] >= $point } keys @up_to };
    }
    return @arrivals;
}

# A viewer who is shown a clip fast gets it in 5% less time.
sub ask ($server, $clip)
{
    my $request =
        $server->{db}
        ->selectrow_hashref('SELECT * FROM reel.request(?::text, deadline => now() + ?)',
        undef, $clip, "$is{DEADLINE} s");

    return if $request->{status} eq 'rejected';
    push $server->{viewers}->@*,
        start_viewers([$request->{url}], '-t', 2 * $settled, '-e', $is{LENGTH} / 1.05 - 0.5);
}

sub sample ($server)
{
    push $server->{samples}->@*, $server->{db}->selectrow_hashref(<<~'SQL');
        SELECT (SELECT count(*) FROM reel.requests WHERE status = 'playing') AS viewers,
               extract(epoch FROM d.used) AS disk_used, s.memory_booked
        FROM reel.disks AS d, reel.server AS s
        SQL
}

sub play (@servers)
{
    my @samples = map { { time => $_ } } $settled .. $is{DURATION};
    my $began = time;

    for my $event (sort { $a->{time} <=> $b->{time} } draw_arrivals(), @samples)
    {
        sleep max(0, $began + $event->{time} - time);
        $event->{clip} ? ask($_, $event->{clip}) : sample($_) for @servers;
    }
    cmp_ok(time - $began, '<', $is{DURATION} + 2, 'the requests were made on time');
}

sub mean_of ($server, $figure)
{
    return sum0(map { $_->{$figure} } $server->{samples}->@*) / $server->{samples}->@*;
}

sub judge ($server)
{
    my @seen = map { $_->() } $server->{viewers}->@*;
    my $db = $server->{db};

    wait_for($db,
        q{SELECT bool_and(status NOT IN ('pending', 'accepted', 'playing')) FROM reel.requests});
    my $totals = $db->selectrow_hashref(<<~'SQL');
        SELECT count(*) AS asked, count(*) FILTER (WHERE status = 'finished') AS served,
               count(*) FILTER (WHERE status = 'failed') AS failed, sum(late_units) AS late_units,
               extract(epoch FROM avg(starts_at - requested_at)) AS wait,
               (SELECT memory_peak_used FROM reel.server) AS memory,
               (SELECT count(*) FROM reel.events WHERE event = 'request.merged') AS merged
        FROM reel.requests
        SQL

    note sprintf '%s: served %d of %d, after %.1f s on average; %d of them merged', $server->{name},
        $totals->@{qw(served asked wait merged)};
    note sprintf
        '%.1f viewers at once, with the disk %.0f%% busy; at most %.1f MB used, %.1f booked',
        mean_of($server, 'viewers'), 100 * mean_of($server, 'disk_used'), $totals->{memory} / 1e6,
        max(map { $_->{memory_booked} } $server->{samples}->@*) / 1e6;
    for my $fault (qw(stalls continuity_errors short_streams))
    {
        is(sum0(map { $_->{$fault} } @seen), 0, "no $fault seen by viewers");
    }
    diag $_->{complaints} for grep { $_->{complaints} } @seen;
    is($totals->{$_}, 0, "no $_ counted by the server") for qw(late_units failed);
    return $totals->{served};
}

my $clip = make_heavy_clip($is{RATE}, seconds => $is{LENGTH});
my ($alone, $sharing) = my @servers = map { start_server($_, $clip) } 'alone', 'sharing';

finish_jobs($_) for @servers;
$sharing->{db}->do(<<~'SQL', undef, @is{qw(BATCH_DELAY BRIDGE LEEWAY MERGING)});
    SELECT reel.share(disk_array => 'main', batch_delay => ?, bridge => ?, leeway => ?, merge_policy => ?)
    SQL
finish_jobs($sharing);
$_->{disk}->command('run') for @servers;

note join ', ', map { "$_=$is{$_}" } sort keys %is;
note sprintf 'disk %s; clips of %d b/s, %.1f MB in all', $alone->{disk}->model,
    $alone->{db}->selectrow_array('SELECT max(rate), sum(size) / 1e6 FROM reel.clips');
play(@servers);

my ($few, $many) = map { judge($_) } @servers;
my $gain = mean_of($sharing, 'viewers') / mean_of($alone, 'viewers');

cmp_ok($many / $few, '>=', 3, sprintf 'sharing serves %.2f times the viewers in all', $many / $few);
cmp_ok($gain, '>=', 3, sprintf 'and %.2f times as many at once', $gain);
done_testing();
