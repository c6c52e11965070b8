# reel.add_disk finds out what a disk costs, and errs on the safe side.
use v5.36;

use DBD::Pg qw(:async);
use List::Util qw(all min);
use Reel::Server;
use Reel::SlowDisk;
use Reel::Test;
use Test::More;

use constant { TRIES => 4, CYLINDERS => 1962, SMALLEST_READ_BITS => 8 * 4096 };

require_slow_disks();

my $node = start_node();

# Returns a function that waits for the measured model.
sub start_measuring ($capacity, %model)
{
    my $db = connect_to($node);
    my $call = $db->prepare(<<~'SQL', { pg_async => PG_ASYNC });
        SELECT (model).transfer_rate AS rate, extract(epoch FROM (model).seek) AS seek,
               extract(epoch FROM (model).latency) AS latency
        FROM reel.add_disk(?, ?)
        SQL

    $call->execute(Reel::SlowDisk->new(%model)->path, $capacity);
    return sub {
        $db->pg_result;
        return { $call->fetchall_arrayref({})->[0]->%* };
    };
}

# Of the smallest read, after a seek over some part of the disk.
sub cost ($model, $fraction)
{
    return $model->{latency} + $fraction * $model->{seek} + SMALLEST_READ_BITS / $model->{rate};
}

sub is_close ($found, $true)
{
    return all { $_ >= 1 && $_ <= 1.15 } $true->{rate} / $found->{rate},
        map { $found->{$_} / $true->{$_} } qw(seek latency);
}

# Eq. 2 of Ghandeharizadeh, Kim and Shahabi.
sub curve ($cylinders)
{
    return ($cylinders < 383 ? 3.24 + 0.4 * sqrt $cylinders : 8 + 0.008 * $cylinders) / 1000;
}

my %linear = (
    '4 MB' => { rate => 60_000_000, seek => 0.1, latency => 0.04 },
    '20 GB' => { rate => 80_000_000, seek => 0.024, latency => 0.0093 }
);
my %curved = (rate => 200_000_000, seek => 0, latency => 0.004);
my %measuring = map { $_ => start_measuring($_, $linear{$_}->%*) } keys %linear;
my $line = start_measuring('1 GB', %curved, cylinders => CYLINDERS)->();

cmp_ok(min(map { cost($line, $_ / CYLINDERS) - cost(\%curved, 0) - curve($_) } 1 .. CYLINDERS),
    '>=', 0, 'the measured line lies above a curved seek');

# A busy host makes a disk look slower than it is. That must be safe, but it cannot be exact.
for my $capacity (sort keys %linear)
{
    my $true = $linear{$capacity};
    my @found = $measuring{$capacity}->();

    push @found, start_measuring($capacity, %$true)->()
        until is_close($found[-1], $true) || @found == TRIES;
    note "$capacity: @$_{qw(rate seek latency)}" for @found;

    ok(is_close($found[-1], $true), "a disk of $capacity is measured within 15%");
    ok(
        (
            all
            {
                       $_->{rate} <= $true->{rate}
                    && cost($_, 0) >= cost($true, 0)
                    && cost($_, 1) >= cost($true, 1)
            } @found
        ),
        'and never as faster than it is'
    );
}

my $broken = Reel::SlowDisk->new;
my $db = connect_to($node);

$broken->command('fail');
fails_with(
    $db, 'a failing disk is not added',
    '58030',
    qr/could not make a volume/,
    q{SELECT reel.add_disk(?, '4 MB')},
    $broken->path
);
ok(!-e $broken->path . '/pg_reel.volume', 'and keeps no file');

done_testing();
