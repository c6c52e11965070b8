# Installed from a clone and from the package alike, it plays a file with the sources gone.
# This runs as root, on a copy-on-write view of the machine that goes with the script.
use v5.36;

use Cwd qw(abs_path);
use HTTP::Tiny;
use IPC::Run;
use JSON::PP qw(decode_json);
use Reel::Host;
use Reel::Test;
use Test::More;

require_scratch_system();

my $folder = new_folder();
my $clone = "$folder/clone";
my $clip = make_clip(seconds => 2);
my $hls_js = abs_path('bgworker/console/node_modules/hls.js/dist/hls.min.js');
my $meta = decode_json(read_file('META.json'));
my @cluster = qw(15 reel_test);

# Nothing of the staged build, or of the harness's clusters, may be within reach.
local %ENV = (PATH => '/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin', LANG => 'C.UTF-8');

sub run (@command)
{
    my $output;

    IPC::Run::run(\@command, \undef, '>&', \$output) or die "\"@command\" failed:\n$output\n";
    return $output =~ s/\n\z//r;
}

# The build must not make the streams of other tests late, and npm has no network here.
sub make (@targets)
{
    return run(qw(nice make -s COPT=-O0 -C), $clone, "HLS_JS=$hls_js", @targets);
}

sub as_postgres (@command)
{
    return run(as_account('postgres'), qw(env -C / PGHOST=/run/postgresql PGPORT=5999), @command);
}

sub sql ($statement) { return as_postgres(qw(psql -XAtc), $statement) }

sub control_cluster ($action)
{
    return run(qw(pg_ctlcluster --skip-systemctl-redirect), @cluster, $action);
}

sub installed_files ()
{
    return [sort split /\n/, run(qw(find /usr/lib/postgresql /usr/share/postgresql ! -type d))];
}

sub commit_and_clone ()
{
    my @git = (qw(git -c user.name=test -c user.email=test -C), "$folder/origin");

    mkdir "$folder/origin";
    run('cp', '--parents', source_files(), "$folder/origin");
    run(@git, @$_) for ['init'], [qw(add .)], [qw(commit -m test)];
    run(qw(git clone), "file://$folder/origin", $clone);
    run(qw(rm -r), "$folder/origin");
}

# The steps of docs/installing.md.
sub it_plays ($client)
{
    run(qw(pg_createcluster -p 5999 -o shared_preload_libraries=pg_reel), @cluster, qw(-- -N));
    control_cluster('start');
    run(qw(install -d -o postgres /var/lib/reel));
    run(qw(install -m 644), $clip, '/var/lib/reel/film.mp4');
    sql('CREATE EXTENSION pg_reel');
    sql(q{SELECT reel.add_disk('/var/lib/reel/d0', '64 MB', model => '(1000000000,1 ms,1 ms)')});
    as_postgres($client, qw(ingest /var/lib/reel/film.mp4));

    my $played = frame_hashes(as_postgres($client, qw(--quiet request film)));

    is_deeply($played->{hashes}, frame_hashes($clip)->{hashes}, 'every frame of a file plays');
    ok(
        HTTP::Tiny->new->get('http://localhost:8420/console/hls.js')->{content} eq
            read_file($hls_js),
        'the console has its player'
    );
    control_cluster('stop');
    run('pg_dropcluster', @cluster);
    run(qw(rm -r /var/lib/reel));
}

END
{
    eval { control_cluster('stop') } if -e '/run/postgresql/15-reel_test.pid';
}

commit_and_clone();

my $files_before = installed_files();
my $release = "pg_reel-$meta->{version}";

make('dist');
is_deeply(
    [sort grep { !m{/$} } split /\n/, run(qw(unzip -Z1), "$clone/$release.zip")],
    [sort map { "$release/$_" } split /\n/, run(qw(git -C), $clone, 'ls-files')],
    'the archive holds the sources, in a folder as PGXN wants it'
);

my ($version) = read_file('pg_reel.control') =~ /default_version = '(.*)'/;

like($_->{version}, qr/^\Q$version\E\.\d+$/, 'META.json gives the version of the extension')
    for $meta, $meta->{provides}{pg_reel};

make('deb');
is(run(qw(git -C), $clone, qw(status --porcelain)), '', 'Git ignores all that is built');
run('mv', glob("$clone/*.deb"), "$folder/reel.deb");

subtest 'from a clone' => sub {
    make('install');
    rename $clone, "$clone.away" or die "could not move $clone: $!\n";
    it_plays(pg_config('bindir') . '/reel');
    rename "$clone.away", $clone or die "could not move $clone back: $!\n";
    make('uninstall');
    is_deeply(installed_files(), $files_before, '"make uninstall" leaves nothing');
};
run(qw(rm -r), $clone);

subtest 'from the package' => sub {
    like(
        run(qw(dpkg-deb --field), "$folder/reel.deb", 'Depends'),
        qr/^postgresql-15, .*libavformat.*libpq5.*liburing/,
        'it depends on the server and on what it links'
    );
    run(qw(dpkg --install), "$folder/reel.deb");
    it_plays('reel');
    run(qw(dpkg --purge postgresql-15-reel));
    is_deeply(installed_files(), $files_before, 'removing it leaves nothing');
};

done_testing();
