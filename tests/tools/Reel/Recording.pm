# Booking live recordings, sending to them as encoders do, and judging the clips that come of them.
package Reel::Recording;

use v5.36;

use Exporter 'import';
use IPC::Run;
use PostgreSQL::Test::Utils qw(slurp_file);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;

our @EXPORT = qw(begin_upload book events_of make_feed outcome_of_recording pictures_of send_live
    send_part upload_whole wait_until_begun);

# A small transport stream, with a keyframe every second: its path, bytes and frames' hashes.
sub make_feed ($seconds, %overrides)
{
    my $path = make_small_clip(
        name => 'feed.ts',
        seconds => $seconds,
        options => [qw(-c:a aac)],
        %overrides
    );

    return { path => $path, bytes => slurp_file($path), hashes => frame_hashes($path)->{hashes} };
}

# Takes the named arguments of reel.record, and returns its row.
sub book ($db, $name, %overrides)
{
    my %arguments = (rate => 400_000, length => '40 s', %overrides);
    my @names = sort keys %arguments;
    my $named = join '', map { ", $_ => ?" } @names;

    return $db->selectrow_hashref("SELECT * FROM reel.record(?$named)",
        undef, $name, @arguments{@names});
}

sub wait_until_begun ($db, $recording)
{
    wait_for($db, 'SELECT EXISTS (SELECT FROM reel.streams WHERE recording = ?)', $recording->{id});
}

# Has ffmpeg send a feed in real time, and returns its IPC::Run harness.
sub send_live ($feed, $address, @options)
{
    my $format = $address =~ /^rtp:/ ? 'rtp_mpegts' : 'mpegts';

    return IPC::Run::start(
        [
            qw(ffmpeg -nostdin -v quiet -re -i), $feed->{path},
            qw(-c copy -f), $format,
            @options, $address
        ],
        '<',
        '/dev/null'
    );
}

# A chunked upload on a bare socket, as a Reel::Viewer.
sub begin_upload ($url)
{
    return open_socket($url)
        ->put('PUT ' . path_of($url) . " HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n");
}

# No bytes end the upload.
sub send_part ($upload, $bytes)
{
    return $upload->put(sprintf "%x\r\n%s\r\n", length $bytes, $bytes);
}

sub upload_whole ($url, $bytes)
{
    my $length = length $bytes;

    return open_socket($url)
        ->put('PUT ' . path_of($url) . " HTTP/1.1\r\nContent-Length: $length\r\n\r\n$bytes");
}

# Waits for it to be over, and returns its status and any reason, as in "failed: why".
sub outcome_of_recording ($db, $recording)
{
    return wait_for($db, <<~'SQL', $recording->{id});
        SELECT concat_ws(': ', status, reason) FROM reel.recordings
        WHERE id = ? AND status <> 'converting' AND ended_at IS NOT NULL
        SQL
}

sub events_of ($db, $recording)
{
    wait_for($db, 'SELECT NOT EXISTS (SELECT FROM reel.unnumbered_events)');
    return join ' ', rows_of($db, <<~'SQL', $recording->{id})->@*;
        SELECT split_part(event, '.', 2) FROM reel.events
        WHERE id = ? AND event LIKE 'recording.%' ORDER BY seq
        SQL
}

# The hashes of the frames of a clip, as ffmpeg decodes them from an export.
sub pictures_of ($db, $clip)
{
    my $path = new_folder() . '/clip.ts';

    $db->do('SELECT reel.export(?, ?)', undef, $clip, $path);
    return frame_hashes($path)->{hashes};
}

1;
