# A crowd on one showing of 4 Mb/s, beside nginx with sendfile and limit_rate, and a bare loop.
use v5.36;

use File::Basename qw(dirname);
use List::Util qw(sum);
use Reel::Bench;
use Reel::Daemon;
use Reel::Nginx;
use Reel::Server;
use Reel::Test;
use Test::More;

my %crowd = (viewers => $ENV{VIEWERS} || 2000, warm_up => 3, seconds => 4);
my $film = make_film(35 * (() = runs()) + 30);
my ($node, $db) = start_large_server('512 MB');

$crowd{rate} = ingest($db, $film, 'film')->{rate};

my $bytes_a_second = int($crowd{rate} / 8);
my $port = free_port();
my $bare_loop = Reel::Daemon->new($port, tool_path('bare_loop'), $port, $film, $bytes_a_second);
my $nginx = Reel::Nginx->new(server => <<~"END");
    root "${\ dirname($film)}";
    sendfile on;
    tcp_nopush on;
    limit_rate $bytes_a_second;
    END

$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('show', 'film', '1 h')});
value_of($db, 'SELECT scheduled FROM reel.schedule()') or die "the program was refused\n";

my $url = wait_for($db, q{SELECT url FROM reel.showings(now() - interval '1 min', now())});
my (@ours, @tenth, @nginx, @bare_loop);

for (runs())
{
    my %server = (%crowd, pids => [postmaster_of($node)], urls => [$url]);

    push @tenth,
        measure_crowd(%server, name => 'a tenth', viewers => $crowd{viewers} / 10, warm_up => 1);
    push @ours, measure_crowd(%server, name => 'pg_reel');
    push @nginx,
        measure_crowd(
        %crowd,
        name => 'nginx',
        pids => [$nginx->pid],
        urls => [$nginx->url('film.ts')]
        );
    push @bare_loop,
        measure_crowd(
        %crowd,
        name => 'bare loop',
        pids => [$bare_loop->pid],
        urls => [$bare_loop->url('')]
        );
}

note "bare loop's CPU a gigabyte over nginx's: ", spread(ratios(cores => \@bare_loop, \@nginx));
judge("CPU a gigabyte over nginx's", '<=', 0.85, ratios(cores => \@ours, \@nginx));
judge_growth(\@ours, \@tenth);
is(sum(map { $_->{viewers} - $_->{unbroken_streams} } @ours), 0, 'no viewer stalls');

done_testing();
