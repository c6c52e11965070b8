# What each technique makes a disk do, as the disk itself logs it.
use v5.36;

use List::Util qw(first uniq);
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;

use constant { CAPACITY => 24 * 1024 * 1024, LABEL => 4096 };

require_slow_disks();

my $db = connect_to(start_node());
my $file = make_small_clip(seconds => 13, audio => undef);
my $source = frame_hashes($file)->{hashes};

# Clips lie in the order of their numbers, and are asked for in another.
my @asked = (4, 1, 6, 3, 2, 5);
my %arrays = (
    simple => {},
    gss => { groups => 2 },
    rebeca => { regions => 3 },
    oreo => { regions => 3 },
    oreo_gss => { regions => 2, groups => 2 }
);

for my $name (sort keys %arrays)
{
    my $array = $arrays{$name};
    my $disk = $array->{disk} = Reel::SlowDisk->new(rate => 80e6, seek => 0.01, latency => 0.002);

    $db->do(<<~'SQL', undef, $name, $name, $array->{groups}, $array->{regions} //= 1);
        INSERT INTO reel.disk_arrays (name, technique, groups, regions, arrangement)
        VALUES (?, ?, ?, ?, 'conventional')
        SQL
    add_disk($db, array => $name, path => $disk->path, model => $disk->model, capacity => CAPACITY);
    ingest($db, $file, "$name $_", $name) for 1 .. @asked;
}

$db->do(q{SET reel.grace_time = '2 min'});
for my $name (sort keys %arrays)
{
    my @requests = map { request($db, "$name $_") } @asked;

    $arrays{$name}{requests} = \@requests;
    $arrays{$name}{decoded} = start_frame_hashes($requests[0]{url});
    $arrays{$name}{viewers} = start_viewers([map { $_->{url} } @requests[1 .. $#requests]]);
}

# The log of an array, with the clip and the region of each read.
sub reads_of ($name)
{
    my $array = $arrays{$name};
    my $extents = $db->selectall_arrayref(<<~'SQL', { Slice => {} }, "$name %");
        SELECT right(p.clip, 1) AS clip, e.start_byte, e.size
        FROM reel.extents AS e JOIN reel.current_placements AS p ON p.id = e.placement
        WHERE p.clip LIKE ?
        SQL
    my @reads;

    for my $read ($array->{disk}->reads)
    {
        my $at = $read->{offset} - LABEL;
        my $extent =
            first { $at >= $_->{start_byte} && $at < $_->{start_byte} + $_->{size} } @$extents;

        next unless $extent;
        push @reads,
            { %$read, clip => $extent->{clip}, region => int($at * $array->{regions} / CAPACITY) };
    }
    return @reads;
}

# The reads of each round in which all the clips were read.
sub full_rounds ($name)
{
    my %rounds;

    push $rounds{ int $_->{began} }->@*, $_ for reads_of($name);
    return map { $rounds{$_} } grep { $rounds{$_}->@* == @asked } sort keys %rounds;
}

sub orders_in (@rounds)
{
    return [
        uniq map {
            join '',
                map { $_->{clip} }
                @$_
        } @rounds
    ];
}

# Whether each round keeps to one region, which is that of its place in a pattern.
sub follows ($pattern, @rounds)
{
    my @astray = grep { $_->{region} != substr $pattern, int($_->{began}) % length $pattern, 1 }
        map { @$_ } @rounds;

    return @rounds >= 3 && !@astray;
}

my %rounds;
for my $name (sort keys %arrays)
{
    is_deeply(
        [$arrays{$name}{decoded}->()->@{qw(errors hashes)}],
        [[], $source],
        "$name gives every frame"
    );
    is($arrays{$name}{viewers}->()->{short_streams}, 0, 'and whole streams to the others');
    $rounds{$name} = [full_rounds($name)];
}

is_deeply(orders_in($rounds{simple}->@*), ['416325'],
    'simple reads streams in the order they came');
is_deeply(orders_in($rounds{gss}->@*), ['246531'], 'GSS sweeps up one group and down the next');
ok(follows('012210', $rounds{rebeca}->@*), 'REBECA zigzags over the regions');
is_deeply(orders_in($rounds{rebeca}->@*), ['416325'], 'and keeps the slots within each');
ok(follows('012', $rounds{oreo}->@*), 'OREO goes round the regions');
is_deeply(orders_in($rounds{oreo}->@*), ['416325'], 'and keeps the slots within each');
ok(follows('01', $rounds{oreo_gss}->@*), 'OREO+GSS goes round the regions');
is_deeply(orders_in($rounds{oreo_gss}->@*), ['246531'], 'and sweeps its groups within each');

# A busy host can make a read late, but not early.
for my $name (sort keys %arrays)
{
    my @reads = reads_of($name);
    my $subcycle = 1 / ($arrays{$name}{groups} // 8);
    my @waits;

    for my $request ($arrays{$name}{requests}->@*)
    {
        push @waits,
            $request->{starts} - (first { $request->{clip} =~ /$_->{clip}$/ } @reads)->{began};
    }
    is_deeply([grep { $_ > $subcycle + 0.001 || $_ < -0.5 } @waits],
        [], "under $name a stream is quoted the end of the subcycle that first reads it");
}

done_testing();
