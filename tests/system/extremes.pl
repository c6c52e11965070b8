# No argument crashes or hangs a backend or a worker. Every function in the catalog is called with
# NULLs, extremes and wrong shapes, under a cap on memory. SEED and EFFORT make other, longer runs.
use v5.36;

use Carp qw(croak);
use DBD::Pg qw(:async);
use IO::Select;
use IPC::Run;
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Test;
use Test::More;

use constant { MEMORY_CAP => 512 << 20, SECONDS_TO_HANG => 20 };

my $node = start_node(log_statement => 'none', jit => 'off');
my $db = connect_to($node, PrintWarn => 0);
my $effort = $ENV{EFFORT} // 1;

srand($ENV{SEED} // 7);
sub any_of (@choices) { return $choices[rand @choices] }

# For each type, values that get past the checks, and then values that should not.
my @integers = (0, -1, -2, 60, 65_536, 2**31 - 1, -2**31);
my @texts = ('', "\n%s", '../..', '1 MB', 'udp://', 'x' x 2000);
my @fractions = (0, -1, 1e-300, 1e308, 'NaN', 'Infinity');
my %values = (
    integer => [[1, 1, 2, 3], \@integers],
    oid => [[1], [0, 2**32 - 1]],
    bigint => [
        [1, 1, 2, 4_000_000],
        [@integers, 1 << 44, 9_223_372_036_854_775_807, '-9223372036854775808']
    ],
    boolean => [[qw(true false)], [qw(true false)]],
    'double precision' => [[0.5, 1], \@fractions],
    numeric => [[0.5, 1], \@fractions],
    text => [[qw(film film main coarse small auto gss)], \@texts],
    name => [['keeper'], \@texts],
    interval => [
        ['1 ms', '1 s', '2 s', '1 min'],
        [
            '0',
            '1 us',
            '-1 s',
            '1 month -29 days',
            '178000000 years',
            '2562047788 h',
            '-2562047788 h'
        ]
    ],
    'timestamp with time zone' =>
        [[qw(now tomorrow)], [qw(infinity -infinity epoch 294276-01-01), '4713-01-01 BC']],
    'timestamp without time zone' => [['now'], [qw(infinity -infinity 294276-01-01)]],
    date => [['today'], ['infinity', '-infinity', '4713-01-01 BC', '5874897-01-01']],
    'time without time zone' => [['12:00'], ['00:00', '24:00', '00:00:00.000001']],
    int4range => [['[0,1)'], ['empty', '(,)', '[-5,2147483647)']],
    int8range => [['[0,9)'], ['empty', '(,)', '[-5,9223372036854775807)']],
    tstzrange => [['[now,tomorrow)'], ['empty', '(,)', '[-infinity,infinity]']],
    jsonb => [['{}'], ['null', '[[]]', '1e400', '{"name": {"clip": []}}']],
    uuid => [['0' x 32], ['f' x 32]],
    regclass => [['reel.clips'], ['0']],
    bytea => [[], ['', 'REELINDX']],
);

# The values of a parameter by its name, where those of its type would seldom get past the checks.
my %meant = (
    clip => ['film'],
    profile => ['small'],
    disk_array => ['main'],
    layout => [qw(clustered fine coarse)],
    method => [qw(paper best)],
    technique => [qw(simple gss rebeca oreo oreo_gss)],
    policy => [qw(wc sbp dbp pbp_f1 pbp_f2 auto odd_even simple greedy)],
    strategy => [qw(auto edf estf ldl lstl aggressive conservative)],
);

# How often a value is a bad one. One bad value among good ones gets furthest.
my $malice;

sub describe_type ($type)
{
    state %known;
    return $known{$type} //= $db->selectrow_hashref(<<~'SQL', undef, $type);
        SELECT typtype AS kind, format_type(typbasetype, NULL) AS base,
               (SELECT relkind <> 'c' FROM pg_class WHERE oid = typrelid) AS is_table,
               ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid
                     ORDER BY enumsortorder) AS labels,
               ARRAY(SELECT ARRAY[attname::text, format_type(atttypid, NULL)] FROM pg_attribute
                     WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped
                     ORDER BY attnum) AS fields
        FROM pg_type AS t WHERE oid = ?::regtype
        SQL
}

sub array_of ($element)
{
    my $list = sub ($count) {
        join ',', map { value_for($element) } 1 .. $count;
    };

    return 'ARRAY[' . $list->(any_of(1, 2, 3)) . ']' if rand() > $malice;
    return any_of(
        q{'{}'},
        'ARRAY[' . $list->(1) . ',NULL]',
        'ARRAY[ARRAY[' . $list->(2) . '],ARRAY[' . $list->(2) . ']]',
        'array_fill(' . $list->(1) . ", '{2}', '{" . any_of(-5, 0, 2**31 - 3) . "}')",
        'array_fill(' . $list->(1) . ", '{300}')"
    );
}

# The row of a table or a view is made from a real one, where there is one.
sub row_of ($type, $facts)
{
    my $from_table = $facts->{is_table} && rand() < 0.8;
    my $fields = join ',',
        map { $from_table && rand() > $malice ? qq{t."$_->[0]"} : value_for($_->[1], $_->[0]) }
        $facts->{fields}->@*;

    return $from_table ? "(SELECT ROW($fields)::$type FROM $type AS t LIMIT 1)" : "ROW($fields)";
}

sub value_for ($type, $name = '')
{
    return "NULL::$type" if rand() < $malice / 4;
    return array_of($type =~ s/\[\]$//r) . "::$type" if $type =~ /\[\]$/;
    return $db->quote(any_of($meant{$name}->@*)) . '::text'
        if $type eq 'text' && $meant{$name} && rand() > $malice;
    if ($values{$type})
    {
        my $value = any_of($values{$type}[rand() < $malice ? 1 : 0]->@*);
        return $db->quote($value, $type eq 'bytea' ? { pg_type => DBD::Pg::PG_BYTEA } : ())
            . "::$type";
    }

    my $facts = describe_type($type);
    return row_of($type, $facts) . "::$type" if $facts->{kind} eq 'c';
    return value_for($facts->{base}) . "::$type" if $facts->{kind} eq 'd';
    return $db->quote(any_of($facts->{labels}->@*)) . "::$type" if $facts->{kind} eq 'e';
    return any_of(qw('' '0' '1' '-1' '{}' 'empty' 'infinity')) . "::$type";
}

# Arguments with defaults are often left out.
sub call_of ($function)
{
    my @arguments = $function->{arguments}->@*;

    $malice = any_of(0.05, 0.15, 0.15, 0.5);
    splice @arguments, @arguments - int rand($function->{defaults} + 1);
    return
          "SELECT count(*) FROM (SELECT reel.$function->{name}("
        . join(', ', map { value_for($_->[1] =~ s/^anyelement$/text/r, $_->[0]) } @arguments)
        . ') OFFSET 0) AS result';
}

my (%internal, %succeeded, %timeouts);

# A statement that outlasts its timeout by far cannot be cancelled.
sub try_call ($function, $ending)
{
    my $call = call_of($function);

    # Those that run the converter would take most of the time.
    return if ($timeouts{ $function->{name} } // 0) >= 3 * $effort;
    $db->do("BEGIN; $call; SET CONSTRAINTS ALL IMMEDIATE", { pg_async => PG_ASYNC });
    until ($db->pg_ready)
    {
        next if IO::Select->new($db->{pg_socket})->can_read(SECONDS_TO_HANG);
        kill KILL => $db->{pg_pid};
        croak "this hangs: $call";
    }
    $succeeded{ $function->{name} }++ if eval { $db->pg_result };
    $timeouts{ $function->{name} }++ if $db->state eq '57014';
    $internal{ $function->{name} } = $db->errstr . " in $call" if $db->state eq 'XX000';
    eval { $db->do($ending) } or $db->ping or croak "the connection was lost by: $call";
}

sub worker_pids ()
{
    return [map { worker_pid($node, $_) } qw(streamer conductor mover converter jukebox)];
}

add_disk($db);
add_small_profile($db, 'small');
add_plain_role($db, 'keeper');
ingest($db, make_small_clip(seconds => 2), 'film');
$db->do(q{SELECT reel.add_jukebox('main', ?, model => 'demo', media => 1)}, undef, new_folder());
$db->do(<<~'SQL');
    INSERT INTO reel.programs (name, clip, period, private) VALUES ('film', 'film', '1 h', true);
    INSERT INTO reel.channels (name, profile) VALUES ('film', 'small');
    SELECT reel.schedule(), reel.archive('film');
    SELECT reel.request('film', now() + '1 hour'),
           reel.record('live', 64000, '1 s', now() + '1 hour');
    SQL

my $index = value_of($db, 'SELECT index FROM reel.renditions');
push $values{bytea}[0]->@*, $index;
push $values{bytea}[1]->@*, substr($index, 0, -9), $index =~ s/(?<=.{24})./\xff/gsr;

my $functions = $db->selectall_arrayref(<<~'SQL', { Slice => {} });
    SELECT proname AS name, pronargdefaults AS defaults, lanname = 'c' AS is_in_c,
           has_function_privilege('keeper', p.oid, 'EXECUTE') AS is_open,
           ARRAY(SELECT ARRAY[coalesce(name, ''), format_type(type, NULL)]
                 FROM unnest(coalesce(proallargtypes, proargtypes), proargnames, proargmodes)
                     AS a (type, name, mode)
                 WHERE coalesce(mode, 'i') IN ('i', 'b')) AS arguments
    FROM pg_proc AS p JOIN pg_language AS l ON l.oid = prolang
    WHERE pronamespace = 'reel'::regnamespace
    ORDER BY p.oid::regprocedure::text
    SQL
my $workers = worker_pids();

IPC::Run::run(['prlimit', "--pid=$db->{pg_pid}", '--data=' . MEMORY_CAP]);
is((error_of($db, sub { $db->do(q{SELECT repeat('x', ?)}, undef, MEMORY_CAP) }))[0],
    '53200', 'the cap holds');
$db->do(q{SET statement_timeout = '200 ms'; SET temp_file_limit = '256 MB'});

for my $function (@$functions)
{
    my $calls = $function->{is_in_c} ? 60 : $function->{is_open} ? 30 : 5;

    try_call($function, 'ROLLBACK') for 1 .. ($function->{arguments}->@* ? $calls * $effort : 1);
}
cmp_ok(scalar keys %succeeded, '>', @$functions / 2, 'most functions get past their checks');

# What a role can commit reaches the workers.
$db->do('SET ROLE keeper');
my @open = grep { $_->{is_open} } @$functions;
try_call(any_of(@open), 'COMMIT') for 1 .. 500 * $effort;
$db->do('RESET ALL; RESET ROLE');
$db->do(q{SELECT reel.announce('test.ended', 0)});
wait_for($db, q{SELECT true FROM reel.events WHERE event = 'test.ended'});

is_deeply(\%internal, {}, 'no error is an internal one') or diag explain \%internal;
is_deeply(worker_pids(), $workers, 'no worker has had to start again');
unlike(slurp_file($node->logfile), qr/terminated by signal|PANIC/, 'nothing crashed');

done_testing();
