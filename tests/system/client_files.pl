# reel ingest and reel export, and the SQL beneath them, for a role with no right to server files.
use v5.36;

use File::Copy qw(copy);
use File::Path qw(make_path);
use POSIX qw(mkfifo);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Client;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node(autovacuum => 'off');
my $db = connect_to($node);
my $folder = new_folder();
my $steering = qr/[\x00-\x09\x0b-\x1f\x7f]|\xc2[\x80-\x9f]|\xe2\x80\xae/;

# The same length and size, with other pictures.
my ($red, $blue) =
    map { make_clip(name => 'a.ts', seconds => 1, video => "color=$_:size=96x54", audio => undef) }
    qw(red blue);
my $heavy = make_heavy_clip(40_000_000, seconds => 2);
my $endless = make_endless_clip();

sub put ($file, $name)
{
    make_path("$folder/$name" =~ s{/[^/]*$}{}r);
    copy($file, "$folder/$name") or BAIL_OUT("could not copy to $name: $!");
    return "$folder/$name";
}

sub outcomes ($run)
{
    return [$run->{code}, map { join ' ', $_->{status}, $_->{clip} // () } json_lines($run)];
}

sub temporary_files () { return glob $node->data_dir . '/base/pgsql_tmp/*' }

sub names_in ($path)
{
    opendir my $entries, $path or BAIL_OUT("could not read $path: $!");
    return [sort grep { !/^\.\.?$/ } readdir $entries];
}

use_client_with($node, 'editor', 'reel_scheduler');
like(reel('ingest', $red)->{err}, qr/there is no disk yet/, 'an ingest needs a disk');
add_disk($db, capacity => '64 MB');

subtest 'a folder' => sub {
    put($red, $_) for qw(films/one/pilot.ts films/.hidden.ts films/.trash/old.ts films/locked.ts);
    put($blue, 'films/two/pilot.ts');
    append_to_file("$folder/films/notes.mp4", "Not a film.\n");
    append_to_file("$folder/films/empty.mkv", '');
    chmod 0, "$folder/films/locked.ts";
    mkfifo("$folder/films/pipe.ts", oct 600);
    symlink '..', "$folder/films/one/loop";
    symlink 'nowhere', "$folder/films/broken.ts";

    my $first = reel('ingest', "$folder/films/", '--tags', ' new, short,', '--json');
    is_deeply(
        outcomes($first),
        [4, ('failed') x 4, 'ingested one/pilot', 'failed', 'ingested two/pilot'],
        'the good files get in past the bad ones'
    );
    like($first->{err}, qr/^reel: error: .*\Q$_->[0]\E.*$_->[1]/m, "$_->[0] is reported")
        for ['broken.ts', 'No such file'], ['empty.mkv', 'empty'], ['locked.ts', 'denied'],
        ['notes.mp4', 'text'], ['pipe.ts', 'not a regular file'];
    is_deeply(rows_of($db, 'SELECT DISTINCT tags::text FROM reel.clips'), ['{new,short}'], 'tags');

    unlink map { "$folder/films/$_" } qw(broken.ts empty.mkv locked.ts notes.mp4 pipe.ts);
    rename "$folder/films", "$folder/moved";
    $db->do(q{UPDATE reel.clips SET name = 'renamed' WHERE name = 'two/pilot'});
    is_deeply(
        outcomes(reel('ingest', '--json', "$folder/moved")),
        [0, 'skipped one/pilot', 'skipped renamed'],
        'a second run knows them, though files have moved and clips been renamed'
    );
};

subtest 'a folder with covers and notes' => sub {
    put($red, $_) for 'shows/Mr. Robot', 'shows/extras/blooper.ts';
    append_to_file("$folder/shows/$_", "Not a film.\n") for qw(a.nfo b.NFO c.txt);

    my $run = reel('ingest', '--json', '--exclude', 'extras', '', "$folder/shows");
    is_deeply(outcomes($run), [4, 'failed', 'ingested Mr. Robot', ('failed') x 3], 'has failures');
    is(scalar(() = $run->{err} =~ /hint/g), 1, 'whose hint is given once');
    is_deeply(
        outcomes(reel('ingest', '--json', '--exclude', '*.nfo,extras,c.*', "$folder/shows")),
        [0, 'skipped Mr. Robot'],
        'unless they are excluded'
    );
};

subtest 'files of one name' => sub {
    my @files = (put($red, 'a/film.ts'), put($blue, 'b/film.ts'));

    is(-s $files[0], -s $files[1], 'and of one size');
    is_deeply(
        outcomes(reel('ingest', '--json', @files)),
        [0, 'ingested film', 'ingested film-2'],
        'are both ingested'
    );
    is_deeply(
        outcomes(reel('ingest', '--json', reverse @files)),
        [0, 'skipped film-2', 'skipped film'],
        'and told apart later'
    );
    is_deeply(
        outcomes(reel(qw(ingest --json --name film), $files[0])),
        [0, 'skipped film'],
        '--name skips the same file'
    );
    is_deeply(
        outcomes(reel(qw(ingest --json --name film), $files[1])),
        [1, 'failed'],
        'and refuses another'
    );
    is(reel(qw(ingest --name film), $folder)->{code}, 64, 'and a folder');
    like(
        reel(qw(ingest --profile none), @files)->{err},
        qr/\A[^\n]*"none" does not exist\n[^\n]*hint[^\n]*\n\z/,
        'a bad option is told once'
    );
};

subtest 'names and titles stay text' => sub {
    my $name = "-<b>'\"\\ \e[2J\n\xc2\x9b\xe2\x80\xae\xc3\xa9";
    my $text = "-<b>'\"\\ \e[2J\n\x{9b}\x{202e}\x{e9}";

    put($red, "odd/$name\xff.ts");
    append_to_file("$folder/odd/$name.txt", 'Text.');
    my @runs = (reel('ingest', "$folder/odd", '--json'), reel('ingest', "$folder/odd"));
    is_deeply(outcomes($runs[0]), [4, 'failed', "ingested $text\\xff"], 'in JSON');
    $db->do(q{UPDATE reel.clips SET title = name || '!', tags = ARRAY[name]});
    push @runs, map { reel(split) } 'list', 'list --json', 'events --no-follow';
    push @runs, reel('export', '--', "$name\xff", "$folder/odd/$name.mkv");
    ok(-s "$folder/odd/$name.mkv", 'the clip can be named again');
    unlike("$_->{out}$_->{err}", $steering, 'nothing steers the terminal') for @runs;
    like($_->{out}, qr/<b>'"\\ \\u001b\[2J\\n\\u009b\\u202e\xc3\xa9/, 'but is shown')
        for @runs[1, 2];
};

subtest 'a file of several pieces' => sub {
    my $out = new_folder();
    my $wal = value_of($db, 'SELECT pg_current_wal_insert_lsn()');
    my $hashes = frame_hashes($heavy)->{hashes};

    is(reel('ingest', $heavy)->{err}, '', 'goes in, with no bar off a terminal');
    is(reel('export', 'heavy', "$out/heavy.$_")->{code}, 0, "and out as $_") for qw(mp4 mkv ts);
    is_deeply(frame_hashes("$out/heavy.mp4")->{hashes}, $hashes, 'with every frame');
    cmp_ok(-s "$out/heavy.mp4", '>', 8 << 20, 'in several pieces too');
    ok(reel(qw(export heavy -))->{out} eq slurp_file("$out/heavy.ts"), 'or to standard output');
    cmp_ok(value_of($db, 'SELECT pg_current_wal_insert_lsn() - ?', $wal),
        '<', 1 << 20, 'and is in neither the WAL');
    cmp_ok(-s $node->logfile, '<', 1 << 20, 'nor the log of statements');

    like(reel('export', 'film', "$out/heavy.ts")->{err}, qr/exists; --force/, 'a file is kept');
    reel(qw(export --force film), "$out/heavy.ts");
    cmp_ok(-s "$out/heavy.ts", '<', 1 << 20, 'unless it is forced');
    is_deeply(
        [
            map { reel('export', @$_)->{code} } ['none', "$out/a.ts"],
            ['film', "$out/a.avi"],
            ['film', "$out/a"],
            ['film', "$out/no/a.ts"],
            [qw(-f --format ts film), $out]
        ],
        [1, 1, 64, 1, 1],
        'other exports fail'
    );

    $db->do(q{ALTER ROLE editor SET temp_file_limit = '5 MB'});
    like(reel('export', 'heavy', "$out/a.ts")->{err}, qr/temp_file_limit/, 'a limit holds');
    is_deeply(
        outcomes(reel('ingest', '--json', put($heavy, 'large.ts'), put($red, 'small.ts'))),
        [4, 'failed', 'ingested small'],
        'both ways'
    );
    $db->do('ALTER ROLE editor RESET ALL');

    my $locker = connect_to($node);
    $locker->do('BEGIN; LOCK reel.renditions');
    my $killed = start_reel('export', 'heavy', "$out/a.ts");
    wait_for($db,
        q{SELECT true FROM pg_stat_activity WHERE usename = 'editor' AND wait_event = 'relation'});
    $killed->{harness}->signal('KILL');
    ending_of($killed);
    $locker->do('COMMIT');
    is_deeply(names_in($out), [qw(heavy.mkv heavy.mp4 heavy.ts)], 'no failure leaves a file');
};

sub begin_endless_ingest ()
{
    my $run = start_reel('ingest', $endless);

    wait_for($db, q{SELECT true FROM reel.progress WHERE stage = 'converting'});
    return $run;
}

sub leaves_nothing ()
{
    wait_until('the temporary files are gone', sub { !temporary_files() }, 20);
    is(value_of($db, q{SELECT count(*) FROM reel.clips WHERE name = 'endless'}),
        0, 'and leaves no clip or temporary file');
    wait_for($db, q{SELECT count(*) = 0 FROM pg_stat_activity WHERE usename = 'editor'});
}

subtest 'an ingest that is cut short' => sub {
    my $run = start_reel_on_terminal('ingest', $endless);

    wait_for_text($run, out => qr/converting +\[[# ]{20}\] +\d+% of [\d.]+ MB/);
    like($run->{out}, qr/uploading +\[[# ]{20}\].*endless\.avi/, 'has a bar on a terminal');
    $run->{keys} = "\cC";
    like(ending_of($run)->{out}, qr/\r\e\[K(?!\e)/, 'which Ctrl-C erases');
    is($run->{code}, 130, 'and ends it as a shell expects');
    leaves_nothing();
    like(slurp_file($node->logfile), qr/canceling statement due to user/, 'it was cancelled');

    $run = begin_endless_ingest();
    $run->{harness}->signal('KILL');
    is(ending_of($run)->{code}, 137, 'it can be killed');
    leaves_nothing();

    $run = begin_endless_ingest();
    $db->disconnect;
    $node->stop('immediate');
    is(ending_of($run)->{code}, 2, 'a crash of the server is a lost connection');
    $node->start;
    $db = connect_to($node);
    leaves_nothing();
};

subtest 'in SQL' => sub {
    my $other = connect_to($node);
    my $bytes = unpack 'H*', slurp_file($red);

    $_->do('SET ROLE editor') for $db, $other;
    $db->do('BEGIN; SAVEPOINT s; SELECT reel.begin_upload(); RELEASE s');
    $db->do(q{SELECT reel.upload(decode(?, 'hex'))}, undef, $_) for unpack '(A1000)*', $bytes;
    $db->do(q{SELECT reel.begin_download('film')});
    fails_with($other, "no other session reaches it by $_", '55000', qr/has no/, "SELECT reel.$_")
        for q{upload('x')}, q{ingest_upload('a.ts')}, 'download()';
    is(value_of($db, q{SELECT name FROM reel.ingest_upload('x/sent.ts')}), 'sent', 'it is a clip');
    $db->do('COMMIT');
    fails_with(
        $db, 'a download ends with its transaction',
        '55000',
        qr/has no download/,
        'SELECT reel.download()'
    );
    fails_with($db, 'a name is checked before the upload',
        '23505', qr/exists/, q{SELECT reel.begin_upload('sent')});
    fails_with($db, 'a piece is never NULL', '22004', qr/null/, 'SELECT reel.upload(NULL)');
    is_deeply([temporary_files()], [], 'nothing is left');
};

done_testing();
