# Cuts of any clips play as one stream.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;

my $db = connect_to(start_node());
my %files = map { $_ => make_clip(video => "$_=size=160x90:rate=25") } qw(testsrc testsrc2);
my %frames = map { $_ => frame_hashes($files{$_})->{hashes} } keys %files;

add_disk($db) for 1 .. 3;
ingest($db, $files{$_}, $_) for sort keys %files;
ingest($db, make_clip(seconds => 2, video => 'smptebars=size=120x90:rate=30', audio => undef),
    'odd');

sub present ($parts)
{
    return $db->selectrow_hashref("SELECT * FROM reel.request(ARRAY[$parts])");
}

my $alike =
    q{reel.cut('testsrc', '1 s', '3 s'), reel.cut('testsrc2'), reel.cut('testsrc', '3 s'), reel.cut('testsrc', '0', '1 s')};
my @expected =
    ($frames{testsrc}->@[25 .. 74], $frames{testsrc2}->@*, $frames{testsrc}->@[75 .. 99, 0 .. 24]);
my @requests = (present($alike), present($alike));
my @players = (start_frame_hashes($requests[0]{url}), start_frame_hashes($requests[1]{hls_url}));
my $unlike = present(q{reel.cut('odd'), reel.cut('testsrc', '1 s', '2 s'), reel.cut('odd')});
my $waiting = start_frame_hashes($unlike->{url});

is($requests[0]{status}, 'accepted', 'alike clips need no conversion');
is($unlike->{status}, 'pending', 'unlike ones are pending');
for my $played (map { $_->() } @players)
{
    is_deeply($played->{hashes}, \@expected, 'the frames are those of the cuts');
    is_deeply($played->{errors}, [], 'with no decoder or continuity error');
}
my $played = $waiting->();
is_deeply(
    [scalar $played->{hashes}->@*, $played->{errors}],
    [125, []],
    'a viewer who waited sees five seconds'
);
is(outcome_of($db, $_), 'finished', 'the request finishes') for @requests, $unlike;

done_testing();
