# Every sample file ingests, and plays over HTTP with as many frames as its source has.
use v5.36;

use File::Basename qw(basename);
use List::Util qw(sum);
use PostgreSQL::Test::Utils qw(append_to_file slurp_file);
use Reel::Server;
use Reel::Test;
use Reel::Viewer;
use Test::More;

my @files = grep { !m{/(?:LICENSE|README\.md)$} } glob shared_media() . '/*';

# The table there gives ffprobe's count for each file that has video.
my %frames_in = slurp_file(shared_media() . '/README.md') =~ /^\| (\S+) \| (\d+) \|/mg;
my $db = connect_to(start_node('reel.grace_time' => '2 min'));

# The seconds of sound that ffmpeg decodes.
sub sound_in ($path)
{
    open my $samples, '-|', qw(ffmpeg -nostdin -v fatal -i), $path, qw(-vn -ac 1 -ar 8000 -f u8 -)
        or die $!;
    return sum(map { length } <$samples>) / 8000;
}

ok(scalar %frames_in, 'the frame counts are known');
add_disk($db) for 1 .. 2;
$db->do('SET client_min_messages = error');
ingest($db, $_, basename $_) for @files;

# One that waits its turn to be read fits into its socket meanwhile, or else just pauses.
my %viewers = map { $_ => watch(request($db, basename $_)->{url}) } @files;
my %received = map { $_ => new_folder() . '/received.ts' } @files;
append_to_file($received{$_}, $viewers{$_}->take->body) for @files;

for my $file (@files)
{
    my $name = basename $file;

    if (my $frames = $frames_in{$name})
    {
        my $played = frame_hashes($received{$file});
        is_deeply([scalar $played->{hashes}->@*, $played->{errors}->@*],
            [$frames], "$name gives $frames frames");
    }
    else
    {
        cmp_ok(abs(sound_in($received{$file}) - sound_in($file)),
            '<', 0.1, "$name gives all its sound");
    }
}

done_testing();
