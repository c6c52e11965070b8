# reel.diagnose() finds each mistake in a set-up. The faults of a running server are in the tests
# that bring them about: health.pl, disk_health.pl, clock_steps.pl and tape_faults.pl.
use v5.36;

use File::Copy qw(cp);
use File::Temp;
use IO::Socket::INET;
use PostgreSQL::Test::Utils qw(append_to_file system_or_bail);
use Reel::Channel;
use Reel::Host;
use Reel::Monitoring;
use Reel::Server;
use Reel::Standby;
use Reel::Test;
use Test::More;

# The converter is looked for beside the library, so this server gets a copy of both to spoil.
my $installed = new_folder();
my $programs = $installed . pg_config('pkglibdir');
my $converter = "$programs/pg_reel_convert";
system_or_bail(qw(cp -R), $ENV{REEL_LIBDIR} =~ s{\Q@{[pg_config('pkglibdir')]}\E$}{/.}r,
    $installed);
unlink $converter or die "could not remove the converter: $!";

my $node = start_primary(
    shared_preload_libraries => '',
    staged_settings($installed),
    max_worker_processes => 6,
    'reel.max_connections' => 500,
    'reel.buffer_pool' => '64MB'
);
my $db = connect_to($node);

sub restart_with (%settings)
{
    $node->append_conf('postgresql.conf', "$_ = '$settings{$_}'") for sort keys %settings;
    $node->restart;
    $db = connect_to($node);
    $db->do('SELECT reel.require_server(listening => false)');
}

sub statuses () { return rows_of($db, 'SELECT subject, status FROM reel.diagnose()') }

sub finds ($subject, $pattern, $name) { return like(findings_on($db, $subject), $pattern, $name) }

is_deeply(
    [map { s/ \w+$//r } statuses()->@*],
    ['preload', 'worker slots', 'descriptors', 'ffmpeg'],
    'without the preload it looks at what it can'
);
finds(preload => qr/^error: .*Add pg_reel to shared_preload_libraries/, 'and says what to set');
finds('worker slots' => qr/^error: max_worker_processes is 6.* to 8 or more/, 'too few slots');
finds(ffmpeg => qr/^error: could not run ".*pg_reel_convert"/, 'a missing converter');

append_to_file($converter, <<~"END");
    #!/bin/sh
    case "\$*" in *hevc*) echo 'error FFmpeg was built without libx265' >&4; exit 2 ;; esac
    exec '@{[converter_path()]}' "\$@"
    END
chmod 0755, $converter;
finds(ffmpeg => qr/^warning: .*without libx265/, 'an FFmpeg that lacks an encoder');
cp(converter_path(), $converter) or die "could not copy the converter: $!";

my $squatter = IO::Socket::INET->new(LocalAddr => "127.0.0.1:$node->{reel_port}", Listen => 1)
    or die "could not listen: $!";
restart_with(
    shared_preload_libraries => 'pg_reel',
    'reel.import_directory' => "$programs/missing"
);
finds(workers => qr/^error: not running: scribe\./, 'a worker without a slot');

restart_with(max_worker_processes => 7);
finds('worker slots' => qr/^warning: .*none for parallel queries/, 'no slot to spare');
finds(http => qr/^error: could not listen .* in use/, 'a port that is taken');
finds('import directory' => qr/^error: .*missing": No such file/, 'a missing import directory');
finds(disks => qr/^error: there is none\. .*add_disk/, 'no disk');

$db->do('CREATE DATABASE other');
is(
    $node->safe_psql(other => <<~'SQL'),
        CREATE EXTENSION pg_reel;
        SELECT status, finding FROM reel.diagnose() WHERE subject IN ('database', 'disks');
        SQL
    'error|the workers serve database "postgres", and this is "other"', 'the wrong database'
);

close $squatter;
restart_with(
    max_worker_processes => 8,
    'reel.import_directory' => $programs
);
my $in_memory = File::Temp->newdir(DIR => '/dev/shm');
add_disk($db, path => "$in_memory", capacity => '1 MB');
add_plain_role($db, 'operator');
$db->do('SET ROLE operator');
is_deeply(
    statuses(),
    [
        map { "$_ ok" } 'preload',
        'worker slots',
        qw(descriptors ffmpeg memory),
        'import directory',
        qw(clock database workers http disks)
    ],
    'an administrator finds a sound set-up in order'
);
finds(http => qr/^ok: .*Only this host can watch/, 'and is told how to open it to others');
$db->do('RESET ROLE');

add_tiny_profile($db);
add_colour($db, 'red', seconds => 1);
$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('show', 'red', '1 hour')});
finds(programs => qr/^warning: 1 .* not on air\. Call reel.schedule/, 'a forgotten schedule()');
$db->do('SELECT reel.schedule()');
finds(programs => qr/^$/, 'until it is called');

damage($db, 'red', 0);
$db->do('SELECT reel.check()');
ok(await_metric($node, 'damaged_clips', 1), 'a damaged clip is in the metrics');
finds(clips => qr/^error: 1 cannot be read/, 'and in the diagnosis');

my $small = make_small_clip(seconds => 1);
ingest($db, $small, 'measure');
my $size = value_of($db, <<~'SQL');
    SELECT sum(e.size) FROM reel.extents AS e
    JOIN reel.current_placements AS p ON p.id = e.placement WHERE p.clip = 'measure'
    SQL
my $copies = int((1 << 20) / $size) + 1;
add_disk($db, array => 'tight', capacity => $size * $copies);
ingest($db, $small, "copy $_", 'tight') for 1 .. $copies;
finds(disks => qr/^warning: disk 0 of array "tight" has only 0 bytes free/m, 'a full disk');
finds(disks => qr/"tight" shares its file system with the WAL/, 'a disk beside the WAL');
add_disk($db, array => 'twin');
finds(disks => qr/"twin" shares its file system with another/, 'two disks that are one');

system_or_bail('prlimit', '--pid=' . value_of($db, 'SELECT pg_backend_pid()'), '--nofile=700');
finds(descriptors => qr/^warning: a limit of 700 open files allows 444 /, 'too few descriptors');

$node =
    new_copy($node, standby => 1, 'reel.primary_conninfo' => '', 'reel.buffer_pool' => '2000GB');
$node->start;
$db = connect_to($node);
finds(workers => qr/^error: .*only with reel.primary_conninfo/, 'a standby that was not set up');
finds(memory => qr/^warning: .* 2000 GB of the host's/, 'more buffer than memory');

done_testing();
