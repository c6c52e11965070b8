# A viewer on a bare socket, which can stop reading, hang up, or say what no player would.
package Reel::Viewer;

use v5.36;

use Carp qw(croak);
use Exporter 'import';
use IO::Select;
use PostgreSQL::Test::Utils qw(append_to_file);
use Reel::Test;
use Socket qw(AF_INET INADDR_LOOPBACK MSG_NOSIGNAL SOCK_STREAM SOL_SOCKET SO_RCVBUF inet_aton
    sockaddr_in);

our @EXPORT = qw(frames_in open_socket path_of watch);

use constant PATIENCE_SECONDS => 60;

sub path_of ($url)
{
    return $url =~ s{^http://[^/]+}{}r;
}

# Connects to an address's port on loopback. With a small buffer, the server soon feels a pause.
# Viewers that come from other loopback addresses are at other places, for all that it can tell.
sub open_socket ($url, $from = '127.0.0.1')
{
    my ($port) = $url =~ m{^http://(?:localhost|127\.0\.0\.1):(\d+)} or croak "$url is not local";

    socket my $socket, AF_INET, SOCK_STREAM, 0 or croak "no socket: $!";
    setsockopt $socket, SOL_SOCKET, SO_RCVBUF, 65_536;
    bind $socket, sockaddr_in(0, inet_aton($from)) or croak "could not bind to $from: $!";
    connect $socket, sockaddr_in($port, INADDR_LOOPBACK) or croak "could not connect to $url: $!";
    return bless { socket => $socket, received => '' }, __PACKAGE__;
}

# HTTP/1.0 has no chunks, so the body is the stream as it is.
sub watch ($url, @from)
{
    return open_socket($url, @from)->put('GET ' . path_of($url) . " HTTP/1.0\r\n\r\n");
}

# The result of frame_hashes for some bytes.
sub frames_in ($bytes, %options)
{
    my $path = new_folder() . '/received.ts';

    append_to_file($path, $bytes);
    return frame_hashes($path, %options);
}

sub put ($self, $bytes)
{
    send $self->{socket}, $bytes, MSG_NOSIGNAL;
    return $self;
}

# Reads until so many bytes have come in all, or else until the server closes the connection.
sub take ($self, $bytes = 1e9)
{
    while (length $self->{received} < $bytes)
    {
        IO::Select->new($self->{socket})->can_read(PATIENCE_SECONDS)
            or croak 'the server has been silent for ' . PATIENCE_SECONDS . ' s';
        sysread $self->{socket}, $self->{received}, 65_536, length $self->{received} or last;
    }
    return $self;
}

sub hang_up ($self)
{
    close $self->{socket};
    return $self;
}

sub received ($self) { return $self->{received} }
sub status ($self) { return ($self->{received} =~ m{\AHTTP/1\.\d (\d+)})[0] }
sub body ($self) { return (split /\r\n\r\n/, $self->{received}, 2)[1] // '' }

1;
