# The pages of docs/reference/ that are made from the catalog. docs/roles.md says what is public,
# and tests/system/privileges.pl holds it to the grants.
package Reel::Reference;

use v5.36;

use Exporter 'import';
use List::Util qw(pairs uniq);
use Reel::Markdown;

our @EXPORT = qw(public_names reference_pages);

use constant WIDTH => 100;
use constant MADE => '`make reference` makes this page from the catalog';

use constant FUNCTIONS => <<~'SQL';
    SELECT pg_get_function_arguments(oid), pg_get_function_result(oid), obj_description(oid)
    FROM pg_proc WHERE pronamespace = 'reel'::regnamespace AND proname = ?
    ORDER BY pg_get_function_arguments(oid) COLLATE "C"
    SQL

use constant COLUMNS => <<~'SQL';
    SELECT format('`%s`', attname), format('`%s`', format_type(atttypid, atttypmod)),
           coalesce(col_description(attrelid, attnum), '')
    FROM pg_attribute WHERE attrelid = ('reel.' || ?)::regclass AND attnum > 0 AND NOT attisdropped
        AND coalesce(col_description(attrelid, attnum), '') NOT LIKE 'Internal:%'
    ORDER BY attnum
    SQL

# Those that some functions and relations are made of, however deep.
use constant TYPES => <<~'SQL';
    WITH RECURSIVE used (id) AS (
        SELECT unnest(coalesce(proallargtypes, proargtypes::oid[]) || prorettype) FROM pg_proc
        WHERE pronamespace = 'reel'::regnamespace AND proname = ANY ($1)
        UNION
        SELECT reltype FROM pg_class
        WHERE relnamespace = 'reel'::regnamespace AND relname = ANY ($2)
        UNION
        SELECT coalesce(a.atttypid, t.typelem)
        FROM used JOIN pg_type AS t ON t.oid = used.id
        LEFT JOIN pg_attribute AS a ON a.attrelid = t.typrelid AND a.attnum > 0)
    SELECT typname, obj_description(t.oid), typrelid <> 0, format_type(nullif(typbasetype, 0), NULL),
           ARRAY(SELECT format('`%s`', enumlabel) FROM pg_enum WHERE enumtypid = t.oid
                 ORDER BY enumsortorder)
    FROM used JOIN pg_type AS t ON t.oid = used.id
    WHERE typnamespace = 'reel'::regnamespace AND typelem = 0 AND typname <> ALL ($2)
        AND obj_description(t.oid) NOT LIKE 'Internal:%'
    ORDER BY typname
    SQL

use constant SETTINGS => <<~'SQL';
    SELECT name COLLATE "C",
           CASE WHEN unit = 'kB' THEN pg_size_pretty(boot_val::bigint * 1024)
                WHEN unit = 's' THEN CASE boot_val::int % 86400 WHEN 0
                    THEN boot_val::int / 86400 || ' d' ELSE boot_val || ' s' END
                WHEN vartype = 'real' THEN boot_val::numeric::text
                ELSE boot_val END,
           CASE WHEN max_val IS NULL THEN ''
                WHEN max_val::numeric >= 2147483647 THEN concat_ws(' ', 'from', min_val, unit)
                ELSE concat_ws(' ', min_val, 'to', max_val, unit) END,
           CASE context WHEN 'postmaster' THEN 'restart' WHEN 'sighup' THEN 'reload'
                        WHEN 'superuser' THEN 'a superuser''s `SET`' ELSE '`SET`' END,
           concat_ws(' ', short_desc, extra_desc)
    FROM pg_settings WHERE name LIKE 'reel.%'
    UNION ALL
    SELECT 'reel.console_token', current_setting('reel.console_token'), '', 'reload',
           'What opens the operator''s pages. Empty means that they are closed. '
           'It is secret, so `pg_settings` leaves it out.'
    ORDER BY 1
    SQL

# Pairs of a role and the names that it is the first to be able to "call" or "read".
sub names_by_role ($verb)
{
    my @rows =
        grep { $_->[0] =~ /^`reel_\w+`$/ && $_->[1] eq $verb } table_rows_of('docs/roles.md');
    my (%names, %seen);

    push $names{ $_->[0] }->@*, grep { !$seen{$_}++ } $_->[2] =~ /`(\w+)`/g for @rows;
    return map { $_ => [sort $names{$_}->@*] } uniq map { $_->[0] } @rows;
}

sub public_names ($verb)
{
    return map { $_->value->@* } pairs names_by_role($verb);
}

sub table ($headings, @rows)
{
    my $line = sub ($cells) {
        join('', map { length ? '| ' . s/\|/\\|/gr . ' ' : '| ' } @$cells) . '|';
    };

    return join "\n", $line->($headings), '|---' x @$headings . '|', map { $line->($_) } @rows;
}

sub columns ($db, $name, $heading)
{
    return table([$heading, 'Type', 'Meaning'], $db->selectall_array(COLUMNS, undef, $name));
}

# Lines break only between arguments and before the result.
sub signature ($name, $arguments, $result)
{
    $arguments =~ s/ DEFAULT / = /g;
    $arguments =~ s/::[\w.]+(?: precision)?(?:\[\])?//g;

    my @lines = ('');

    for my $piece (split /(?<=,) (?=[\w"]+ )| (?=RETURNS)/,
        "reel.$name($arguments) RETURNS $result")
    {
        push @lines, '   ' if length("$lines[-1] $piece") > WIDTH;
        $lines[-1] .= length $lines[-1] ? " $piece" : $piece;
    }
    return join "\n", '```text', @lines, '```';
}

sub function ($db, $name)
{
    return map {
        (signature($name, map { s/timestamp with time zone/timestamptz/gr } @$_[0, 1]), $_->[2])
    } $db->selectall_array(FUNCTIONS, undef, $name);
}

sub relation ($db, $name)
{
    my ($kind, $comment) = $db->selectrow_array(<<~'SQL', undef, $name);
        SELECT CASE relkind WHEN 'v' THEN 'View' ELSE 'Table' END, obj_description(oid)
        FROM pg_class WHERE oid = ('reel.' || ?)::regclass
        SQL

    return "$kind. $comment", columns($db, $name, 'Column');
}

sub sections ($db, $verb, $describe)
{
    my @paragraphs;

    for (pairs names_by_role($verb))
    {
        my ($role, $names) = @$_;

        push @paragraphs, "## For $role", join(",\n", map { "[`$_`](#reel$_)" } @$names),
            map { ("### reel.$_", $describe->($db, $_)) } @$names;
    }
    return @paragraphs;
}

sub type ($db, $name, $comment, $is_composite, $base, $labels)
{
    return
        "## reel.$name", $comment,
        $is_composite ? columns($db, $name, 'Field')
        : $base ? "A domain over `$base`."
        : 'One of ' . join(', ', @$labels) . '.';
}

# The text of each page, by its path.
sub reference_pages ($db)
{
    my $roles = 'Each stands under the least [role](../roles.md) that may';
    my @public = map { [public_names($_)] } qw(call read);
    my %pages = (
        functions => [
            '# Functions',
            "Rates are in bits a second, and sizes in bytes. $roles call it.\n${\MADE}, which `\\df+` also shows.",
            sections($db, call => \&function),
            '## For the role of a [standby](../operations.md#standbys)',
            '### reel.read_units',
            function($db, 'read_units')
        ],
        tables => [
            '# Tables and views',
            "Rates are in bits a second, and sizes in bytes. $roles read it.\n${\MADE}, which `\\d+` also shows.",
            sections($db, read => \&relation)
        ],
        types => [
            '# Types',
            "What the [functions](functions.md) and [tables](tables.md) are made of.\n${\MADE}.",
            map { type($db, @$_) } $db->selectall_array(TYPES, undef, @public)
        ],
        settings => [
            '# Settings',
            "They exist once `shared_preload_libraries` has `pg_reel`, which takes six of\n"
                . "`max_worker_processes`. ${\MADE}.",
            table(
                ['Setting', 'Default', 'Range', 'Changed by', 'Meaning'],
                map { ["`$_->[0]`", $_->@[1 .. 4]] } $db->selectall_array(SETTINGS)
            )
        ]
    );

    return map {
        ("docs/reference/$_.md" => join("\n\n", $pages{$_}->@*) =~
                s/timestamp with time zone/timestamptz/gr . "\n")
    } sort keys %pages;
}

1;
