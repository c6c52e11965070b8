# Documents on demand cost one query for any number of clients, and hold nothing else up.
use v5.36;

use HTTP::Tiny;
use List::Util qw(uniq);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Standby;
use Reel::Test;
use Reel::Viewer;
use Test::More;
use Time::HiRes qw(time);

my $node = start_primary();
my $db = connect_to($node);
my $http = HTTP::Tiny->new;

add_disk($db);
ingest($db, make_small_clip(seconds => 1), 'spot');
$db->do(<<~'SQL');
    CREATE TABLE public.notes AS SELECT 'caf' || chr(233) AS note;
    CREATE FUNCTION reel.test_time() RETURNS timestamptz LANGUAGE plpgsql
        AS 'BEGIN RAISE LOG $$made the time$$; RETURN clock_timestamp(); END';
    CREATE FUNCTION reel.test_note() RETURNS text RETURN (TABLE public.notes);
    CREATE FUNCTION reel.test_large() RETURNS text RETURN repeat('0123456789', 300000);
    CREATE FUNCTION reel.test_slow() RETURNS text RETURN pg_sleep(600)::text;
    CREATE FUNCTION reel.test_null() RETURNS text RETURN NULL;
    CREATE FUNCTION reel.test_writing() RETURNS text LANGUAGE sql
        AS 'DELETE FROM public.notes RETURNING note';
    CREATE FUNCTION reel.test_fatal() RETURNS text RETURN pg_terminate_backend(pg_backend_pid());
    INSERT INTO reel.documents
    SELECT '/' || name, 'text/plain', 'test_' || name, false
    FROM unnest('{time, note, large, slow, "null", writing, fatal, missing}'::text[]) AS name
    UNION ALL VALUES ('/secret', 'text/plain', 'test_note', true);
    SQL
$node->restart;
$db = connect_to($node);

sub get ($path, @credentials)
{
    return $http->get(base_url($node) . $path,
        { headers => { map { (Authorization => $_) } @credentials } });
}

sub await_status ($status, @request)
{
    return wait_until("$request[0] gives $status",
        sub { my $reply = get(@request); $reply->{status} == $status && $reply });
}

sub times_made () { return scalar(() = slurp_file($node->logfile) =~ /LOG: +made the time/g) }

my $reply = await_status(200, '/note?ignored');
is_deeply(
    [$reply->{content}, $reply->{headers}->@{qw(content-type cache-control)}],
    ["caf\xc3\xa9", 'text/plain', 'no-cache'],
    'a row makes a document'
);
ok(get('/large')->{content} eq '0123456789' x 300_000, 'which may be larger than the link');
is(times_made(), 0, 'one that nobody asks for is not made');

my $began = time;
my @bodies = map { $_->take->body } map { watch(base_url($node) . '/time') } 1 .. 200;
cmp_ok(times_made(), '<=', 1 + time - $began, 'a crowd costs one query a second');
is(scalar(uniq @bodies), times_made(), 'whose result all of it gets');
ok(wait_until('the time moves on', sub { get('/time')->{content} ne $bodies[-1] }),
    'and then it is made again');

is(get("/$_")->{status}, 503, "a $_ function gives 503") for qw(null writing missing fatal);
ok(await_status(200, '/time'), 'and the scribe is back for the next');

my $slow = watch(base_url($node) . '/slow');
is($slow->take->status, 503, 'a slow query gives 503');
like(slurp_file($node->logfile), qr/due to statement timeout/, 'and is cancelled');

my $locker = connect_to($node);
$locker->do('BEGIN; LOCK public.notes, reel.documents');
is(await_status(503, '/note')->{headers}{'retry-after'}, 1, 'so does one that meets a lock');

my $scribe = worker_pid($node, 'scribe');
kill STOP => $scribe;
my $waiting = watch(base_url($node) . '/large');
watch(base_url($node) . '/large')->hang_up;
ok(watch(request($db, 'spot')->{url})->take->body eq rendition_of($db, 'spot'),
    'a request plays while the scribe is stuck');
is($waiting->take->status, 503, 'whose clients are not left waiting');
kill CONT => $scribe;
$locker->do('ROLLBACK');
ok(await_status(200, '/large'), 'and are served when it goes on');

is(get('/secret', $_)->{status}, 403, "with no token set, '$_' opens nothing")
    for 'Bearer', 'Bearer x';
is((error_of($db, sub { $db->do(q{ALTER SYSTEM SET reel.console_token = 'a b'}) }))[0],
    '22023', 'a token must fit in a header');
$db->do(q{ALTER SYSTEM SET reel.console_token = 'sesame'});
$node->reload;

$reply = await_status(200, '/secret', 'bearer  sesame');
is_deeply(
    [$reply->{headers}->@{qw(cache-control access-control-allow-origin)}],
    ['no-store', undef],
    'the token opens a document, for no cache and no other origin'
);
is(get('/secret', $_)->{status}, 401, "'$_' does not")
    for 'Bearer', 'Bearer sesam', 'Bearer sesamE', 'Bearer sesamesesame', 'Basic sesame', 'sesame';
like(get('/secret')->{headers}{'www-authenticate'}, qr/^Bearer /, 'a refusal says what is needed');

$db = connect_to($node);
is(value_of($db, 'SHOW reel.console_token'), 'sesame', 'a superuser can read the token');
$db->do('CREATE ROLE watcher IN ROLE pg_monitor, reel_admin; SET ROLE watcher');
unlike(value_of($db, <<~'SQL'), qr/sesame/, 'a role that may read all settings cannot');
    SELECT current_setting('reel.console_token') || string_agg(s::text, '') FROM pg_settings AS s
    SQL

$node = new_copy($node, standby => 1, 'reel.volume_map' => '/=' . new_folder());
$node->start;
is(await_status(200, '/secret', 'Bearer sesame')->{content}, "caf\xc3\xa9", 'a standby makes them');

done_testing();
