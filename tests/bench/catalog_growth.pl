# Scheduling and requests with ten times the clips and programs. Each clip is on air as a program.
use v5.36;

use Reel::Bench;
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;

use constant REQUESTS => 50;

my $few = $ENV{CLIPS} // 50;
my $film = make_clip(seconds => 20, video => 'color=size=32x32:rate=5', audio => undef);

sub start_server ($clips)
{
    my $node = start_node(
        'reel.buffer_pool' => '4GB',
        'reel.network_rate' => 20_000_000_000,
        shared_buffers => '16MB',
        log_statement => 'none'
    );
    my $db = connect_to($node);

    add_disk($db, capacity => '128 MB', model => '(10000000000, 1 ms, 0.01 ms)') for 1 .. 4;
    ingest($db, $film, $_) for 1 .. $clips;
    $db->do('VACUUM ANALYZE');
    return $node;
}

sub peak_megabytes ($db)
{
    return (read_file("/proc/$db->{pg_pid}/status") =~ /^VmHWM:\s*(\d+)/m)[0] / 1024;
}

# The backend's CPU time for some work, and its peak memory by the end of it.
sub cost_of ($db, $work)
{
    my $before = cpu_seconds($db->{pg_pid});

    $work->();
    return {
        ms => 1000 * (cpu_seconds($db->{pg_pid}) - $before),
        megabytes => peak_megabytes($db)
    };
}

# It is all rolled back, so nothing plays meanwhile and each run starts alike.
sub measure ($node)
{
    my $db = connect_to($node);
    my $list =
        q{INSERT INTO reel.programs (name, clip, period) SELECT name, name, '20 s' FROM reel.clips};
    my $schedule = sub {
        value_of($db, 'SELECT bool_and(scheduled) FROM reel.schedule()')
            or die 'a program was left out';
    };
    my $request = sub {
        request($db, 1 + int rand $few)->{status} eq 'accepted'
            or die 'a request was rejected'
            for 1 .. REQUESTS;
    };
    my %costs;

    $db->do('VACUUM');
    $db->begin_work;
    $request->();
    $costs{'requests, nothing on air'} = cost_of($db, $request);
    $db->do($list);
    $costs{'scheduling them all'} = cost_of($db, $schedule);
    $costs{'requests, all on air'} = cost_of($db, $request);
    $db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('extra', '1', '20 s')});
    $costs{'scheduling one more'} = cost_of($db, $schedule);
    $db->rollback;
    return \%costs;
}

my ($small, $large) = map { start_server($_) } $few, 10 * $few;
my (%small, %large);

for (runs())
{
    for ([$small, \%small], [$large, \%large])
    {
        my ($node, $costs) = @$_;
        my $run = measure($node);

        push $costs->{$_}->@*, $run->{$_} for keys %$run;
    }
}

# A request looks at every program on air, but at no clip other than its own.
for my $work (sort keys %small)
{
    my $most = $work =~ /nothing on air/ ? 2 : 10;

    for my $figure (qw(ms megabytes))
    {
        note "$work, $figure: ", join ', then ', map {
            spread(map { $_->{$figure} } $_->{$work}->@*)
        } \%small, \%large;
        judge("$work, growth in $figure",
            '<=', $most, ratios($figure, $large{$work}, $small{$work}));
    }
}

done_testing();
