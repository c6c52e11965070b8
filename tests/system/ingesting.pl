# An ingest that is interrupted, that races another, or that is given a peculiar path.
use v5.36;

use DBD::Pg qw(:async);
use File::Copy qw(copy);
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my $imports = new_folder();
my $node = start_node('reel.import_directory' => $imports);
my ($db, $ingester) = (connect_to($node), connect_to($node));
my $film = make_small_clip(seconds => 1);
my $capacity = add_disk($db)->{capacity};
my $endless = make_endless_clip();

sub begin_ingest ($path, $name)
{
    $ingester->do("SELECT reel.ingest('$path', '$name')", { pg_async => PG_ASYNC });
}

sub ingest_error ()
{
    return error_of($ingester, sub { $ingester->pg_result });
}

# Returns the converter's process id.
sub begin_endless_ingest ()
{
    begin_ingest($endless, 'endless');
    return wait_until('the converter runs', sub { (children_of($ingester->{pg_pid}))[0] });
}

sub leaves_nothing ($converter)
{
    my @files = glob $node->data_dir . '/base/pgsql_tmp/*';

    is_deeply(
        [kill(0, $converter), value_of($db, 'SELECT free FROM reel.disks'), @files],
        [0, $capacity],
        'and leaves no process, extent or temporary file'
    );
}

my $converter = begin_endless_ingest();
$db->do('SELECT pg_cancel_backend(?)', undef, $ingester->{pg_pid});
is((ingest_error())[0], '57014', 'a conversion can be cancelled');
leaves_nothing($converter);

$converter = begin_endless_ingest();
kill KILL => $converter;
like(
    join(' ', ingest_error()),
    qr/^57000 .*endless\.avi.*signal 9/,
    'a killed converter fails its ingest'
);
leaves_nothing($converter);

$converter = begin_endless_ingest();
$db->do('SELECT pg_terminate_backend(?, 60000)', undef, $ingester->{pg_pid});
like((ingest_error())[1], qr/terminat|closed/, 'a converting backend can be terminated');
leaves_nothing($converter);
$ingester = connect_to($node);

# A stopped streamer stands for a disk that hangs. It outlasts every slot for transfers.
my $streamer = worker_pid($node, 'streamer');
my @states;
kill STOP => $streamer;
END { kill CONT => $streamer if $streamer }
for (1 .. 9)
{
    begin_ingest($film, 'stuck');
    wait_for($db, <<~'SQL', $ingester->{pg_pid});
        SELECT true FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE pid = ? AND relation = 'reel.extents'::regclass AND mode = 'RowExclusiveLock'
          AND wait_event = 'Extension'
        SQL
    $db->do('SELECT pg_cancel_backend(?)', undef, $ingester->{pg_pid});
    push @states, (ingest_error())[0];
}
kill CONT => $streamer;
undef $streamer;
is_deeply(\@states, [('57014') x 9], 'an ingest that waits for its disk can be cancelled');
is(ingest($ingester, $film, 'after')->{name}, 'after', 'and the next one works');

$db->begin_work;
ingest($db, $film, 'twin');
begin_ingest($film, 'twin');
wait_for($db, 'SELECT pg_backend_pid() = ANY (pg_blocking_pids(?))', $ingester->{pg_pid});
$db->commit;
like(
    join(' ', ingest_error()),
    qr/^23505 .*clip "twin" already exists\nHINT/,
    'of two ingests under one name, the second is told that it is taken'
);

my %name_for = (
    "caf\N{U+e9} \N{U+65e5}\N{U+672c}.mp4" => "caf\N{U+e9} \N{U+65e5}\N{U+672c}",
    q{it's "a" $film; %d.mp4} => q{it's "a" $film; %d},
    'concat:a|b.mp4' => 'concat:a|b',
    '-i.mp4' => '-i',
    "two\nlines.v2.mp4" => "two\nlines.v2",
    '.hidden' => '.hidden',
    'bare' => 'bare'
);

for my $file (sort keys %name_for)
{
    utf8::encode(my $bytes = $file);
    copy($film, "$imports/$bytes") or die $!;
    is(ingest($db, $file)->{name}, $name_for{$file},
        'a clip is named after ' . $bytes =~ tr/\n/ /r);
}

# As a download that stopped halfway would leave it.
my $half = make_small_clip(name => 'half.mkv', seconds => 4);
my @warnings;
truncate $half, (-s $half) / 2;
{
    local $SIG{__WARN__} = sub ($text) { push @warnings, $text };
    local $db->{PrintWarn} = 1;
    like(
        ingest($db, $half)->{metadata},
        qr/"remarks": \[.*cut off/,
        'a cut-off file is ingested, with a remark that says so'
    );
}
like("@warnings", qr/WARNING: .*half\.mkv.*cut off/, 'and a warning');

append_to_file("$imports/list.mp4", "ffconcat version 1.0\nfile bare\n");
fails_with($db, 'a playlist is refused, though it is named like a film',
    '22000', qr/list\.mp4.*playlist/, q{SELECT reel.ingest('list.mp4')});

symlink $film, "$imports/link.mp4";
mkdir "$imports-2";
copy($film, "$imports-2/near.mp4") or die $!;
add_plain_role($db, 'librarian');
$db->do('SET ROLE librarian');
is(ingest($db, 'bare', 'imported')->{name},
    'imported', 'a plain role ingests from reel.import_directory');
fails_with(
    $db, "but not $_->[0]",
    '42501', qr/reel\.import_directory/, q{SELECT reel.ingest(?, 'x')},
    $_->[1]
    )
    for ['from elsewhere', $film], ['by way of ..', '../' x 20 . $film],
    ['through a link', 'link.mp4'],
    ['from a folder whose name begins alike', "$imports-2/near.mp4"];

done_testing();
