# Judges a rendition by ISO/IEC 13818-1 and docs/formats.md, with none of the product's code.
package Reel::Rendition;

use v5.36;

use Exporter 'import';
use List::Util qw(any max min);
use PostgreSQL::Test::Utils qw(slurp_file);

our @EXPORT = qw(read_index rendition_faults);

use constant {
    PACKET => 188,
    HZ => 90_000,
    DELAY => 45_000,
    PMT_PID => 0x1000,
    PICTURE_PID => 0x100
};

my @ADTS_RATES =
    (96_000, 88_200, 64_000, 48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 12_000, 11_025, 8000);

# Times in the result are in seconds, and offsets in bytes. "points" ends with the end.
sub read_index ($path)
{
    my $bytes = slurp_file($path);
    my ($sound, $checksum, $picture_end, $sound_end, $ticks, $keyframes, $segments, $rest) =
        unpack 'x12 V Q< q< q< V V V a*', $bytes;
    my @pids = (0, PMT_PID, map { PICTURE_PID + $_ } 0 .. $sound);
    my $point_bytes = 21 + @pids;
    my @fields = unpack "V$ticks (a$point_bytes)@{[$keyframes + 1]} V$segments", $rest;
    my %index = (
        checksum => $checksum,
        picture_end => $picture_end / 1e6,
        sound_end => $sound_end / 1e6,
        ticks => [map { $_ * PACKET } splice @fields, 0, $ticks]
    );

    for (splice @fields, 0, $keyframes + 1)
    {
        my ($time, $shown, $packet, $flags, @counts) = unpack 'q< q< V C C*';

        push $index{points}->@*,
            {
            time => $time / 1e6,
            shown => $shown / 1e6,
            offset => $packet * PACKET,
            has_picture => $flags & 1,
            closed => $flags >> 1,
            counts => { map { $pids[$_] => $counts[$_] } keys @pids }
            };
    }

    my @starts = $index{points}->@[@fields, -1];

    $index{length} = $starts[-1]{time};
    $index{segments} = [
        map {
            {
                offset => $starts[$_]{offset},
                size => $starts[$_ + 1]{offset} - $starts[$_]{offset},
                length => $starts[$_ + 1]{time} - $starts[$_]{time}
            }
        } keys @fields
    ];
    return \%index;
}

# In cycles of the clock from the rendition's start.
sub timestamp ($bytes)
{
    my ($top, $middle, $bottom) = unpack 'C n n', $bytes;

    return (($top >> 1 & 7) << 30 | ($middle >> 1) << 15 | $bottom >> 1) - DELAY;
}

sub cycles ($seconds)
{
    return 0 + sprintf '%.0f', $seconds * HZ;
}

sub take_clock ($walk, $adaptation)
{
    my ($flags, $high, $low) = unpack 'C N C', $adaptation;

    return unless $flags & 0x10;
    my $clock = $high << 1 | $low >> 7;
    my $step = $clock - ($walk->{clock} // -1);

    $walk->{fault}->('the first PCR is not zero') if !defined $walk->{clock} && $clock != 0;
    $walk->{fault}->('PCRs do not rise, or are over 40 ms apart') if $step <= 0 || $step > 3600;
    $walk->{fault}->('the tables are over 500 ms apart') if $clock - $walk->{tables} > HZ / 2;
    $walk->{clock} = $clock;
}

sub take_payload ($walk, $pid, $starts, $payload, $offset)
{
    if ($starts)
    {
        my ($length, $flags, $header, $pts, $dts) = unpack 'x4 n x C C a5 a5', $payload;

        $walk->{open}{$pid} = {
            pid => $pid,
            offset => $offset,
            clock => $walk->{clock},
            pts => timestamp($pts),
            dts => timestamp($flags & 0x40 ? $dts : $pts),
            size => $length ? $length - 3 - $header : undef
        };
        push $walk->{pes}->@*, $walk->{open}{$pid};
        $payload = substr $payload, 9 + $header;
    }
    $walk->{open}{$pid}{data} .= $payload;
    $walk->{open}{$pid}{end} = $offset + PACKET;
}

# Checks the packets one by one, and returns the PES packets that they make up.
sub walk_packets ($stream, $index, $fault)
{
    my %point_at = map { $_->{offset} => $_ } $index->{points}->@*;
    my %counts = map { $_ => 0 } keys $index->{points}[0]{counts}->%*;
    my $walk = { fault => $fault, tables => 0 };

    for (my $offset = 0;; $offset += PACKET)
    {
        my $point = $point_at{$offset};

        $fault->('the index has wrong continuity counts')
            if $point && any { $counts{$_} != $point->{counts}{$_} } keys %counts;
        last if $offset >= length $stream;

        my ($sync, $word, $control, $rest) = unpack 'C n C a*', substr $stream, $offset, PACKET;
        my ($pid, $has_payload) = ($word & 0x1fff, $control >> 4 & 1);

        return $fault->('a packet has no sync byte, or a strange PID')
            if $sync != 0x47 || !exists $counts{$pid};
        $counts{$pid} = ($counts{$pid} + $has_payload) % 16;
        $fault->('continuity is broken') if ($control + 1) % 16 != $counts{$pid};
        $fault->('a keyframe does not begin with the PAT and the PMT')
            if $point && $pid != 0 || $point_at{ $offset - PACKET } && $pid != PMT_PID;
        if ($control & 0x20)
        {
            (my $adaptation, $rest) = unpack 'C/a a*', $rest;
            take_clock($walk, $adaptation) if length $adaptation;
        }
        $walk->{tables} = $walk->{clock} // 0 if $pid == 0;
        take_payload($walk, $pid, $word & 0x4000, $rest, $offset)
            if $has_payload && $pid != 0 && $pid != PMT_PID;
    }
    return $walk->{pes}->@*;
}

# When the last frame in a PES packet begins. Only ADTS is taken apart.
sub last_start ($pes)
{
    my ($at, $frames) = (0, 0);

    return $pes->{pts} if $pes->{data} !~ /^\xff[\xf1\xf9]/;
    while ($at < length $pes->{data})
    {
        $at += unpack("x$at x2 N", $pes->{data}) >> 5 & 0x1fff;
        $frames++;
    }
    return $pes->{pts} +
        ($frames - 1) * 1024 * HZ / $ADTS_RATES[unpack('x2 C', $pes->{data}) >> 2 & 15];
}

sub check_order ($packets, $fault)
{
    my %last;

    $fault->('the first DTS is not the fixed one') if min(map { $_->{dts} } @$packets) != 0;
    for my $pes (@$packets)
    {
        my $lead = ($pes->{dts} - ($pes->{clock} // -HZ)) / HZ;

        $fault->('a PES packet has the wrong length')
            if defined $pes->{size}
            ? $pes->{size} != length $pes->{data}
            : $pes->{pid} != PICTURE_PID;
        $fault->('decode times do not rise') if $pes->{dts} <= ($last{ $pes->{pid} } // -1);
        $fault->('a frame is shown before it is decoded') if $pes->{pts} < $pes->{dts};
        $fault->('a frame is far from its place in time') if $lead < -0.14 || $lead > 1.04;
        $last{ $pes->{pid} } = $pes->{dts};
    }
}

sub check_cut ($point, $packets, $fault)
{
    my @before = grep { $_->{offset} < $point->{offset} } @$packets;
    my @after = @$packets[@before .. $#$packets];
    my $shown = cycles($point->{shown});

    # Within a PES packet, a frame may be this far from where its source had it.
    my $seam = 0.003 * HZ;

    $fault->('a PES packet straddles a keyframe') if any { $_->{end} > $point->{offset} } @before;
    $fault->('a byte cut is not a time cut')
        if (any { $_->{last_start} >= $shown + $seam } @before)
        || any { $_->{pts} < $shown } @after;
    $fault->('a keyframe has no sequence header or parameter sets')
        if $point->{has_picture}
        && ($after[0]{pid} != PICTURE_PID
        || substr($after[0]{data}, 0, 16) !~ /\0\0\x01[\x27\x47\x67\x40\xb3]/);
}

sub check_ticks ($index, $packets, $fault)
{
    for my $pes (@$packets)
    {
        my $needed = $index->{ticks}[1 + $pes->{dts} / (HZ / 10)];
        my $too_soon = $index->{ticks}[max(0, $pes->{dts} / (HZ / 10) - 11)];

        $fault->('a frame lies after the tick that needs it') if $pes->{end} > ($needed // ~0);
        $fault->('a frame lies long before its tick') if $pes->{offset} < ($too_soon // 0);
    }
}

# What is wrong with a stream and its index, each kind of fault once.
sub rendition_faults ($path, $index)
{
    my $stream = slurp_file($path);
    my %faults;
    my $fault = sub ($text) { $faults{$text} = 1; return };
    my @packets = walk_packets($stream, $index, $fault) or return keys %faults;
    my @lengths = map { $_->{length} } $index->{segments}->@*;

    $_->{last_start} = last_start($_) for @packets;
    $fault->('the index has the wrong size') if $index->{points}[-1]{offset} != length $stream;
    $fault->('a segment is tiny') if @lengths > 1 && min(@lengths) < 1;
    $fault->('a segment is too long') if max(@lengths) > 15;
    check_order(\@packets, $fault);
    check_cut($_, \@packets, $fault) for $index->{points}->@*;
    check_ticks($index, \@packets, $fault);
    return keys %faults;
}

1;
