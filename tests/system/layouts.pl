# However a clip lies on four disks, its viewers get the source's frames.
use v5.36;

use Reel::Server;
use Reel::Test;
use Test::More;
use Time::HiRes qw(time);

my $node = start_node('reel.head_start_memory' => '32MB');
my $db = connect_to($node);
my $file = make_small_clip(seconds => 9, audio => undef, options => [qw(-b:v 150k)]);
my $source = frame_hashes($file)->{hashes};

# Each case gives its columns, stride and number of disks in use, as they must come out.
my @cases = (
    { name => 'clustered', layout => 'clustered', shape => '9 1 1' },
    { name => 'fine', layout => 'fine', shape => '9 1 4' },
    { name => 'coarse', layout => 'coarse', shape => '9 1 4' },
    { name => 'coarse blocks', layout => 'coarse', block_rounds => 2, shape => '5 2 4' },
    { name => 'fine blocks', layout => 'fine', block_rounds => 3, shape => '3 3 4' },
    { name => 'clustered matrix', layout => 'clustered', columns => 2, shape => '2 1 1' },
    { name => 'fine matrix', layout => 'fine', columns => 3, shape => '3 1 4' },
    { name => 'coarse matrix', layout => 'coarse', columns => 4, shape => '4 1 4' },
    { name => 'wide uneven matrix', layout => 'coarse', columns => 5, shape => '5 1 4' },
    { name => 'narrow uneven matrix', layout => 'coarse', columns => 3, shape => '3 1 3' }
);

# The first placement must go, since requests would prefer it to an uneven matrix.
sub make_matrix ($clip, $columns)
{
    my $first = value_of($db, 'SELECT id FROM reel.current_placements WHERE clip = ?', $clip);

    $db->begin_work;
    $db->do(<<~'SQL', undef, $columns, $first);
        SELECT reel.copy_placement(id, layout, volumes, ?, stride) FROM reel.placements WHERE id = ?
        SQL
    $db->do('DELETE FROM reel.placements WHERE id = ?', undef, $first);
    $db->commit;
}

sub lay_out ($case)
{
    my $block_size =
        value_of($db, 'SELECT ((?::int + 0.5) * max(peak_rate) / 8)::int FROM reel.renditions',
        $case->{block_rounds});

    add_array($db, $case->{name}, 4, $case->{layout}, $block_size);
    ingest($db, $file, $case->{name}, $case->{name});
    make_matrix($case->@{qw(name columns)}) if $case->{columns};
    is(value_of($db, <<~'SQL', $case->{name}), $case->{shape}, "$case->{name} has its shape");
        SELECT concat_ws(' ', columns, stride,
                         (SELECT count(DISTINCT volume) FROM reel.extents WHERE placement = p.id))
        FROM reel.current_placements AS p WHERE clip = ?
        SQL
}

# Players are slow to start on a busy machine, and none of them may miss its grace time.
$db->do(q{SET reel.grace_time = '2 min'});
lay_out($_) for @cases;

my (@viewings, @late);

sub view ($name, $request, $address)
{
    push @viewings, [$name, $request, start_frame_hashes($request->{$address})];
}

for my $name (map { $_->{name} } @cases)
{
    view("$name by MPEG-TS", request($db, $name), 'url');
    view("$name by HLS", request($db, $name), 'hls_url');
    push @late, request($db, $name);
}
wait_until('the rest are late', sub { time > $late[-1]{starts} + 2.5 });
view("$_->{clip} for a late viewer", $_, 'url') for @late;

for (@viewings)
{
    my ($name, $request, $wait) = @$_;
    my $played = $wait->();

    is_deeply([$played->@{qw(errors hashes)}], [[], $source], "$name gives every frame");
}
is_deeply([grep { $_ ne 'finished' } map { outcome_of($db, $_->[1]) } @viewings],
    [], 'every request finishes');

done_testing();
