# The pool's high-water mark against Eq. 14 and 18 of Ghandeharizadeh, Kim and Shahabi.
use v5.36;

use POSIX qw(ceil);
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;

use constant { STREAMS => 12, PAGE => 32 * 1024, DISK_RATE => 68_000_000 };

require_slow_disks();

my $file = make_heavy_clip(4_000_000, seconds => 6);

# Techniques without groups count as one group a stream.
my @cases = (
    { technique => 'gss', groups => 1, memory_sharing => 'fine' },
    { technique => 'gss', groups => 3, memory_sharing => 'coarse' },
    { technique => 'oreo', regions => 2, memory_sharing => 'fine' },
    { technique => 'oreo_gss', regions => 2, groups => 2, round => 2, memory_sharing => 'fine' }
);

# Each has a server of its own, since a server has one pool.
for my $case (@cases)
{
    my $db = $case->{db} = connect_to(start_node());
    my $disk = $case->{disk} =
        Reel::SlowDisk->new(rate => DISK_RATE, seek => 0.012, latency => 0.005);

    $db->do(
        <<~'SQL', undef, $case->@{qw(technique groups memory_sharing)}, $case->{regions} // 1, $case->{round} //= 1);
        INSERT INTO reel.disk_arrays (name, technique, groups, memory_sharing, regions, round, read_ahead,
                                      arrangement)
        VALUES ('main', ?, ?, ?, ?, ?, 0, 'conventional')
        SQL
    add_disk($db, path => $disk->path, model => $disk->model);
    ingest($db, $file, 'clip');
}

sub allowed_bytes ($case, $block)
{
    my $groups = $case->{groups} // STREAMS;
    my $reading_seconds = STREAMS / $groups * $block * 8 / DISK_RATE;
    my $blocks =
        $case->{memory_sharing} eq 'coarse'
        ? STREAMS + ceil(STREAMS / $groups)
        : STREAMS *
        (1 + 1 / $groups - $reading_seconds / $case->{round} - ($groups - 1) / (2 * $groups));

    return 1.1 * $blocks * $block + 2 * PAGE * STREAMS;
}

# The viewers are waiting before the first read, or their first blocks would pile up. It comes at
# the start of the clip's turn.
for my $case (@cases)
{
    my $urls = $case->{db}->selectcol_arrayref(<<~'SQL', undef, STREAMS);
        SELECT url FROM reel.placements AS p, generate_series(1, ?) AS n,
             reel.request('clip', reel.round_start(reel.start_from(first_turn * stride, turns * stride,
                                                                   reel.round_at(now()) + 3)),
                          deadline => now() + n * interval '1 min')
        SQL

    $case->{viewers} = start_viewers($urls);
}

for my $case (@cases)
{
    my $name = "$case->{technique} with $case->{memory_sharing}-grain sharing";
    my $figures = $case->{viewers}->();
    my $block = value_of($case->{db}, 'SELECT largest_read FROM reel.placements');
    my $peak = value_of($case->{db}, 'SELECT memory_peak_used FROM reel.server');

    is($figures->{short_streams}, 0, "$name plays every stream");
    cmp_ok($peak, '<=', allowed_bytes($case, $block), 'within the memory that the paper gives');
    note sprintf '%.1f blocks of the %.1f allowed', $peak / $block,
        allowed_bytes($case, $block) / $block;
}

done_testing();
