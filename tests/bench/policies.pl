# The paper's bursts put to the real reel.request, with seconds for its minutes. They are booked a
# day ahead, so nothing has to be waited for. BURSTS=40 makes a longer run.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

my $bursts = $ENV{BURSTS} // 5;
my $db = connect_to(start_node(log_statement => 'none', 'reel.grace_time' => '1s'));

# A read takes 15.5 ms, so the disk carries 64 streams, as the paper's server does at the mean rate.
add_disk($db, model => '(100000000000, 1 ms, 15.5 ms)');
ingest($db, make_clip(seconds => $_, video => 'color=size=32x32:rate=5', audio => undef), $_)
    for 5, 10, 15, 90, 120, 150;

$db->do(<<~'SQL', undef, 180 * $bursts);
    CREATE TABLE asked AS
    SELECT id, extract(epoch FROM length / 60)::int::text AS clip,
           date_trunc('second', now() + '1 day' + arrives / 60) AS start_at
    FROM unnest(reel.bursty_arrivals('180 min', 'negative', duration => ? * interval '1 min',
                                     seed => 1))
    SQL

# Returns the utilisation, and the milliseconds that a request took.
sub run ($policy)
{
    my $asked = $db->selectall_arrayref('SELECT clip, start_at FROM asked ORDER BY id');
    my $request = $db->prepare(q{SELECT FROM reel.request(?::text, ?, pause_budget => '0')});

    $db->do('DELETE FROM reel.requests; DELETE FROM reel.partitionings');
    $db->do('UPDATE reel.disk_arrays SET admission_policy = ?', undef, $policy);
    $db->do('VACUUM');

    my $began = time;
    $request->execute(@$_) for @$asked;
    my $each = 1000 * (time - $began) / @$asked;

    return (value_of($db, <<~'SQL', 64 * 180 * $bursts), $each);
        SELECT extract(epoch FROM sum(length)) / ? FROM reel.requests WHERE status = 'accepted'
        SQL
}

my %used;
note sprintf '%-8s %12s %9s %13s', qw(policy utilisation replayed), 'ms a request';
for my $policy (qw(wc sbp dbp pbp_f1 pbp_f2 auto))
{
    ($used{$policy}, my $each) = run($policy);
    my $replayed = value_of($db, <<~'SQL', 64 * 180 * $bursts, $policy);
        SELECT extract(epoch FROM sum(length)) / ? FROM reel.replay_admission(?) WHERE admitted
        SQL

    note sprintf '%-8s %12.3f %9.3f %13.2f', $policy, $used{$policy}, $replayed, $each;
}
cmp_ok($used{$_}, '>', $used{wc}, "$_ carries more than WC") for qw(pbp_f2 auto);

done_testing();
