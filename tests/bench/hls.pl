# The playlist and the newest segment of a live channel of 4 Mb/s, asked for in turn as a player
# does, beside nginx serving the same bytes as files.
use v5.36;

use HTTP::Tiny;
use Reel::Bench;
use Reel::Host;
use Reel::Nginx;
use Reel::Server;
use Reel::Test;
use Test::More;

my $folder = new_folder();

# Each fetch of a segment counts as a viewer.
my ($node, $db) = start_large_server('256 MB', 'reel.network_rate' => 1e13);
my $nginx = Reel::Nginx->new(server => <<~"END");
    root "$folder";
    sendfile on;
    tcp_nopush on;
    open_file_cache max=100;
    END

add_film_channels($db, 1, hls => 1);
write_file("$folder/in_turn.lua", <<~'END');
    local requests, count = {}, 0
    function init(paths)
        for i, path in ipairs(paths) do requests[i] = wrk.format(nil, path) end
    end
    function request()
        count = count + 1
        return requests[count % #requests + 1]
    end
    END

sub fetch ($url)
{
    my $response = HTTP::Tiny->new(no_proxy => ['127.0.0.1', 'localhost'])->get($url);

    return $response->{success} ? $response->{content} : die "$url: $response->{status}\n";
}

sub ask_for ($name, $pid, @urls)
{
    my $before = cpu_seconds($pid);
    my $report = output_of(qw(wrk -t1 -c32 -d2 -s),
        "$folder/in_turn.lua", $urls[0], '--', map { s{^http://[^/]+}{}r } @urls);
    my ($requests) = $report =~ /(\d+) requests in/;
    my $rate = $requests / (cpu_seconds($pid) - $before);

    die "some requests failed:\n$report\n" if $report =~ /Non-2xx|Socket errors/;
    note sprintf '%-20s %6.0f requests a CPU second', $name, $rate;
    return $rate;
}

my $playlist =
    value_of($db, 'SELECT hls_url FROM reel.channel_addresses') =~ s/localhost/127.0.0.1/r;
my (@in_turn, @playlists);

for my $run (runs())
{
    my $text = fetch($playlist);
    my $segment = $playlist =~ s{[^/]*$}{}r . ($text =~ /^(.*\.ts)\n\z/m)[0];
    my @files = map { $nginx->url("$run.$_") } qw(m3u8 ts);

    write_file("$folder/$run.m3u8", $text);
    write_file("$folder/$run.ts", fetch($segment));
    push @in_turn,
        ask_for('pg_reel', postmaster_of($node), $playlist, $segment) /
        ask_for('nginx', $nginx->pid, @files);
    push @playlists,
        ask_for('pg_reel, playlists', postmaster_of($node), $playlist) /
        ask_for('nginx, playlists', $nginx->pid, $files[0]);
}

note 'bytes in a segment: ', -s "$folder/1.ts";
note "playlists alone, over nginx's: ", spread(@playlists);
judge("requests a CPU second over nginx's", '>=', 1, @in_turn);

done_testing();
