# Holds a crowd of 4 Mb/s viewers: each on a request of its own, and then all on one showing.
# VIEWERS and DURATION (in seconds) change the size of the run.
use v5.36;

use List::Util qw(sum);
use POSIX qw(_SC_CLK_TCK sysconf);
use Reel::Host;
use Reel::Jobs;
use Reel::Test;
use Test::More;

my $viewers = $ENV{VIEWERS} || 500;
my $seconds = $ENV{DURATION} || 60;

# Long enough to book every request and connect every viewer before the first byte is due.
my $lead_seconds = 5 + $viewers / 50;

# Picture and sound at constant rates that come to 4 Mb/s as a transport stream.
my $clip = make_clip(
    seconds => $seconds,
    video => 'testsrc2=size=640x360:rate=25',
    options => [
        qw(-b:v 3750k -minrate 3750k -maxrate 3750k -bufsize 1M -b:a 128k),
        qw(-x264-params nal-hrd=cbr)
    ]
);

# User and system time of the postmaster and all its children, the dead ones too.
sub cpu_seconds ($node)
{
    my ($postmaster) = read_file($node->data_dir . '/postmaster.pid') =~ /^(\d+)/;
    my %seconds = (streamer => 0, conductor => 0, others => 0);

    for my $pid ($postmaster, children_of($postmaster))
    {
        my $stat = eval { read_file("/proc/$pid/stat") } or next;
        my ($worker) = (eval { read_file("/proc/$pid/cmdline") } // '') =~ /(streamer|conductor)/;

        $seconds{ $worker // 'others' } +=
            sum((split ' ', $stat =~ s/.*\) //sr)[11 .. 14]) / sysconf(_SC_CLK_TCK);
    }
    return %seconds;
}

sub start_server ()
{
    my $node = start_node(
        'reel.buffer_pool' => '2GB',
        'reel.network_rate' => 10_000_000_000,
        log_statement => 'none'
    );
    my $db = connect_to($node);

    $db->do(q{SELECT reel.add_disk(?, ?)}, undef, new_folder(), 256 + 2 * $seconds . ' MB');
    $db->do(q{SELECT reel.ingest(?, 'clip')}, undef, $clip);
    note 'clip: ', $db->selectrow_array('SELECT rate FROM reel.clips'), ' b/s';
    note 'disk model, measured: ', $db->selectrow_array('SELECT model FROM reel.disks');
    return ($node, $db);
}

sub book_requests ($db)
{
    my $start = $db->selectrow_array(q{SELECT date_trunc('second', now() + ? * interval '1 s')},
        undef, $lead_seconds);
    my @requests = map {
        $db->selectrow_hashref(q{SELECT * FROM reel.request('clip', start_at => ?)}, undef, $start)
    } 1 .. $viewers;
    my @refused = grep { $_->{status} ne 'accepted' } @requests;

    die scalar(@refused) . " requests were refused: $refused[0]{reason}\n" if @refused;
    wait_until(
        'the conductor has caught up',
        sub {
            $viewers == $db->selectrow_array(
                q{SELECT count(*) FROM reel.events WHERE event = 'request.accepted'});
        }
    );
    return map { $_->{url} } @requests;
}

# With a period as long as the clip, only one showing runs at a time.
sub book_showing ($db)
{
    $db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('show', 'clip', ?)},
        undef, $seconds + 2 . ' s');
    my $plan = $db->selectrow_hashref('SELECT * FROM reel.schedule()');

    die "the program was refused: $plan->{reason}\n" unless $plan->{scheduled};
    return $db->selectrow_hashref(<<~'SQL');
        SELECT * FROM reel.showings(now(), now() + '1 hour')
        WHERE starts_at > now() + '2 s' ORDER BY starts_at LIMIT 1
        SQL
}

sub measure ($node, $urls, $late_units)
{
    my %before = cpu_seconds($node);
    my $seen = start_viewers($urls, '-n', $viewers, '-t', 2 * $seconds + $lead_seconds + 10,
        '-e', $seconds - 0.5)->();
    my $gigabytes = $seen->{bytes} / 1e9 or die "nothing came: $seen->{complaints}\n";
    my %after = cpu_seconds($node);
    my %cost = map { $_ => ($after{$_} - $before{$_}) / $gigabytes } keys %after;

    note sprintf '%d viewers got %.2f GB; at worst %.3f s late, at most %.3f s ahead', $viewers,
        $gigabytes, $seen->@{qw(worst_late_s most_ahead_s)};
    note sprintf 'CPU seconds a gigabyte: %.3f (streamer %.3f, conductor %.3f, others %.3f)',
        sum(values %cost), @cost{qw(streamer conductor others)};
    note sprintf 'the load generator took %.3f; load average %s', $seen->{cpu_s} / $gigabytes,
        read_file('/proc/loadavg') =~ /^(\S+)/;
    ok($seen->{$_} == 0, "$_ seen by viewers: $seen->{$_}")
        for qw(stalls continuity_errors short_streams);
    diag $seen->{complaints} if $seen->{complaints};

    my $late = $late_units->();
    ok($late == 0, "late_units counted by the server: $late");
}

subtest "$viewers requests for $seconds s" => sub {
    my ($node, $db) = start_server();
    my $late_units = sub {
        wait_until(
            'the requests end',
            sub {
                $db->selectrow_array(
                    q{SELECT bool_and(status NOT IN ('accepted', 'playing')) FROM reel.requests});
            }
        );
        return $db->selectrow_array('SELECT sum(late_units) FROM reel.requests');
    };

    measure($node, [book_requests($db)], $late_units);
    $node->stop;
};

subtest "$viewers viewers of one showing of $seconds s" => sub {
    my ($node, $db) = start_server();
    my $showing = book_showing($db);
    my $late_units = sub {
        return wait_until(
            'the showing ends',
            sub {
                $db->selectrow_arrayref(<<~'SQL', undef, $showing->{starts_at});
                SELECT coalesce(detail ->> 'late_units', '0') FROM reel.events
                WHERE event = 'showing.finished' AND (detail ->> 'starts_at')::timestamptz = ?
                SQL
            }
        )->[0];
    };

    measure($node, [$showing->{url}], $late_units);
    $node->stop;
};

done_testing();
