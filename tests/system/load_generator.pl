# The load generator passes a sound server, and names each fault of an unsound one.
use v5.36;

use IO::Socket::INET;
use POSIX qw(_exit);
use Reel::Test;
use Test::More;
use Time::HiRes qw(sleep time);

use constant { SECONDS => 4, PACKETS_A_SECOND => 25, VIEWERS => 2 };

# A packet with a payload and a PCR. The clock wraps around two seconds in.
sub packet ($number)
{
    my $pcr = (2**33 + 90_000 * $number / PACKETS_A_SECOND - 180_000) % 2**33;
    return pack 'C n C C C N n x176', 0x47, 0x100, 0x30 | $number % 16, 7, 0x10, $pcr >> 1,
        ($pcr & 1) << 15;
}

sub send_chunks ($socket, $bytes)
{
    # These chunks end in the middle of packets.
    printf {$socket} "%x\r\n%s\r\n", length, $_ for unpack '(a1000)*', $bytes;
}

sub send_file ($socket, $missing_bytes)
{
    my $bytes = join '', map { packet($_) } 0 .. SECONDS * PACKETS_A_SECOND - 1;

    printf {$socket} "HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%s",
        length($bytes) + $missing_bytes, $bytes;
}

# Sends a second of media once a second, but for the fault that the path names.
sub serve ($socket)
{
    my ($fault) = do { local $/ = "\r\n\r\n"; <$socket> }
        =~ m{^GET /(\w+)};
    my $start = time;

    return print {$socket} "HTTP/1.1 404 Not Found\r\n\r\n" if $fault eq 'missing';
    return send_file($socket, $fault eq 'cut_file') if $fault =~ /file/;
    print {$socket} "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
    for my $second (0 .. SECONDS - 1)
    {
        my @numbers = map { $second * PACKETS_A_SECOND + $_ } 0 .. PACKETS_A_SECOND - 1;

        if ($second == 2)
        {
            $start += 2 if $fault eq 'pause';
            shift @numbers if $fault eq 'loss';
            sleep 10 if $fault eq 'silence';
            return if $fault eq 'cut';
            last if $fault eq 'early_end';
        }
        my $wait = $start + $second - time;
        sleep $wait if $wait > 0 && $fault ne 'download';
        send_chunks($socket, join '', map { packet($_) } @numbers);
    }
    print {$socket} "0\r\n\r\n";
}

my @servers;

sub watch ($fault, @options)
{
    my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => VIEWERS)
        or die "could not listen: $@\n";

    for (1 .. VIEWERS)
    {
        push @servers, fork // die "could not fork: $!\n";
        next if $servers[-1];
        serve(scalar $listener->accept);
        _exit(0);
    }
    my $url = 'http://127.0.0.1:' . $listener->sockport . "/$fault";
    return start_viewers([$url], '-n', VIEWERS, '-t', 8, @options);
}

sub faults ($figures)
{
    return {
        map { $_ => $figures->{$_} }
        grep { $figures->{$_} } qw(content stalls continuity_errors short_streams)
    };
}

my %watching = (
    (map { $_ => watch($_) } qw(sound pause silence loss cut missing download file cut_file)),
    early_end => watch('early_end', '-e', SECONDS - 0.1),
    deep_buffer => watch('pause', '-b', 3)
);
my %seen = map { $_ => $watching{$_}->() } keys %watching;
kill 'KILL', @servers;

is_deeply(faults($seen{sound}), { content => 1 }, 'a sound server passes');
is($seen{sound}{bytes}, VIEWERS * SECONDS * PACKETS_A_SECOND * 188, 'every byte is counted');
is($seen{sound}{least_media_s}, SECONDS - 1 / PACKETS_A_SECOND,
    'the clock is followed as it wraps');
cmp_ok($seen{sound}{most_ahead_s}, '<', 1.5, 'a paced stream runs about a second ahead');
cmp_ok($seen{download}{most_ahead_s}, '>', SECONDS - 0.5, 'a download runs far ahead');

is_deeply(faults($seen{pause}), { stalls => VIEWERS }, 'a pause is one stall a viewer');
cmp_ok(abs($seen{pause}{worst_late_s} - 2), '<', 0.5, 'its length is the worst lateness');
is_deeply(faults($seen{deep_buffer}), { content => 1 }, 'a deeper buffer rides it out');
is_deeply(faults($seen{silence}), { stalls => VIEWERS }, 'silence to the end is a stall');
is_deeply(faults($seen{loss}), { continuity_errors => VIEWERS }, 'a lost packet is noticed');
is_deeply(faults($seen{$_}), { short_streams => VIEWERS }, "$_ is a short stream")
    for qw(cut early_end missing cut_file);
is_deeply(faults($seen{file}), { content => 1 }, 'a body may have a length instead of chunks');
is_deeply(
    [map { $seen{$_}{unbroken_streams} } qw(sound pause loss cut)],
    [VIEWERS, 0, 0, 0],
    'any fault breaks a stream'
);

# Were it let through, this address would still lead to this machine.
ok(!eval { start_viewers(['http://0.0.0.0:' . free_port() . '/'])->() },
    'only loopback is allowed');
like($@, qr/not a loopback address/, 'and the refusal says so');

done_testing();
