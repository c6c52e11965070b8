# Ingests a file that needs no conversion, beside "ffmpeg -c copy" and "sync" on the same file
# system, and then compares the memory that it takes with that for a file a tenth as long.
use v5.36;

use DBD::Pg qw(:async);
use IPC::Run;
use List::Util qw(sum);
use Reel::Host qw(read_file);
use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(sleep time);

my $runs = 7;
my $folder = new_folder();
my $node = start_node(fsync => 'on', log_statement => 'none');
my $db = connect_to($node);
my $seed = make_clip(
    seconds => 6,
    video => 'testsrc2=size=1280x720:rate=25',
    options => [qw(-b:v 4400k -minrate 4400k -maxrate 4400k -bufsize 2M -x264-params nal-hrd=cbr)]
);

sub run_command (@command)
{
    IPC::Run::run(\@command, \undef) or die "@command failed\n";
}

sub film_of ($minutes)
{
    my $path = "$folder/$minutes.mp4";

    run_command(
        qw(ffmpeg -v error -stream_loop),
        10 * $minutes - 1,
        '-i', $seed, qw(-c copy), $path
    );
    run_command('sync', $path);
    return $path;
}

sub seconds_for ($work)
{
    my $began = time;

    $work->();
    return time - $began;
}

sub median (@values)
{
    return (sort { $a <=> $b } @values)[@values / 2];
}

# The two take turns, so that whatever else the machine does falls on both.
sub compare_times ($film)
{
    my (@ours, @theirs);

    for (1 .. $runs)
    {
        push @ours, seconds_for(sub { ingest($db, $film, 'film') });
        $db->do('DELETE FROM reel.clips');
        push @theirs, seconds_for(
            sub {
                run_command(qw(ffmpeg -v error -i), $film, qw(-c copy), "$folder/copy.ts");
                run_command('sync', "$folder/copy.ts");
            }
        );
        unlink "$folder/copy.ts";
    }
    return (median(@ours), median(@theirs));
}

# Of a new backend and its converter together.
sub peak_megabytes ($film)
{
    my $session = connect_to($node);
    my %kilobytes;
    my $sample = sub (@pids) {
        for my $pid (@pids)
        {
            my ($peak) = (eval { read_file("/proc/$pid/status") } // '') =~ /^VmHWM:\s*(\d+)/m;
            $kilobytes{$pid} = $peak if $peak;
        }
    };

    $session->do("SELECT reel.ingest('$film', 'film')", { pg_async => PG_ASYNC });
    until ($session->pg_ready)
    {
        $sample->(children_of($session->{pg_pid}));
        sleep 0.002;
    }
    $session->pg_result;
    $sample->($session->{pg_pid});
    $db->do('DELETE FROM reel.clips');
    return sum(values %kilobytes) / 1024;
}

note 'disk model, measured: ', add_disk($db, capacity => '512 MB', model => undef)->{model};

my %megabytes;
for my $minutes (1, 10)
{
    my $film = film_of($minutes);
    my ($ours, $theirs) = compare_times($film);

    $megabytes{$minutes} = peak_megabytes($film);
    note sprintf
        '%2d min, %3d MB: ingest %.3f s, ffmpeg and sync %.3f s, ratio %.2f; %.0f MB of memory',
        $minutes, (-s $film) / 1e6, $ours, $theirs, $ours / $theirs, $megabytes{$minutes};
    cmp_ok($ours / $theirs, '<=', 1.5, "$minutes min take at most 1.5 times as long as a copy");
}
cmp_ok($megabytes{10} / $megabytes{1}, '<=', 1.1, 'ten times the length takes no more memory');

done_testing();
