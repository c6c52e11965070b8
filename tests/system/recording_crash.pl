# A crash keeps what a recording has written, and the recording goes on if its source comes back.
use v5.36;

use Reel::Recording;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $node = new_node(restart_after_crash => 'on');
$node->start;
my $db = connect_to($node);
my $feed = make_feed(30, audio => undef);
my $short = make_feed(2, audio => undef);

$db->do('CREATE EXTENSION pg_reel');
my $volume = add_disk($db)->{path} . '/pg_reel.volume';
my ($cut, $resumed, $damaged) =
    (book($db, 'cut', patience => '4 s'), book($db, 'resumed'), book($db, 'damaged'));
my $encoder = send_live($feed, $cut->{source}, qw(-method PUT));
my $viewer = watch($cut->{url});
my @uploads = map { send_part(begin_upload($_->{source}), $short->{bytes}) } $resumed, $damaged;

$viewer->take(length($feed->{bytes}) * 5 / 30);
kill 'KILL', worker_pid($node, 'streamer');
my $seen = frames_in($viewer->take->body)->{hashes};
$encoder->finish;
$db = wait_until(
    'it is up again',
    sub {
        eval { connect_to($node, PrintWarn => 0) }
    }
);
wait_until_begun($db, $resumed);

# The first block that it wrote is found by its header alone, and spoilt.
my $identity = pack 'H*', $damaged->{token} =~ s/-//gr;
open my $file, '+<:raw', $volume or die "$!\n";
sysread $file, my $bytes, -s $file;
$bytes =~ /REELLIVE.{8}\Q$identity\E/s or die "no block was written\n";
sysseek $file, $+[0] + 100, 0;
syswrite $file, 'damage';
close $file;

upload_whole($_->{source}, $short->{bytes}) for $resumed, $damaged;
is(outcome_of_recording($db, $resumed), 'finished: the source ended', 'a recording goes on');
is_deeply(pictures_of($db, 'resumed'), [($short->{hashes}->@*) x 2], 'and has both of its parts');

outcome_of_recording($db, $damaged);
like(
    value_of($db, q{SELECT metadata ->> 'remarks' FROM reel.clips WHERE name = 'damaged'}),
    qr/damaged blocks/,
    'a damaged block is told of'
);
is_deeply([pictures_of($db, 'damaged')->@[-50 .. -1]], $short->{hashes}, 'and the rest is kept');

is(
    outcome_of_recording($db, $cut),
    'finished: no MPEG-TS came for 4 s',
    'one without a source ends'
);
my $kept = pictures_of($db, 'cut');
my ($reached) = grep { $feed->{hashes}[$_] eq $seen->[-5] } 0 .. $feed->{hashes}->$#*;

# Frames are stored out of order, and the last may be cut short.
splice @$kept, -4;
is_deeply($kept, [$feed->{hashes}->@[0 .. $#$kept]], 'its frames are the source\'s');
cmp_ok(scalar @$kept, '>=', $reached - 50, 'up to two rounds before the crash');

done_testing();
