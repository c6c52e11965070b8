# Behind "make run": puts some media on air from a private cluster, until it is told to stop.
use v5.36;

use IO::Socket::INET;
use List::Util qw(first);
use Reel::Demo::Channel;
use Reel::Demo::Cluster;
use Reel::Demo::Jukebox;
use Reel::Demo::Media;

use constant { USUAL_PORT => 8420, NETWORK_RATE => 10_000_000_000 };

sub is_free ($port)
{
    return IO::Socket::INET->new(LocalAddr => "127.0.0.1:$port", Listen => 1, ReuseAddr => 1);
}

sub choose_port ($wanted)
{
    return (first { is_free($_) } USUAL_PORT .. USUAL_PORT + 100)
        // die "no port near ${\USUAL_PORT} is free. Choose one with PORT=.\n"
        unless defined $wanted;

    die "PORT must be a number from 1024 to 65535, not \"$wanted\"\n"
        unless $wanted =~ /^\d+$/ && $wanted >= 1024 && $wanted <= 65_535;
    is_free($wanted) or die "port $wanted is in use. Choose another, or leave PORT out.\n";
    return $wanted;
}

sub put_on_air ($cluster)
{
    say "Not on air: $_->{program}: $_->{reason}"
        for $cluster->query('SELECT program, reason FROM reel.schedule() WHERE NOT scheduled');
}

sub print_addresses ($heading, @streams)
{
    say "\n$heading:" if @streams;
    for (@streams)
    {
        say "  $_->{name}" if defined $_->{name};
        say "    MPEG-TS  $_->{url}";
        say "    HLS      $_->{hls_url}" if $_->{hls_url};
    }
}

sub print_directions ($cluster, $console)
{
    my @programs = $cluster->query('SELECT program AS name, * FROM reel.on_air ORDER BY 1');
    my @channels = $cluster->query('SELECT channel AS name, * FROM reel.channel_addresses');
    my ($clip) = $cluster->query('SELECT quote_literal(min(clip)) AS literal FROM reel.programs');

    die "nothing is on air. Give MEDIA a file or a folder of video or sound.\n" unless @programs;
    print_addresses('Programs', @programs);
    print_addresses('Channels', @channels);
    $cluster->attempt('No presentation',
        sub { print_addresses('A presentation, for one viewer', request_presentation($cluster)) });
    print <<~"TEXT";

        Watch:      ffplay ${\($channels[0] // $programs[0])->{url}}
        Connect:    psql -h ${\$cluster->socket_folder} -U postgres
        On demand:  SELECT status, starts_at, hls_url FROM reel.request($clip->{literal});
        TEXT
    say "From tape:  SELECT status, hls_url FROM reel.request($_);" for clip_on_tape($cluster);
    print <<~"TEXT";

        Console:    $console
                    Open it in a browser. It plays any of these addresses.

        The data and server.log stay in ${\$cluster->home}. Ctrl-C stops the server.
        TEXT
}

sub serve ($media, $wanted_port = undef)
{
    my @files = length $media ? find_files($media) : ();
    my $cluster = Reel::Demo::Cluster->new;

    say 'Building';
    $cluster->install;
    $cluster->initialize;

    my $port = choose_port($wanted_port);

    $cluster->start('reel.port' => $port, 'reel.network_rate' => NETWORK_RATE);
    $cluster->create_extension;

    my $console = "http://localhost:$port/#token=" . $cluster->console_token;

    load_files($cluster, @files ? @files : make_samples($cluster->home . '/samples'));
    set_up_channel($cluster);
    set_up_jukebox($cluster);
    put_on_air($cluster);
    print_directions($cluster, $console);
    $cluster->check_alive while sleep 1;
}

# The server's account must be able to read what root installs.
umask 022;
STDOUT->autoflush;
delete @ENV{qw(PGHOSTADDR PGOPTIONS PGSERVICE)};
$ENV{PGCLIENTENCODING} = 'UTF8';

my $stopped;
local @SIG{qw(HUP INT TERM)} = (sub { die "stopped\n" unless $stopped++ }) x 3;
eval { serve($ENV{REEL_MEDIA}, @ARGV) };
die "make run: $@" unless $stopped;
say "\nStopped.";
