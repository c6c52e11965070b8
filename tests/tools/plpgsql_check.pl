# Lints each PL/pgSQL routine of the extension; a trigger function, once for each of its triggers.
use v5.36;

use Reel::Test;
use Test::More;

my $db = connect_to(start_node(shared_preload_libraries => ''));
$db->do('CREATE EXTENSION plpgsql_check');

my $routines = $db->selectall_arrayref(<<~'SQL', { Slice => {} });
    SELECT DISTINCT p.oid::regprocedure::text AS name,
           coalesce(t.tgrelid, 0)::regclass::text AS relation,
           t.tgoldtable AS old_table, t.tgnewtable AS new_table,
           p.prorettype = 'trigger'::regtype AND t.oid IS NULL AS unused
    FROM pg_proc p
    JOIN pg_language l ON l.oid = p.prolang
    LEFT JOIN pg_trigger t ON t.tgfoid = p.oid
    WHERE l.lanname = 'plpgsql' AND p.pronamespace = 'reel'::regnamespace
    ORDER BY 1, 2
    SQL
plan skip_all => 'the extension has no PL/pgSQL' unless @$routines;

for my $routine (@$routines)
{
    my $name = $routine->{name} . ($routine->{relation} eq '-' ? '' : " on $routine->{relation}");
    my $findings =
        $routine->{unused}
        ? ['no trigger calls it']
        : $db->selectcol_arrayref(
        <<~'SQL', undef, $routine->@{qw(name relation old_table new_table)});
        SELECT plpgsql_check_function(?::regprocedure, ?::regclass, oldtable => ?, newtable => ?,
                                      fatal_errors => false)
        SQL
    ok(!@$findings, $name) or diag(join "\n", @$findings);
}
done_testing();
