# The embedded jukebox of "make run", and a clip that is nowhere else.
package Reel::Demo::Jukebox;

use v5.36;

use Exporter 'import';
use Reel::Demo::Media;
use Time::HiRes qw(sleep);

our @EXPORT = qw(clip_on_tape set_up_jukebox);

use constant { CLIP => 'from-tape', SECONDS => 10 };

# One statement, so that an interrupted run leaves all of it or none.
use constant ADD => <<~'SQL';
    SELECT reel.archive(clip.name, jukebox.name)
    FROM reel.add_jukebox('demo', ?, model => 'demo', media => 2, disk_array => 'main', share => 0.1)
             AS jukebox,
         reel.ingest(?, ?, disk_array => jukebox.disk_array) AS clip
    SQL

sub add_jukebox ($cluster)
{
    my $sample = $cluster->home . '/' . CLIP . '.mp4';

    say 'Archiving a clip in an embedded jukebox';
    make_sample($sample, 'testsrc', 660, SECONDS);
    $cluster->attempt('No jukebox',
        sub { $cluster->query(ADD, $cluster->folder('jukebox'), $sample, CLIP) });
    unlink $sample;
}

# A jukebox that cannot be reached keeps its copies queued, and must not hold up the rest.
sub await_copy ($cluster)
{
    for (1 .. 300)
    {
        return
            unless $cluster->query(
            q{SELECT 1 FROM reel.catalog WHERE clip = ? AND status = 'queued'}, CLIP);
        sleep 0.1;
    }
}

sub set_up_jukebox ($cluster)
{
    return unless $cluster->query('SELECT 1 FROM reel.disks');
    add_jukebox($cluster) unless $cluster->query('SELECT 1 FROM reel.jukeboxes');
    await_copy($cluster);
    $cluster->query(<<~'SQL', CLIP);
        SELECT reel.evict(clip) FROM reel.cache WHERE clip = ? AND is_original AND kept_because IS NULL
        SQL
}

# Its name as an SQL literal, or nothing if it has no copy.
sub clip_on_tape ($cluster)
{
    return map { $_->{literal} } $cluster->query(<<~'SQL', CLIP);
        SELECT DISTINCT quote_literal(clip) AS literal FROM reel.catalog
        WHERE clip = ? AND status = 'good'
        SQL
}

1;
