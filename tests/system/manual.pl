# The manual's links, its reference and its map of algorithms, held to the product.
use v5.36;

use File::Basename qw(basename dirname);
use List::Util qw(uniq);
use Reel::Host;
use Reel::Markdown;
use Reel::Reference;
use Reel::Server;
use Reel::Test;
use Test::More;

my $node = start_node();
my $db = connect_to($node);
my @pages = manual_pages();

sub none_of ($description, @faults) { is("@{[uniq @faults]}", '', $description) }

sub missing_from ($list, @wanted)
{
    my %listed = map { $_ => 1 } @$list;
    return grep { !$listed{$_} } @wanted;
}

sub text_of ($pattern)
{
    return join '', map { read_file($_) } grep { /$pattern/ } source_files();
}

sub first_column_of ($page)
{
    return map { $_->[0] =~ /`(.*?)`/g } table_rows_of($page);
}

sub resolves ($page, $link)
{
    my ($path, $anchor) = split /#/, $link;
    my $target = length $path ? dirname($page) . "/$path" : $page;

    return -e $target && !(defined $anchor && missing_from([anchors_of($target)], $anchor));
}

subtest links => sub {
    for my $page (@pages)
    {
        none_of("those of $page resolve", grep { !resolves($page, $_) } links_of($page));
    }
    none_of('the README leads to every page',
        missing_from(['README.md', links_of('README.md')], @pages));
    none_of('pages that the sources name exist',
        grep { !-e } text_of(qr/\.(?:[ch]|p[lm]|sql|mk)$/) =~ m{\b(docs/[\w/-]+\.md)}g);
};

subtest names => sub {
    my $manual = join '', map { read_file($_) } @pages;
    my $known = rows_of($db, <<~'SQL');
        SELECT proname FROM pg_proc WHERE pronamespace = 'reel'::regnamespace UNION
        SELECT typname FROM pg_type WHERE typnamespace = 'reel'::regnamespace UNION
        SELECT substr(name, 6) FROM pg_settings WHERE name LIKE 'reel.%' UNION
        SELECT 'console_token'
        SQL

    none_of(
        'every object and setting in the prose exists',
        missing_from($known, $manual =~ /`reel\.(\w+)/g)
    );
    none_of(
        'and every source file',
        grep { !-e && !/NAME|node_modules/ }
            $manual =~ m{`((?:bgworker|client|extension|sql|storage|tests)/[\w/.]*)`}g
    );
    none_of('and every header',
        missing_from([map { basename($_) } source_files()], $manual =~ /`(\w+\.h)`/g));
};

subtest algorithms => sub {
    my @rows = grep { $_->[1] =~ /^§/ } table_rows_of('docs/algorithms.md');

    ok(@rows, 'the page lists some');
    for (@rows)
    {
        my ($algorithm, undef, $sources, $sql) = @$_;
        my @files = $sources =~ /\]\((.*?)\)/g;
        my @functions = $sql =~ /`reel\.(\w+)`/g;

        ok(
            @files
                && @functions
                && !grep({ !-f "docs/$_" } @files)
                && !missing_from([public_names('call')], @functions),
            "$algorithm: its files exist, and its functions are public"
        );
    }
};

subtest catalog => sub {
    my %made = reference_pages($db);

    for my $page (sort keys %made)
    {
        # "make reference" takes it from among the logs.
        write_file(dirname($node->logfile) . '/' . basename($page), $made{$page});
        ok(-e $page && read_file($page) eq $made{$page}, "$page is up to date")
            or diag('"make reference" mends this.');
    }

    my $public = rows_of($db, <<~'SQL');
        SELECT substring(o.identity FROM '^reel\."?(\w+)')
        FROM pg_description AS d, pg_identify_object(d.classoid, d.objoid, 0) AS o
        WHERE d.objsubid = 0 AND o.schema = 'reel' AND d.description NOT LIKE 'Internal:%'
        SQL
    my @described = map { /^#+ reel\.(\w+)$/mg } values %made;

    is_deeply([sort(uniq(@described))], [sort(uniq(@$public))], 'it has just what is not internal');
};

subtest events => sub {
    my @listed = first_column_of('docs/reference/events.md');
    my $sources = text_of(qr{^(?:sql|bgworker)/.*\.(?:sql|c)$});
    my @whole = $sources =~ /(?:announce\w*\(|THEN |ELSE )'(\w+\.\w+)'/g;

    # Many are put together from a subject and a status.
    my $of_statuses = rows_of($db, <<~'SQL');
        SELECT subject || '.' || word[1]
        FROM (VALUES ('request', 'requests'), ('recording', 'recordings'), ('job', 'jobs'),
                     ('copy', 'copies'), ('recall', 'recalls')) AS kinds (subject, relation)
        JOIN pg_constraint ON conrelid = ('reel.' || relation)::regclass
                          AND conname = relation || '_status_check',
             regexp_matches(pg_get_constraintdef(oid), '''(\w+)''', 'g') AS word
        SQL

    ok(@whole && @$of_statuses, 'the sources name some');
    none_of('all that they name are listed',
        missing_from(\@listed, @whole, grep { $_ ne 'recall.pending' } @$of_statuses));
    none_of('all that are listed have their word in the sources',
        grep { my $word = s/^\w+\.(?:part_)?//r; $sources !~ /['".]$word['"]/ } @listed);
};

subtest routes => sub {
    my @listed = map { m{^(/[\w.]*)} } first_column_of('docs/reference/http.md');
    my $documents = rows_of($db, 'SELECT path FROM reel.documents');
    my @served = map { m{^(/[\w.]*)} } @$documents,
        text_of(qr{^bgworker/(?:delivery|console)/.*\.c$}) =~ m{"(/[a-z][\w./]*)"}g, '/';

    none_of('all that are served are listed', missing_from(\@listed, @served));
    none_of('all that are listed are served', missing_from(\@served, @listed));
};

done_testing();
