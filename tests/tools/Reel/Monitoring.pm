# What a server says of itself at /metrics, at /health and in reel.diagnose().
package Reel::Monitoring;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use HTTP::Tiny;
use IPC::Run;
use JSON::PP qw(decode_json);
use Reel::Test;

our @EXPORT = qw(await_health await_metric findings_on health_of promtool samples_in scrape);

sub get ($node, $path) { return HTTP::Tiny->new->get(base_url($node) . $path) }

# What it complains of, given some input. That is empty if it is content.
sub promtool ($input, @arguments)
{
    my $output;

    return IPC::Run::run(['promtool', @arguments], \$input, '>&', \$output) ? '' : "no: $output";
}

sub scrape ($node)
{
    my $reply = wait_until('/metrics answers',
        sub { my $answer = get($node, '/metrics'); $answer->{success} && $answer });

    return $reply->{content};
}

# The values by their series, as in 'viewers{kind="channel"}'.
sub samples_in ($text)
{
    my @pairs = $text =~ /^reel_(.*) (\S+)$/mg;
    my %samples = @pairs;

    croak 'a series stands twice' if 2 * keys %samples != @pairs;
    return \%samples;
}

# Waits until a series has a value, or one that passes a test of $_. Returns all the samples.
sub await_metric ($node, $series, $wanted)
{
    my $passes = ref $wanted ? $wanted : sub { $_ == $wanted };

    return wait_until(
        "$series is as wanted",
        sub {
            my $samples = samples_in(scrape($node));
            return (grep { defined && $passes->() } $samples->{$series}) ? $samples : undef;
        }
    );
}

# As in "200 degraded primary a disk has failed".
sub health_of ($node, $path = '/health')
{
    my $reply = get($node, $path);
    my $body = eval { decode_json($reply->{content}) } // {};

    return join ' ', $reply->{status}, grep { defined } $body->@{qw(status role problem)};
}

sub await_health ($node, $wanted, @path)
{
    return wait_until("the health is $wanted", sub { health_of($node, @path) =~ $wanted });
}

# A line for each row of a subject, as in "error: there is none. Add one with reel.add_disk()."
sub findings_on ($db, $subject)
{
    return scalar $db->selectrow_array(<<~'SQL', undef, $subject) // '';
        SELECT string_agg(concat(status, ': ', finding, '. ' || advice), E'\n')
        FROM reel.diagnose() WHERE subject = ?
        SQL
}

1;
