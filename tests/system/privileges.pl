# Every function, table and route, as each role. docs/roles.md says what must be open, and all else
# in the catalog must be closed.
use v5.36;

use HTTP::Tiny;
use List::Util qw(any uniq);
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my @ranks = qw(stranger requester scheduler admin);
my $node = start_node(log_statement => 'none', log_min_messages => 'fatal');
my $db = connect_to($node, PrintWarn => 0);
my $http = HTTP::Tiny->new(max_redirect => 0);

sub catalog ($query, @parameters) { return $db->selectcol_arrayref($query, undef, @parameters)->@* }

# The names that the manual opens to a role and to those that it includes.
sub documented ($role, $verb)
{
    my ($rank) = grep { $ranks[$_] eq $role } keys @ranks;
    my $roles = join '|', @ranks[0 .. $rank];
    my @lists = slurp_file('docs/roles.md') =~ /^\| `reel_(?:$roles)` \| $verb \|(.*)/mg;

    return [sort(uniq(map { /`(\w+)`/g } @lists))];
}

# The SQLSTATE and message of a statement, which is then undone.
sub attempt ($statement)
{
    $db->do('BEGIN');
    my @outcome = error_of($db, sub { $db->do($statement) });
    $db->do('ROLLBACK');
    return @outcome;
}

sub succeeds ($statement) { return (attempt($statement))[0] eq '00000' }

my $functions = $db->selectall_arrayref(<<~'SQL', { Slice => {} });
    SELECT proname AS name, format('SELECT reel.%I(%s)', proname, array_to_string(ARRAY(
               SELECT format('(SELECT NULL::%s)', CASE typtype WHEN 'p' THEN 'int'
                                                  ELSE format_type(t.oid, NULL) END)
               FROM unnest(proargtypes) WITH ORDINALITY AS a (type, place)
               JOIN pg_type AS t ON t.oid = a.type ORDER BY place), ', ')) AS call,
           EXISTS (SELECT FROM pg_depend WHERE refobjid = p.oid
                   AND classid IN ('pg_rewrite'::regclass, 'pg_constraint'::regclass)) AS is_part
    FROM pg_proc AS p WHERE pronamespace = 'reel'::regnamespace
    SQL
my $columns = $db->selectall_hashref(<<~'SQL', 'relname');
    SELECT relname, c.oid, array_agg(quote_ident(attname)) AS names
    FROM pg_class AS c JOIN pg_attribute ON attrelid = c.oid AND attnum > 0 AND NOT attisdropped
    WHERE relnamespace = 'reel'::regnamespace AND relkind IN ('r', 'v', 'S') GROUP BY 1, 2
    SQL
my @relations = sort keys %$columns;

sub walk_functions ($role)
{
    my %is_documented = map { $_ => 1 } documented($role, 'call')->@*;
    my (@open, @broken);

    for my $function (@$functions)
    {
        my ($state, $message) = attempt("SET TRANSACTION READ ONLY; $function->{call}");

        next if $message =~ /permission denied for (?:schema reel|function $function->{name})$/m;
        push @broken, $message if $state eq '42501';
        push @open, $function->{name}
            if $is_documented{ $function->{name} } || !$function->{is_part} || $state eq '25006';
    }
    is_deeply([sort(uniq(@open))], documented($role, 'call'), 'it can call what the manual says');
    is_deeply(\@broken, [], 'and needs no further privilege for any of that');
}

sub walk_relations ($role)
{
    my (%open, @written);

    for my $name (@relations)
    {
        push $open{read}->@*, $name if succeeds("TABLE reel.$name");
        push $open{delete}->@*, $name if succeeds("DELETE FROM reel.$name WHERE false");
        push $open{truncate}->@*, $name if (attempt("TRUNCATE reel.$name"))[0] !~ /42501|42809/;
        push $open{reset}->@*, $name if succeeds("SELECT setval('reel.$name', 1)");
        next
            unless value_of(
            $db,
            q{SELECT has_any_column_privilege(?::oid, 'INSERT, UPDATE')},
            $columns->{$name}{oid}
            );
        for my $column ($columns->{$name}{names}->@*)
        {
            my %writes = (
                insert => "INSERT INTO reel.$name ($column) SELECT NULL WHERE false",
                update => "UPDATE reel.$name SET $column = DEFAULT WHERE false"
            );

            for my $verb (grep { succeeds($writes{$_}) } keys %writes)
            {
                push $open{$verb}->@*, $name;
                push @written, $column;
            }
        }
    }
    is_deeply([uniq(($open{$_} // [])->@*)], documented($role, $_), "it can $_ what it should")
        for qw(read insert update delete truncate reset);
    is_deeply([grep { /^(?:id|size|length|during|token|path|source)$/ } @written],
        [], 'it writes no id, measure or path');
    is(
        !!(any { /^(?:destination|address)$/ } @written),
        $role eq 'admin',
        'only an administrator names destinations and devices'
    );
}

sub all_that_is_visible ()
{
    my @sources = ((map { "reel.$_" } @relations), q{reel.showings(now(), now() + '10 s')});

    return join "\n", map { catalog("SELECT to_jsonb(t) FROM $_ AS t") }
        grep { succeeds("SELECT * FROM $_") } @sources;
}

# Each role has a request, and if it may, a recording. No program but the first is public.
add_disk($db);
ingest($db, make_small_clip(seconds => 2), 'film');
$db->do(q{SELECT reel.add_jukebox('vault', ?, model => 'demo')}, undef, new_folder());
add_small_profile($db, 'small');
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period, private)
    VALUES ('open', 'film', '5 s', false), ('secret', 'film', '5 s', true);
    SELECT reel.schedule();
    INSERT INTO reel.channels (name, profile, private)
    VALUES ('one', 'small', false), ('hidden', 'small', true);
    CREATE ROLE stranger;
    SQL
for my $role (@ranks[1 .. 3])
{
    $db->do("CREATE ROLE $role IN ROLE reel_$role; SET ROLE $role");
    $db->do(q{SELECT reel.request('film', now() + '1 hour')});
    $db->do(qq{SELECT reel.record('$role', 64000, '1 s', now() + '1 hour')})
        if $role ne 'requester';
    $db->do('RESET ROLE');
}
my %owner_of = map { @$_ } $db->selectall_array(<<~'SQL');
    SELECT replace(token::text, '-', ''), requested_by FROM reel.requests
    UNION ALL
    SELECT replace(unnest(ARRAY[token, upload_token])::text, '-', ''), requested_by
    FROM reel.recordings
    UNION ALL
    SELECT key, 'nobody' FROM reel.program_keys
    UNION ALL
    SELECT key, 'nobody' FROM reel.channel_keys
    SQL
my $secret = value_of($db, q{SELECT id FROM reel.programs WHERE private});
my $hidden = value_of($db, q{SELECT id FROM reel.channels WHERE private});

sub owners_of_secrets_in ($text)
{
    return [sort(uniq(map { $owner_of{$_} // () } $text =~ tr/-//dr =~ /([0-9a-f]{32})/g))];
}

sub walk_routes ($role)
{
    my $visible = all_that_is_visible();
    my @addresses = uniq $visible =~ /"(?:hls_)?url": "(.*?)"/g;
    my %expected = (stranger => [], admin => [sort @ranks[1 .. 3]]);

    is_deeply(owners_of_secrets_in($visible), $expected{$role} // [$role], 'it sees its tokens');
    return if $role eq 'stranger';
    is_deeply(
        [sort(uniq(map { m{^http://.*?/(\w+)/} } @addresses))],
        [qw(channels programs), ('recordings') x ($role ne 'requester'), qw(requests showings)],
        'it is shown addresses of each kind'
    );
    is_deeply(
        { map { $_ => $http->head($_)->{status} =~ s/302/200/r } @addresses },
        {
            map { $_ => m{/(?:(?:programs|showings)/$secret|channels/$hidden)\b} ? 403 : 200 }
                @addresses
        },
        'and all answer, but for those of what is private'
    );
}

wait_for($db, q{SELECT count(*) = 2 FROM reel.events WHERE event = 'recording.accepted'});
for my $role (@ranks)
{
    $db->do("SET ROLE $role");
    subtest $role => sub { $_->($role) for \&walk_functions, \&walk_relations, \&walk_routes };
    $db->do('RESET ROLE');
}

for my $path (catalog('SELECT path FROM reel.documents WHERE follows_schedule'))
{
    my $reply = $http->get(base_url($node) . $path);

    is_deeply([$reply->{status}, owners_of_secrets_in($reply->{content})->@*],
        [200], "$path is open to all, and holds no token");
}
is_deeply(owners_of_secrets_in(join "\n", catalog('SELECT detail FROM reel.events')),
    [], 'nor does any event');

is_deeply([catalog(<<~'SQL')], [], 'every function has a safe search path');
    SELECT proname FROM pg_proc WHERE pronamespace = 'reel'::regnamespace
      AND ('search_path=pg_catalog, pg_temp' = ANY (proconfig)) IS NOT TRUE
    SQL
is_deeply([catalog(<<~'SQL')], [], 'and none takes the owner for its caller');
    SELECT proname FROM pg_proc WHERE pronamespace = 'reel'::regnamespace AND prokind = 'f'
      AND pg_get_functiondef(oid) ~* 'current_user|current_role|pg_has_role\(\s*'''
    SQL

done_testing();
