# The requests of Lijding, Jansen and Mullender, §6: audio, video and data by Zipf's law, behind a
# warm LRU cache of a tenth of the jukebox. The paper gives no sizes and no skew; these are ours.
package Reel::JukeboxLoad;

use v5.36;

use Exporter 'import';
use List::Util qw(min reductions shuffle);

our @EXPORT = qw(draw_load);

my $DISCS = 720;
my $SKEW = 0.95;
my $WARMING_REQUESTS = 10_000;
my $UNIT_SECONDS = 60;

# Each kind fills a third of the discs, with files from half of "bytes" to all of it. A request is
# for up to "most" files of one kind. Those with a rate play one after another.
my %SHARED = (
    audio => { bytes => 53e6, rate => 1_411_200, most => 4 },
    data => { bytes => 20e6, most => 3 }
);
my %JUKEBOXES = (
    cd => { capacity => 650e6, video => { bytes => 325e6, rate => 1.5e6, most => 1 } },
    dvd => { capacity => 4700e6, video => { bytes => 1175e6, rate => 6e6, most => 1 } }
);

# The files are in order of popularity.
sub stock ($kind, $capacity, @discs)
{
    my @files;

    for my $disc (@discs)
    {
        push @files,
            {
            disc => $disc,
            start => $_ * $kind->{bytes},
            size => int((1 + rand) * $kind->{bytes} / 2)
            }
            for 0 .. int($capacity / $kind->{bytes}) - 1;
    }
    return {
        %$kind,
        files => [shuffle @files],
        borders => [reductions { $a + $b } map { $_**-$SKEW } 1 .. @files]
    };
}

sub draw_file ($stock)
{
    my $drawn = rand $stock->{borders}[-1];
    my ($low, $high) = (0, $stock->{borders}->$#*);

    while ($low < $high)
    {
        my $middle = ($low + $high) >> 1;

        if ($stock->{borders}[$middle] < $drawn) { $low = $middle + 1 }
        else { $high = $middle }
    }
    return $stock->{files}[$low];
}

# Returns a function that uses a file, and says whether it was there.
sub cache_of ($room)
{
    my @uses;

    return sub ($file) {
        my $is_hit = $file->{uses}++ > 0;

        push @uses, $file;
        $room -= $file->{size} unless $is_hit;
        while ($room < 0)
        {
            my $oldest = shift @uses;

            $room += $oldest->{size} if --$oldest->{uses} == 0;
        }
        return $is_hit;
    };
}

# Each is [due in seconds, disc, first byte, size].
sub units_of ($file, $rate, $due)
{
    my $step = $rate ? $rate / 8 * $UNIT_SECONDS : $file->{size};

    return map {
        [
            $due + $_ * $UNIT_SECONDS,
            $file->{disc},
            $file->{start} + $_ * $step,
            min($step, $file->{size} - $_ * $step)
        ]
    } 0 .. int(($file->{size} - 1) / $step);
}

# Returns the requests that the cache passes on, each with a "time" at one request a second and its
# "units", and the fraction of files that were hits.
sub draw_load ($model, $count, $seed)
{
    srand $seed;

    my $jukebox = $JUKEBOXES{$model};
    my @discs = shuffle 0 .. $DISCS - 1;
    my @stocks = map { stock($_, $jukebox->{capacity}, splice @discs, 0, $DISCS / 3) }
        @SHARED{qw(audio data)}, $jukebox->{video};
    my $cache = cache_of($DISCS * $jukebox->{capacity} / 10);
    my ($time, $files, $hits, @requests) = (0, 0, 0);

    for my $number (-$WARMING_REQUESTS .. $count - 1)
    {
        my $stock = $stocks[rand @stocks];
        my ($due, @units) = (0);

        for my $file (map { draw_file($stock) } 0 .. rand $stock->{most})
        {
            my $is_hit = $cache->($file);

            next if $number < 0;
            $files++;
            $hits += $is_hit;
            push @units, units_of($file, $stock->{rate}, $due) unless $is_hit;
            $due += $file->{size} * 8 / $stock->{rate} if $stock->{rate};
        }
        $time -= log(1 - rand) if $number >= 0;
        push @requests, { time => $time, units => \@units } if @units;
    }
    return (\@requests, $hits / $files);
}

1;
