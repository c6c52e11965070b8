# A crowd on one station of 128 kb/s, beside Icecast relaying the same transport stream.
use v5.36;

use List::Util qw(sum);
use Reel::Bench;
use Reel::Daemon;
use Reel::Host;
use Reel::Server;
use Reel::Test;
use Test::More;

my %crowd = (viewers => $ENV{VIEWERS} || 10_000, warm_up => 5, seconds => 4);
my $folder = new_folder();
my ($node, $db) = start_large_server('64 MB');
my $music = make_clip(
    name => 'music.m4a',
    seconds => 30 * (() = runs()) + 30,
    video => undef,
    audio => 'anoisesrc=sample_rate=48000',
    options => [qw(-ac 2 -b:a 128k -aac_coder fast)]
);

$crowd{rate} = ingest($db, $music, 'music')->{rate};
write_file("$folder/music.ts", rendition_of($db, 'music'));

# Returns Icecast and its source, whose cost is not counted.
sub start_icecast ()
{
    my $port = free_port();

    write_file("$folder/icecast.xml", <<~"END");
        <icecast>
          <limits><clients>${\ (2 * $crowd{viewers})}</clients></limits>
          <authentication><source-password>bench</source-password></authentication>
          <listen-socket><port>$port</port><bind-address>127.0.0.1</bind-address></listen-socket>
          <paths><logdir>$folder</logdir><webroot>$folder</webroot></paths>
          <logging><loglevel>1</loglevel></logging>
        </icecast>
        END
    return (
        Reel::Daemon->new($port, qw(icecast2 -c), "$folder/icecast.xml"),
        Reel::Daemon->new(
            undef,
            qw(ffmpeg -nostdin -v error -re -i),
            "$folder/music.ts",
            qw(-c copy -f mpegts -content_type video/mp2t),
            "icecast://source:bench\@127.0.0.1:$port/radio"
        )
    );
}

$db->do(q{INSERT INTO reel.programs (name, clip, period) VALUES ('radio', 'music', '1 h')});
value_of($db, 'SELECT scheduled FROM reel.schedule()') or die "the program was refused\n";

my $url = wait_for($db, q{SELECT url FROM reel.showings(now() - interval '1 min', now())});
my (@ours, @icecast);

for (runs())
{
    push @ours,
        measure_crowd(%crowd, name => 'pg_reel', pids => [postmaster_of($node)], urls => [$url]);

    my ($icecast, $source) = start_icecast();

    sleep 2;
    push @icecast,
        measure_crowd(
        %crowd,
        name => 'Icecast',
        pids => [$icecast->pid],
        urls => [$icecast->url('radio')],
        warm_up => 8,
        options => ['-r']
        );
}

judge("CPU over Icecast's", '<=', 1, ratios(cores => \@ours, \@icecast));
judge("memory over Icecast's", '<=', 1, ratios(megabytes => \@ours, \@icecast));
is(sum(map { $_->{viewers} - $_->{unbroken_streams} } @ours), 0, 'no listener stalls');

done_testing();
