# Profiles, and the renditions that are ordered in them when the parts of a presentation differ.
use v5.36;

use IPC::Run;
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my ($db, $other) = (connect_to($node), connect_to($node));
my $wide = make_small_clip(seconds => 3);
my $pair = q{ARRAY[reel.cut('wide', '1 s'), reel.cut('square', '0', '1 s')]};

add_disk($db);
add_disk($db, array => 'annex');
add_small_profile($db, @$_) for ['tiny', 64, 36], ['small'], ['medium', 160, 90];
ingest($db, $wide, 'wide');
ingest($db, make_clip(seconds => 2, video => 'testsrc2=size=64x64:rate=10', options => [qw(-g 10)]),
    'square', 'annex');
ingest($db, make_clip(name => 'a.m4a', seconds => 1, video => undef), 'tone');
ingest($db, make_clip(name => 'a.mp3', seconds => 1, video => undef), 'song');

sub resolve ($handle, $arguments)
{
    return rows_of($handle, <<~"SQL");
        SELECT rendition IS NOT NULL, round(extract(epoch FROM start), 1),
               round(extract(epoch FROM stop), 1), problem
        FROM reel.resolve_parts($arguments)
        SQL
}

sub await_jobs () { wait_for($db, 'SELECT bool_and(ended_at IS NOT NULL) FROM reel.jobs') }

sub profile_for ($parts)
{
    return value_of($db, "SELECT reel.choose_profile(reel.locate_parts($parts))");
}

$_->begin_work for $db, $other;
$other->do(q{SET LOCAL lock_timeout = '10 s'});
is_deeply(resolve($_, $pair), ['0 1.0 3.0 -', '0 0.0 1.0 -'], 'unlike parts lack renditions')
    for $db, $db, $other;
is(value_of($db, 'SELECT count(*) FROM reel.jobs'), 2, 'which a transaction orders once');
$_->commit for $db, $other;
await_jobs();
is_deeply(resolve($db, $pair), ['1 1.0 3.0 -', '1 0.0 1.0 -'], 'the converter makes them');
is_deeply(
    rows_of($db, <<~'SQL'), ['square small annex', 'wide small main'],
        SELECT p.clip, r.profile, v.disk_array FROM reel.current_placements AS p
        JOIN reel.renditions AS r ON r.id = p.rendition
        JOIN reel.volumes AS v ON v.id = p.volumes[1]
        WHERE NOT p.is_original ORDER BY 1
        SQL
    'once each, in the smallest profile that holds both, beside their originals'
);
is(
    value_of($db, q{SELECT count(DISTINCT signature) FROM reel.renditions WHERE profile = 'small'}),
    1,
    'and they are alike'
);

is(profile_for(q{ARRAY[reel.cut('tone'), reel.cut('song')]}),
    'radio', 'sound alone gets no picture');
my $mixed = q{ARRAY[reel.cut('wide'), reel.cut('tone')]};
$db->do(q{SELECT reel.make_rendition('wide', 'tiny')});
is(profile_for($mixed), 'small', 'a profile that only some of the clips have is not preferred');
$db->do(q{SELECT reel.make_rendition('tone', 'tiny')});
is(profile_for($mixed), 'tiny', 'one that all have is');

is_deeply(rows_of($db, q{SELECT width, height FROM reel.ingest(?, 'direct', 'medium')}, $wide),
    ['160 90'], 'an ingest converts straight to a profile');
is_deeply(resolve($db, q{ARRAY[reel.cut('direct')], 'medium'}),
    ['1 0.0 3.0 -'], 'and its original is its rendition there');

my $blank = new_folder() . '/blank.ts';
append_to_file($blank, value_of($db, q{SELECT stream FROM reel.blank_of('small')}));
is(frame_hashes($blank)->{errors}->@*, 0, 'a blank decodes');
$db->do(q{SELECT reel.blank_of('small')});
is(value_of($db, 'SELECT count(*) FROM reel.blanks'), 1, 'and is made once');

fails_with($db, "a profile $_->[0]", $_->@[1 .. 3])
    for (
    [
        'with renditions cannot change',
        '55006', qr/"small"/, q{UPDATE reel.profiles SET width = 32 WHERE name = 'small'}
    ],
    [
        'that is ready made cannot go', '0A000',
        qr/"720p"/, q{DELETE FROM reel.profiles WHERE name = '720p'}
    ]
    );
like((error_of($db, sub { $db->do("INSERT INTO reel.profiles VALUES ('bad', $_->[0])") }))[1],
    $_->[1], "a profile of ($_->[0]) is refused")
    for [q{'h264', 65, 36, '25', 1e5}, qr/width_is_even/],
    [q{'h264', 64, 36, '25/0', 1e5}, qr/frame_rate_is/], [q{'h264'}, qr/needs_width/];

add_small_profile($db, 'huge', 4096, 2304);
resolve($db, q{ARRAY[reel.cut('direct')], 'huge'});
my $worker = worker_pid($node, 'converter');
my $child = wait_until('it converts', sub { (children_of($worker))[0] });
kill STOP => $child;
$db->do(q{SET lock_timeout = '5 s'});
my $request = request($db, 'direct');
is($request->{status}, 'accepted', 'a clip can be requested while it is being converted');
$db->do('SELECT reel.cancel(?)', undef, $request->{id});
$db->do(q{DELETE FROM reel.clips WHERE name = 'direct'});
ok(wait_until('it gives up', sub { !kill 0, $child }, 20), 'or deleted, which ends the conversion');

# The converter's child inherits the limit, and cannot hold such pictures within it.
IPC::Run::run([qw(prlimit --as=500000000 --pid), $worker]) or die 'could not limit the converter';
resolve($db, q{ARRAY[reel.cut('wide')], 'huge'});
await_jobs();
like(
    resolve($db, q{ARRAY[reel.cut('wide')], 'huge'})->[0],
    qr/^0 0.0 3.0 .*"wide".*retry_job/,
    'a converter that runs out of memory fails its order, which says so'
);
is(worker_pid($node, 'converter'), $worker, 'and the worker lives on');
$db->do('SELECT pg_terminate_backend(?, 60000)', undef, $worker);

$db->do(q{UPDATE reel.profiles SET width = 32, height = 18 WHERE name = 'huge'});
my $job = value_of($db, q{SELECT (reel.retry_job(id)).id FROM reel.jobs WHERE status = 'failed'});

# The mover would take the surveys away before they were counted.
$other->begin_work;
$other->do('LOCK reel.deferred_moves');
$db->do('DELETE FROM reel.surveys');
is(outcome_of_job($db, $job), 'finished', 'an order can be tried again');
ok(value_of($db, 'SELECT count(*) FROM reel.surveys'), 'and its end calls for the mover');
$other->rollback;

$db->begin_work;
resolve($db, q{ARRAY[reel.dub(reel.cut('wide'), reel.cut('song')), reel.cut('song')]});
$db->do(q{DELETE FROM reel.clips WHERE name = 'song'});
is(value_of($db, 'SELECT count(*) FROM reel.progress'), 0, 'deleting a clip removes its orders');
$db->commit;

my $profiles = <<~'SQL';
    SELECT p::text, (SELECT count(*) FROM reel.renditions WHERE profile = name)
    FROM reel.profiles AS p ORDER BY 1
    SQL
my $dump = new_folder() . '/dump';
$db->do('CREATE DATABASE copy');
$node->command_ok([qw(pg_dump -Fc -f), $dump, 'postgres'], 'the tables can be dumped');
$node->command_ok([qw(pg_restore --exit-on-error -d copy), $dump], 'and restored');
is(
    $node->safe_psql('copy', $profiles),
    $node->safe_psql('postgres', $profiles),
    'with each profile once'
);

done_testing();
