# What system tests and benchmarks share. "make test" sets up the environment that it reads.
package Reel::Test;

use v5.36;

use Carp qw(croak);
use Cwd qw(abs_path);
use DBI;
use Exporter 'import';
use IPC::Run;
use JSON::PP qw(decode_json);
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Test::More;
use Time::HiRes qw(sleep time);

our @EXPORT = qw(base_url connect_to converter_path errors_in_log frame_hashes free_port make_clip
    new_folder new_node require_private_network require_scratch_system shared_media
    start_frame_hashes start_node start_viewers tool_path wait_until);

sub free_port ()
{
    return PostgreSQL::Test::Cluster::get_free_port();
}

# An empty folder that the server may write to.
sub new_folder ()
{
    return PostgreSQL::Test::Utils::tempdir();
}

# A PostgreSQL::Test::Cluster that is not yet started. The arguments override its settings. Its
# requests start at their promised times, since most tests judge by those.
sub new_node (%overrides)
{
    state $count = 0;
    my $node = PostgreSQL::Test::Cluster->new('node' . ++$count);
    my %settings =
        (shared_preload_libraries => 'pg_reel', 'reel.head_start_memory' => 0, %overrides);

    $node->{reel_port} = $settings{'reel.port'} //= free_port();
    $node->init;
    $node->append_conf('postgresql.conf', "$_ = '" . $settings{$_} =~ s/(['\\])/$1$1/gr . "'")
        for sort keys %settings;
    return $node;
}

# The same, running, with the extension in the database "postgres".
sub start_node (%overrides)
{
    my $node = new_node(%overrides);

    $node->start;
    $node->safe_psql('postgres', 'CREATE EXTENSION pg_reel');
    return $node;
}

# The node's HTTP address, without a closing slash.
sub base_url ($node)
{
    return "http://127.0.0.1:$node->{reel_port}";
}

# A DBI handle that raises its errors. The arguments are further DBI attributes.
sub connect_to ($node, %attributes)
{
    return DBI->connect('dbi:Pg:dbname=postgres;host=' . $node->host . ';port=' . $node->port,
        undef, undef, { RaiseError => 1, PrintError => 0, AutoInactiveDestroy => 1, %attributes });
}

# Returns the condition's first true value, or dies after some seconds.
sub wait_until ($description, $condition, $seconds = 60)
{
    my $deadline = time + $seconds;

    while (time < $deadline)
    {
        my $value = $condition->();
        return $value if $value;
        sleep 0.05;
    }
    croak "gave up after $seconds s of waiting until $description";
}

# Makes a file of H.264 and AAC in which no two frames are alike, and returns its path.
# "video" and "audio" are lavfi sources, or undef for none; "options" are ffmpeg's, for the output.
sub make_clip (%overrides)
{
    my %clip = (
        name => 'clip.mp4',
        seconds => 4,
        video => 'testsrc2=size=320x180:rate=25',
        audio => 'sine=frequency=440:sample_rate=48000',
        options => [],
        %overrides
    );
    my $path = new_folder() . "/$clip{name}";
    my @command = (
        qw(ffmpeg -nostdin -v error),
        (map { ('-f', 'lavfi', '-i', $_) } grep { defined } @clip{qw(video audio)}),
        $clip{video} ? qw(-c:v libx264 -preset veryfast -pix_fmt yuv420p -g 25) : (),
        '-t',
        $clip{seconds},
        $clip{options}->@*,
        $path
    );
    my $errors;

    IPC::Run::run(\@command, \undef, '>&', \$errors) or croak "could not make $path: $errors";
    return $path;
}

# The faults that ffmpeg reports in a log that it wrote with "-loglevel level+debug".
sub errors_in_log ($path)
{
    return grep { /\[(?:error|fatal|panic)\]|Continuity check failed|\[warning\].*corrupt/i }
        split /\n/, slurp_file($path);
}

# Starts to decode a file or an address, and returns a function that waits for the result:
#   hashes    the MD5 of each decoded frame, in order
#   errors    ffmpeg's errors, and its reports of corrupt packets and broken continuity
#   seconds   from the start until the wait ended
# "stream" is 'v' or 'a'; "input" and "output" are further options for ffmpeg.
sub start_frame_hashes ($source, %options)
{
    my $folder = new_folder();
    my $started = time;

    # ffmpeg reports a broken continuity count only at the debug level.
    my @command = (
        qw(ffmpeg -nostdin -nostats -loglevel repeat+level+debug -threads 1),
        ($options{input} // [])->@*,
        '-i',
        $source,
        '-map',
        '0:' . ($options{stream} // 'v') . ':0',
        qw(-fps_mode passthrough),
        ($options{output} // [])->@*,
        qw(-f framemd5 -)
    );
    my $ffmpeg =
        IPC::Run::start(\@command, '<', '/dev/null', '>', "$folder/hashes", '2>', "$folder/log");

    return sub {
        my $succeeded = $ffmpeg->finish;
        my @errors = errors_in_log("$folder/log");

        push @errors, 'ffmpeg failed' unless $succeeded;
        return {
            hashes => [slurp_file("$folder/hashes") =~ /^\d.*?, ([0-9a-f]{32})\b/mg],
            errors => \@errors,
            seconds => time - $started
        };
    };
}

sub frame_hashes ($source, %options)
{
    return start_frame_hashes($source, %options)->();
}

sub converter_path ()
{
    return "$ENV{REEL_LIBDIR}/pg_reel_convert";
}

# The program built from tests/tools/NAME.c.
sub tool_path ($name)
{
    return abs_path(".build/tools/$name");
}

# Sets the load generator on some addresses, and returns a function that waits for its figures.
# tests/tools/viewers.c gives the options and the figures; "content" says that it saw no fault.
sub start_viewers ($urls, @options)
{
    my $folder = new_folder();

    append_to_file("$folder/urls", join "\n", @$urls);
    my $viewers = IPC::Run::start([tool_path('viewers'), @options],
        '<', "$folder/urls", '>', "$folder/figures", '2>', "$folder/complaints");

    return sub {
        my $content = $viewers->finish;
        my $complaints = slurp_file("$folder/complaints");
        my $figures = slurp_file("$folder/figures") or croak $complaints;

        return { decode_json($figures)->%*, content => $content, complaints => $complaints };
    };
}

# The folder of sample media beside the repository. Without it, this skips the script or subtest,
# so call it before the first test of either.
sub shared_media ()
{
    plan skip_all => 'there is no ../shared/media beside the repository'
        unless -d '../shared/media';
    return abs_path('../shared/media');
}

# A script with a line that begins with this call runs in a network namespace of its own, where
# loopback is the only interface and carries multicast. Where there can be none, it is skipped.
sub require_private_network ()
{
    plan skip_all => 'this user may not create a network namespace'
        unless $ENV{REEL_PRIVATE_NETWORK};
}

# A script with a line that begins with this call runs as root, under scratch_system.sh.
sub require_scratch_system ()
{
    plan skip_all => 'only root can mount a scratch system' unless $ENV{REEL_SCRATCH_SYSTEM};
}

1;
