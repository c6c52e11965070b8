# No argument crashes a backend or a worker: every function is called with NULLs and extremes.
use v5.36;

use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node, PrintWarn => 0);

srand 7;
sub any_of (@choices) { return $choices[rand @choices] }

my @integers = (0, 1, 1, 1, 2, 3, 60, -1, -2, 2**31 - 1, -2**31);
my %values = (
    integer => \@integers,
    bigint => [@integers, 1 << 44, 9_223_372_036_854_775_807, '-9223372036854775808'],
    boolean => [qw(true false)],
    'double precision' => [0, 0.5, 1, -1, 1e308, 'NaN'],
    text => ['', 'film', 'film', 'main', 'coarse', '360p', '1 MB', "\n%s", 'x' x 2000],
    interval => ['0', '1 ms', '1 s', '2 s', '-1 s', '1 month', '178000000 years', '2562047788 h'],
    'timestamp with time zone' => ['now', 'infinity', '-infinity', '4713-01-01 BC', '294276-01-01'],
    date => ['today', 'infinity', '4713-01-01 BC'],
    int8range => ['empty', '(,)', '[0,9)', '[-5,5)'],
    bytea => ['', 'REELINDX'],
    'reel.layout' => [qw(clustered fine coarse)],
);

sub value_for ($type)
{
    state %fields;
    return "NULL::$type" if rand() < 0.03;
    return $db->quote(any_of($values{$type}->@*)) . "::$type" if $values{$type};
    if (my ($element) = $type =~ /(.*)\[\]$/)
    {
        return
              'ARRAY['
            . join(',', map { value_for($element) } 1 .. any_of(0, 1, 1, 2, 3))
            . "]::$type";
    }
    $fields{$type} //= $db->selectcol_arrayref(
        q{SELECT format_type(atttypid, NULL) FROM pg_attribute
          WHERE attrelid = (SELECT typrelid FROM pg_type WHERE oid = ?::regtype) AND attnum > 0
          ORDER BY attnum}, undef, $type
    );
    return "NULL::$type" unless $fields{$type}->@*;
    return 'ROW(' . join(',', map { value_for($_) } $fields{$type}->@*) . ")::$type";
}

add_disk($db);
ingest($db, make_small_clip(seconds => 2), 'film');
$db->do(q{SET statement_timeout = '300 ms'});

my $functions = $db->selectall_arrayref(
    q{SELECT proname, ARRAY(SELECT format_type(t, NULL) FROM unnest(proargtypes) AS t), lanname
      FROM pg_proc JOIN pg_language AS l ON l.oid = prolang
      WHERE pronamespace = 'reel'::regnamespace AND prorettype <> 'trigger'::regtype AND pronargs > 0
      ORDER BY proname, pronargs, proargtypes::text}
);
my (%internal, $succeeded);

for (@$functions)
{
    my ($name, $types, $language) = @$_;

    for (1 .. ($language eq 'c' ? 100 : 5))
    {
        my $call = "SELECT reel.$name(" . join(', ', map { value_for($_) } @$types) . ')';

        $db->do('BEGIN');
        $succeeded++ if eval { $db->do($call) };
        $internal{$name} = $db->errstr if $db->state eq 'XX000';
        eval { $db->do('ROLLBACK') } or BAIL_OUT("the connection was lost by: $call");
    }
}

cmp_ok($succeeded, '>', 500, 'many calls get past the checks');
is_deeply(\%internal, {}, 'no error is an internal one');
unlike(slurp_file($node->logfile), qr/terminated by signal|PANIC/, 'nothing crashed');

done_testing();
