# Each bad input gets an error that names the cause and the next step, and leaves nothing behind.
use v5.36;

use File::Find;
use IO::Socket::INET;
use POSIX qw(mkfifo);
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my $port = free_port();
my $squatter = IO::Socket::INET->new(LocalAddr => "127.0.0.1:$port", Listen => 1) or die $!;
my $node = start_node('reel.port' => $port);
my $db = connect_to($node);
my $folder = new_folder();
my $film = make_small_clip(seconds => 2);

sub traces ()
{
    my @tables = qw(clips renditions placements extents volumes disk_arrays requests bookings);
    my @files;

    find(
        sub { push @files, $File::Find::name unless $_ eq '.' },
        grep { -d } $folder,
        $node->data_dir . '/base/pgsql_tmp'
    );
    return {
        (map { $_ => value_of($db, "SELECT count(*) FROM reel.$_") } @tables),
        files => [sort @files],
        children => [children_of($db->{pg_pid})],
        open_files => [
            grep { m{^\Q$folder\E|pgsql_tmp|^pipe:} }
            map { readlink } glob "/proc/$db->{pg_pid}/fd/*"
        ]
    };
}

sub refuses ($name, @expectation)
{
    my $before = traces();

    fails_with($db, "$name is refused", @expectation);
    is_deeply(traces(), $before, 'and leaves nothing behind');
}

sub refuses_file ($name, $state, $message, $path)
{
    refuses($name, $state, $message, q{SELECT reel.ingest(?, 'new')}, $path);
}

sub file_with ($name, $content)
{
    append_to_file("$folder/$name", $content);
    return "$folder/$name";
}

refuses_file('an ingest with no disk yet', '55000', qr/no disk/, $film);
add_disk($db, path => "$folder/disk", capacity => '256 kB');
ingest($db, $film, 'film');

refuses(
    'a request while the port is in use',
    '55000',
    qr/port $port: Address already in use/,
    q{SELECT reel.request('film')}
);
close $squatter;
ok(
    wait_until(
        'it listens',
        sub {
            eval { $db->do('SELECT reel.require_server()') }
        }
    ),
    'the server takes the port once it is free'
);

chmod 0, file_with('locked.mp4', 'secret');
mkfifo("$folder/pipe.mp4", oct 600);
refuses_file(@$_)
    for (
    ['a missing file', '58P01', qr/absent\.mp4.*No such file/, "$folder/absent.mp4"],
    ['an unreadable file', '42501', qr/locked\.mp4.*Permission denied/, "$folder/locked.mp4"],
    ['a text file', '22000', qr/text\.mp4/, file_with('text.mp4', "Dear Sir,\n" x 500)],
    ['an empty file', '22000', qr/is empty/, file_with('empty.mp4', '')],
    ['a folder', '42809', qr/is a folder/, $folder],
    ['a pipe', '42809', qr/not a regular file/, "$folder/pipe.mp4"],
    ['a clip that outgrows the disk', '53100', qr/does not fit/, make_heavy_clip(1_000_000)]
    );

$db->do(q{SET temp_file_limit = '8 kB'});
refuses_file('a clip that outgrows temp_file_limit', '53400', qr/temp_file_limit/, $film);
$db->do('RESET temp_file_limit');

refuses(@$_)
    for (
    [
        'a duplicate name',
        '23505',
        qr/"film" already exists/,
        q{SELECT reel.ingest(?, 'film')}, $film
    ],
    ['an empty name', '22023', qr/name/, q{SELECT reel.ingest(?, '')}, $film],
    ['an unknown profile', '42704', qr/"8k"/, q{SELECT reel.ingest(?, 'new', '8k')}, $film],
    ['an unknown array', '55000', qr/"far"/, q{SELECT reel.ingest(?, disk_array => 'far')}, $film],
    ['a NULL file', '22004', qr/path/, 'SELECT reel.ingest(NULL)'],
    ['an unknown clip', '42704', qr/"flim" does not exist/, q{SELECT reel.request('flim')}],
    ['a NULL clip', '22004', qr/clip/, 'SELECT reel.request(NULL::text)'],
    ['an unknown request', '42704', qr/request 999/, 'SELECT reel.cancel(999)'],
    ['a NULL request', '22004', qr/id/, 'SELECT reel.cancel(NULL)']
    );

for (
    [confirm_within => undef, '22004'],
    [confirm_within => '-1 s'],
    [pause_budget => '-1 s'],
    [start_at => 'yesterday'],
    [start_at => 'infinity'],
    [deadline => '-infinity']
    )
{
    my ($argument, $value, $state) = @$_;

    refuses(
        "a $argument of " . ($value // 'NULL'),
        $state // '22023',
        qr/$argument/, "SELECT reel.request('film', $argument => ?)", $value
    );
}

mkdir "$folder/closed", oct 500;
for (
    ['a NULL folder', '22004', qr/path/, path => undef],
    ['a NULL capacity', '22004', qr/capacity/, capacity => undef],
    ['a NULL array', '22004', qr/disk_array/, array => undef],
    ['an array with no name', '22023', qr/disk_array/, array => ''],
    ['a relative folder', '42602', qr/absolute/, path => 'disk'],
    ['a folder with no parent', '58P01', qr/No such file/, path => "$folder/no/such"],
    ['a folder that is closed', '42501', qr/Permission denied/, path => "$folder/closed"],
    ['a file for a folder', '42809', qr/Not a directory/, path => "$folder/text.mp4"],
    ['a folder that has a volume', '58P02', qr/already holds a volume/, path => "$folder/disk"],
    ['a capacity with no unit', '22023', qr/capacity/, capacity => '200'],
    ['a capacity beyond the file system', '53100', qr/no room/, capacity => '1000 TB'],
    ['a disk that transfers nothing', '22023', qr/transfer_rate/, model => '(0, 1 ms, 1 ms)'],
    ['a disk that only seeks', '22023', qr/no time to read/, model => '(1000000, 1 s, 1 ms)']
    )
{
    my ($name, $state, $message, %given) = @$_;
    my %disk =
        (path => "$folder/new", capacity => '1 MB', array => 'new', model => FAST_DISK, %given);

    refuses(
        $name, $state, $message,
        'SELECT reel.add_disk(?, ?, ?, ?)',
        @disk{qw(path capacity array model)}
    );
}
refuses(
    'an update to a model that transfers nothing',
    '22023',
    qr/transfer_rate/,
    'UPDATE reel.volumes SET model.transfer_rate = 0'
);

sub serving_is_refused ($where, $message)
{
    refuses("$_->[0] $where", '55000', $message, "SELECT reel.$_->[0]($_->[1])")
        for [add_disk => "'$folder/new', '1 MB'"], [ingest => "'$film', 'new'"],
        [request => q{'film'}], [cancel => 1];
}

$db->do('CREATE DATABASE other');
$node->safe_psql('other', 'CREATE EXTENSION pg_reel');
$db = DBI->connect('dbi:Pg:' . $node->connstr('other'),
    undef, undef, { RaiseError => 1, PrintError => 0 });
serving_is_refused('in the wrong database', qr/serves database "postgres"/);

# PostgreSQL's own logical replication launcher takes one of the three.
$node->append_conf('postgresql.conf', 'max_worker_processes = 3');
$node->restart;
$db = connect_to($node);
refuses('a request with too few workers', '55000', qr/not running/, q{SELECT reel.request('film')});

$node->append_conf('postgresql.conf', q{shared_preload_libraries = ''});
$node->restart;
$db = connect_to($node);
serving_is_refused('with no preload', qr/shared_preload_libraries/);

done_testing();
