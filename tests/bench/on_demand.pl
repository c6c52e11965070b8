# Viewers of distinct clips of 4 Mb/s, read past the page cache, beside nginx with direct,
# asynchronous reads.
use v5.36;

use File::Copy qw(copy);
use List::Util qw(sum);
use Reel::Bench;
use Reel::Host;
use Reel::Nginx;
use Reel::Server;
use Reel::Test;
use Test::More;

my %crowd = (viewers => $ENV{VIEWERS} || 500, warm_up => 4, seconds => 5);
my $film = make_film(10);
my $folder = new_folder();
my ($node, $db) = start_large_server(6 * $crowd{viewers} . ' MB', 'reel.grace_time' => '5s');

for my $number (1 .. $crowd{viewers})
{
    $crowd{rate} = ingest($db, $film, $number)->{rate};
    copy($film, "$folder/$number.ts") or die "could not copy the film: $!\n";
}
output_of('sync', '-f', $folder);

my $nginx = Reel::Nginx->new(server => <<~"END");
    root "$folder";
    aio threads;
    directio 512;
    output_buffers 1 512k;
    limit_rate ${\ int($crowd{rate} / 8)};
    END

sub watch_ours ()
{
    my $before = cpu_seconds(postmaster_of($node));
    my $urls = $db->selectcol_arrayref(<<~'SQL');
        SELECT coalesce(r.url, r.reason) FROM reel.clips, reel.request(name) AS r
        SQL
    my $figures =
        measure_crowd(%crowd, name => 'pg_reel', pids => [postmaster_of($node)], urls => $urls);

    wait_for($db, 'SELECT NOT EXISTS (SELECT FROM reel.bookings)');
    $figures->{whole_cpu} = cpu_seconds(postmaster_of($node)) - $before;
    return $figures;
}

my (@ours, @nginx);

for (runs())
{
    push @ours, watch_ours();
    push @nginx,
        measure_crowd(
        %crowd,
        name => 'nginx',
        pids => [$nginx->pid],
        urls => [map { $nginx->url("$_.ts") } 1 .. $crowd{viewers}]
        );
}

note 'milliseconds of CPU that a request takes to book, begin and end: ',
    spread(
    map { 1000 * ($_->{whole_cpu} - $_->{cpu_a_gigabyte} * $_->{bytes} / 1e9) / $_->{viewers} }
        @ours);
judge("CPU a gigabyte over nginx's", '<=', 1, ratios(cores => \@ours, \@nginx));
is(sum(map { $_->{viewers} - $_->{unbroken_streams} } @ours), 0, 'no viewer stalls');

done_testing();
