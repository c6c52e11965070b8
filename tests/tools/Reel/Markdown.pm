# The pages of the manual, as far as tests need to read them.
package Reel::Markdown;

use v5.36;

use Exporter 'import';
use Reel::Host;

our @EXPORT = qw(anchors_of blocks_of links_of manual_pages table_rows_of);

my $FENCE = qr/^(?<indent>\ *)```(?<language>\w*)\n(?<text>.*?)^\ *```$/msx;
my $COMMENT = qr/^<!--\s*(?<directive>[a-z ]+?)(?::\s*(?<text>.*?))?\s*-->$/ms;

sub manual_pages ()
{
    return grep { m{^(?:README|docs/.*)\.md$} } source_files();
}

# A page's fenced blocks and directives, in order. Each has its "text" and "line", a "language" or
# a "directive", and "adjoins" if only white space lies between it and the one before.
sub blocks_of ($page)
{
    my $markdown = read_file($page);
    my @blocks;

    while ($markdown =~ /\G(?<prose>.*?)(?:$FENCE|$COMMENT)/gs)
    {
        my %block = %+;
        my $line = 1 + substr($markdown, 0, $+[1]) =~ tr/\n//;

        push @blocks, { %block, line => $line, adjoins => scalar $block{prose} !~ /\S/ };
    }
    return @blocks;
}

sub prose_of ($page)
{
    return read_file($page) =~ s/$FENCE|$COMMENT//gr;
}

# As GitHub names them.
sub anchors_of ($page)
{
    my %seen;

    return map { $seen{$_}++ ? "$_-" . ($seen{$_} - 1) : $_ }
        map { lc =~ s/[^\w -]//gr =~ tr/ /-/r } prose_of($page) =~ /^#+ (.*)/mg;
}

# The targets of links and images, but for those on the web.
sub links_of ($page)
{
    return grep { !/^https?:/ } prose_of($page) =~ /\]\(([^)]*)\)/g;
}

# The cells of each row of each table, without the headings.
sub table_rows_of ($page)
{
    my $rows = prose_of($page) =~ s/^\|.*\n\|---.*\n//mgr;

    return map { [split / ?\| ?/] } $rows =~ /^\| (.*)/mg;
}

1;
