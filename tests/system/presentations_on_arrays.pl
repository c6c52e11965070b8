# However its clips lie on four disks, a presentation plays whole, on time and in its own memory.
use v5.36;

use List::Util qw(all max);
use Reel::Presentation;
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my $db = connect_to(start_node('reel.grace_time' => '2 min'));

# Smoothing reads the noise of the fourth second ahead. The rest has a keyframe every 400 ms.
my $file = make_clip(
    seconds => 6,
    video => q{testsrc2=size=96x54:rate=25,noise=alls=100:allf=t:enable='between(t,3,3.9)'},
    options => [qw(-g 10 -sc_threshold 0 -qp 8)]
);
my $source = frame_hashes($file)->{hashes};
my @arrays = ('clustered', 'fine', 'coarse', 'coarse blocks', 'fine blocks');

# In frames. They begin in the burst and before it, and several fall into one round.
my @cuts = ([80, 110], [0, 10], [140, 150], [90, 100], [30, 150], [70, 80], [10, 40]);
my @expected = map { $source->@[$_->[0] .. $_->[1] - 1] } @cuts;

sub parts_on (@names)
{
    return join ', ', map {
        sprintf q{reel.cut('%s', '%f s', '%f s')}, $names[$_ % @names],
            map { $_ / 25 }
            $cuts[$_]->@*
    } keys @cuts;
}

for my $name (@arrays)
{
    my ($layout, $blocks) = split ' ', $name;
    my $block_size =
        $blocks && value_of($db, 'SELECT max(peak_rate) * 5 / 16 FROM reel.renditions');

    add_array($db, $name, 4, $layout, $block_size);
    ingest($db, $file, $name, $name);
}
is_deeply(
    rows_of($db, 'SELECT stride, read_ahead_units > 0 FROM reel.placements ORDER BY id'),
    ['1 1', '1 1', '1 1', '2 0', '2 0'],
    'the clips are smoothed, or read in blocks'
);

my %parts = ((map { $_ => parts_on($_) } @arrays), 'all arrays' => parts_on(@arrays));
my (%requests, %players);

for my $name (sort keys %parts)
{
    for (
        ['by MPEG-TS', 'url'],
        ['by HLS', 'hls_url'],
        ['from mid-round', 'url', q{date_trunc('second', clock_timestamp()) + '3.7 s'}]
        )
    {
        my ($way, $address, @start) = @$_;
        my $request = $requests{"$name $way"} = present($db, $parts{$name}, @start);

        $players{"$name $way"} = start_frame_hashes($request->{$address});
    }
}

my %most_of_booked;

wait_until(
    'all have ended',
    sub {
        for ($db->selectall_array(<<~'SQL'))
        SELECT request, s.memory::float8 / b.memory
        FROM reel.streams AS s JOIN reel.bookings AS b USING (request)
        SQL
        {
            $most_of_booked{ $_->[0] } = max($most_of_booked{ $_->[0] } // 0, $_->[1]);
        }
        return !value_of($db, 'SELECT count(*) FROM reel.bookings');
    }
);

for my $name (sort keys %requests)
{
    is_deeply(
        [$players{$name}->()->@{qw(errors hashes)}],
        [[], \@expected],
        "$name gives every frame"
    );
}
is_deeply(rows_of($db, 'SELECT DISTINCT status, reason, late_units FROM reel.requests'),
    ['finished - 0'], 'all finish with no late unit');
ok((all { $_ && $_ <= 1 } @most_of_booked{ map { $_->{id} } values %requests }),
    'each takes no more memory than it booked');

done_testing();
