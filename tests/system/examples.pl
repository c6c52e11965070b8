# The examples of the README and of docs/, each page on a server of its own. PAGES names fewer.
use v5.36;

use Reel::Examples;
use Reel::Markdown;
use Reel::Server;
use Reel::Test;
use Test::More;

# These are rows and not errors, so psql would pass over them.
use constant REFUSALS => <<~'SQL';
    SELECT status, reason FROM reel.requests WHERE status IN ('rejected', 'failed') UNION ALL
    SELECT status, reason FROM reel.recordings WHERE status IN ('rejected', 'failed') UNION ALL
    SELECT status, reason FROM reel.recalls WHERE status IN ('rejected', 'failed') UNION ALL
    SELECT status, reason FROM reel.jobs WHERE status = 'failed' UNION ALL
    SELECT status, reason FROM reel.copies WHERE status = 'failed' UNION ALL
    SELECT 'left out', reason FROM reel.waiting_programs
    SQL

use constant ALL_IS_ANSWERED => <<~'SQL';
    SELECT NOT EXISTS (SELECT FROM reel.requests WHERE status = 'pending' UNION ALL
                       SELECT FROM reel.recalls WHERE status = 'pending' UNION ALL
                       SELECT FROM reel.jobs WHERE ended_at IS NULL)
    SQL

# What a page does, in order: its examples, each with any output that it "shows", and the hidden
# "given" and "wait".
sub steps_of ($page)
{
    my (@steps, $before);

    for my $block (blocks_of($page))
    {
        my $kind = $block->{directive} // $block->{language};
        my $mark = $block->{adjoins} && $before && $before->{directive} || '';
        my $place = "$page:$block->{line}";

        if ($kind eq '' && $block->{adjoins} && @steps && $before == $steps[-1])
        {
            $steps[-1]{shows} = $block->{text};
        }
        elsif ($kind eq '' && $block->{text} =~ /^-+\+-|^ERROR:/m)
        {
            fail("$place is the output of an example");
        }
        elsif ($kind eq 'not run')
        {
            ok($block->{text}, "$place says why an example cannot run");
        }
        elsif ($kind =~ /^(?:sql|given|wait)$/ && $mark ne 'not run' || $mark eq 'run')
        {
            @$block{qw(kind place)} = ($kind, $place);
            push @steps, $block;
        }
        elsif ($block->{directive} && $kind ne 'run')
        {
            fail("$place is a known directive");
        }
        $before = $block;
    }
    return @steps;
}

# Without spacing, and without what differs from run to run.
sub essence_of ($output)
{
    for ($output)
    {
        s/^(?:Asynchronous notification.*|[-+]+)$//mg;
        s/\d{4}-\d\d-\d\d[ T][\d:.]+\+00(?::00)?/INSTANT/g;
        s{/signed/\d+}{/signed/INSTANT}g;
        s/\b[0-9a-f]{32}\b/TOKEN/g;
    }
    return join "\n", map { join ' ', split } grep { /\S/ } split /\n/, $output;
}

sub is_as_shown ($printed, $shown)
{
    my $pattern = join '.*', map { quotemeta } split /…/, essence_of($shown), -1;

    return essence_of($printed) =~ /\A$pattern\z/;
}

sub run_example ($world, $step)
{
    my ($output, $errors) =
        $step->{kind} eq 'sh' ? $world->run_shell($step->{text}) : $world->run_sql($step->{text});
    my $printed = $world->as_the_manual_has_it($output . $errors);

    return ok(is_as_shown($printed, $step->{shows}), "$step->{place} prints what the page shows")
        || diag($printed)
        if defined $step->{shows};
    return is($errors =~ s/^NOTICE:.*\n(?:(?:DETAIL|HINT):.*\n)*//mgr, '', "$step->{place} runs");
}

sub run_page (@steps)
{
    my $world = Reel::Examples->new(join '', map { $_->{text} } @steps);
    my $shown = () = map { ($_->{shows} // '') =~ /\b(rejected|failed)\b/g } @steps;

    for my $step (@steps)
    {
        if ($step->{kind} eq 'wait') { wait_for($world->db, $step->{text}) }
        elsif (!run_example($world, $step)) { return $world->stop }
    }
    wait_for($world->db, ALL_IS_ANSWERED);

    my $refusals = rows_of($world->db, REFUSALS);

    is(scalar @$refusals, $shown, 'nothing is refused but what the page shows') or diag(@$refusals);
    $world->stop;
}

for my $page ($ENV{PAGES} ? split ' ', $ENV{PAGES} : manual_pages())
{
    my @steps = steps_of($page) or next;

    subtest $page => sub { run_page(@steps) };
}

done_testing();
