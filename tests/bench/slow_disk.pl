# Offers a slow disk half as many viewers again as it can carry, each on a clip of its own: under
# each technique while an ingest runs, and then to nginx. Each technique has a disk of its own, and
# they run side by side. DURATION (in seconds) changes the length of the clips.
use v5.36;

use DBD::Pg qw(:async);
use File::Copy qw(copy);
use List::Util qw(max min shuffle sum0);
use POSIX qw(ceil);
use Reel::Nginx;
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

# The Seagate ST12450W of Ghandeharizadeh, Kim and Shahabi.
use constant { TRANSFER_RATE => 71_932_313, SEEK => 0.01223, LATENCY => 0.00477 };
use constant { VIDEO_RATE => 4_000_000, OVERLOAD => 1.5 };

require_slow_disks();

my @runs = (
    { name => 'simple', regions => 1 },
    { name => 'gss', regions => 1, groups => 2 },
    { name => 'rebeca', regions => 3 },
    { name => 'oreo', regions => 4 },
    { name => 'oreo_gss', regions => 4, groups => 2 }
);
my $seconds = $ENV{DURATION} || 20;

# The film is too long for the slack that the streams leave.
my $clip = make_heavy_clip(VIDEO_RATE, seconds => $seconds);
my $film = make_heavy_clip(VIDEO_RATE, seconds => 3 * $seconds);
my $node = start_node(log_statement => 'none');
my $db = connect_to($node);

# The disk's capacity is what it would carry with a read a second, if it never had to seek.
my $rate = 8 * (-s $clip) / $seconds;
my $offered = ceil(OVERLOAD / (LATENCY + $rate / TRANSFER_RATE));

# The clips fill most of the disk, and are asked for in no order, so that its seeks are long.
my $bytes = ceil(1.1 * ($offered * (-s $clip) + (-s $film)));
srand 1;
my @numbers = shuffle 1 .. $offered;

my @table;

sub add_slow_array ($run)
{
    my $disk = $run->{disk} = Reel::SlowDisk->new(
        rate => TRANSFER_RATE,
        seek => SEEK,
        latency => LATENCY,
        size => $bytes
    );

    $db->do(<<~'SQL', undef, $run->@{qw(name name regions groups)});
        INSERT INTO reel.disk_arrays (name, technique, regions, groups, arrangement)
        VALUES (?, ?, ?, ?, 'conventional')
        SQL
    $disk->command('rush');
    add_disk(
        $db,
        array => $run->{name},
        path => $disk->path,
        model => $disk->model,
        capacity => $bytes
    );
}

# Returns a function that waits for their end.
sub start_ingests ($run, $file, @names)
{
    my $call = connect_to($node)->prepare(<<~'SQL', { pg_async => PG_ASYNC });
        SELECT count(reel.ingest(?, name, disk_array => ?)) FROM unnest(?::text[]) AS name
        SQL

    $call->execute($file, $run->{name}, [map { "$run->{name} $_" } @names]);
    return sub { $call->pg_result; $call->finish };
}

sub watch (@urls)
{
    return start_viewers(\@urls, '-t', 2 * $seconds + 20, '-e', $seconds - 0.5);
}

sub offer_viewers ($run)
{
    $run->{disk}->command('run');
    my @admitted =
        grep { $_->{status} eq 'accepted' } map { request($db, "$run->{name} $_") } @numbers;
    my @starts = map { $_->{starts} } @admitted;

    $run->{admitted} = [map { $_->{id} } @admitted];
    $run->{viewers} = watch(map { $_->{url} } @admitted);

    # All are reading from the last start until the first, which reads ahead, may have ended.
    $run->{since} = ceil(max @starts);
    $run->{until} = int(min @starts) + $seconds - 4;
}

# Begun sooner, it would have the idle disk to itself.
sub ingest_at_full_load ($run)
{
    wait_until('all are playing', sub { time > $run->{since} });
    $run->{booked} =
        value_of($db, 'SELECT extract(epoch FROM booked) FROM reel.disks WHERE disk_array = ?',
        $run->{name});
    $run->{ingest} = start_ingests($run, $film, 'film');
}

# By a disk's own log: the part of some time that it spent reading, and the bytes a second written.
sub work_between ($disk, $since, $until)
{
    my @requests = grep { $_->{began} < $until } $disk->requests($since);
    my $reading = sum0 map { min($_->{ended}, $until) - max($_->{began}, $since) }
        grep { $_->{kind} eq 'read' } @requests;
    my $written = sum0 map { $_->{size} } grep { $_->{kind} eq 'write' } @requests;

    return map { $_ / ($until - $since) } $reading, $written;
}

sub percent ($part)
{
    return sprintf '%.1f%%', 100 * $part;
}

sub add_row ($server, $seen, @load)
{
    push @table, sprintf '%-9s %7d %8d %6d %7s %7s %11s', $server,
        $seen->@{qw(viewers unbroken_streams stalls)}, @load;
}

sub judge_technique ($run)
{
    my ($name, $admitted) = $run->@{qw(name admitted)};
    my $seen = $run->{viewers}->();
    my ($reading, $written) = work_between($run->@{qw(disk since until)});

    $run->{disk}->rushing($run->{ingest});
    outcome_of($db, { id => $_ }) for @$admitted;
    add_row($name, $seen, percent($run->{booked}),
        percent($reading), int($written / 1000) . ' kB/s');

    is($seen->{unbroken_streams}, scalar @$admitted, "$name: no admitted viewer sees a fault")
        or diag explain $seen;
    is(value_of($db, 'SELECT sum(late_units) FROM reel.requests WHERE id = ANY (?)', $admitted),
        0, 'no unit is late');
    cmp_ok($run->{booked}, '>=', 0.9, 'they book at least 90% of a round');
    cmp_ok($written, '>', 0, 'the ingest goes on meanwhile');
}

# Its files take the volume's place on the disk. It is set up for one slow disk, with large reads,
# one at a time, which no cache helps or blocks; and it has no ingest to put up with.
sub start_nginx ($disk)
{
    my $root = $disk->path;

    unlink "$root/pg_reel.volume" or die "could not remove the volume: $!\n";
    $disk->rushing(
        sub { copy($clip, "$root/$_") or die "could not copy a clip: $!\n" for 1 .. $offered });
    return Reel::Nginx->new(
        main => 'thread_pool default threads=1;',
        server => qq{root "$root"; aio threads; directio 4k; output_buffers 1 1m;}
    );
}

# Returns a function that waits for the viewers, and judges them.
sub offer_to_nginx ($nginx, $disk, $crowd)
{
    my $began = time;
    my $viewers = watch(map { $nginx->url($_) } @numbers[0 .. $crowd - 1]);

    return sub {
        my $seen = $viewers->();
        my ($reading) = work_between($disk, $began, ($disk->reads($began))[-1]{ended});

        add_row('nginx', $seen, '-', percent($reading), '-');
        is($seen->{short_streams} + $seen->{continuity_errors},
            0, "nginx sends all $crowd clips whole, in time or not");
    };
}

add_slow_array($_) for @runs;
$_->() for map { start_ingests($_, $clip, 1 .. $offered) } @runs;
offer_viewers($_) for @runs;
ingest_at_full_load($_) for sort { $a->{since} <=> $b->{since} } @runs;
judge_technique($_) for @runs;
$node->stop;

# It gets all the viewers on one disk, and on another only as many as any technique admitted.
my @crowds = ($offered, max map { scalar $_->{admitted}->@* } @runs);
my @nginxes = map { start_nginx($runs[$_]{disk}) } keys @crowds;
$_->() for map { offer_to_nginx($nginxes[$_], $runs[$_]{disk}, $crowds[$_]) } keys @crowds;

note sprintf '%d viewers of %.2f Mb/s for %d s, on a disk of %s', $offered, $rate / 1e6, $seconds,
    $runs[0]{disk}->model;
note 'server    viewers unbroken stalls  booked reading      ingest';
note $_ for @table;

done_testing();
