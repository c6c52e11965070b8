# Channels of 4 Mb/s with a join every few seconds and one viewer each, beside one
# "ffmpeg -re -c copy" a channel. Only 20 of those are run, and the figures are for one channel.
use v5.36;

use List::Util qw(sum);
use Reel::Bench;
use Reel::Daemon;
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;

my $channels = $ENV{VIEWERS} || 200;
my %crowd = (warm_up => 3, seconds => 5);
my $folder = new_folder();
my ($node, $db) = start_large_server('256 MB');

$crowd{rate} = add_film_channels($db, $channels, hls => 0);
note "a channel has $crowd{rate} b/s";
write_file("$folder/list", map { "file '${\ make_film($_)}'\n" } 6, 8, 10);
sleep 5;

sub start_ffmpeg ()
{
    my $port = free_port();

    return Reel::Daemon->new(
        $port, qw(ffmpeg -nostdin -v error -re -stream_loop -1 -f concat -safe 0 -i),
        "$folder/list", qw(-c copy -f mpegts -listen 1),
        "http://127.0.0.1:$port/"
    );
}

sub a_channel ($figures)
{
    return { %$figures, map { $_ => $figures->{$_} / $figures->{viewers} } qw(cores megabytes) };
}

my $urls = $db->selectcol_arrayref('SELECT url FROM reel.channel_addresses');
my (@ours, @ffmpeg);

for (runs())
{
    push @ours,
        a_channel(
        measure_crowd(
            %crowd,
            name => 'pg_reel',
            pids => [postmaster_of($node)],
            viewers => $channels,
            urls => $urls
        )
        );

    my @peers = map { start_ffmpeg() } 1 .. 20;

    push @ffmpeg,
        a_channel(
        measure_crowd(
            %crowd,
            name => 'ffmpeg',
            viewers => scalar @peers,
            pids => [map { $_->pid } @peers],
            urls => [map { $_->url('') } @peers]
        )
        );
}

judge("CPU a channel over ffmpeg's", '<=', 0.1, ratios(cores => \@ours, \@ffmpeg));
judge("memory a channel over ffmpeg's", '<=', 0.15, ratios(megabytes => \@ours, \@ffmpeg));
is(sum(map { $_->{viewers} - $_->{unbroken_streams} } @ours), 0, 'no viewer stalls');

done_testing();
