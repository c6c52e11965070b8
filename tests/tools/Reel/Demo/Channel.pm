# The channel and the presentation of "make run", both spliced from a few short clips.
package Reel::Demo::Channel;

use v5.36;

use Exporter 'import';
use Reel::Demo::Media;

our @EXPORT = qw(request_presentation set_up_channel);

use constant { CHANNEL => 'Lobby', PROFILE => '360p', TEST_CARD_SECONDS => 10 };

# Each is converted whole, which for a film would take too long.
use constant SHORT_CLIPS => <<~'SQL';
    SELECT name FROM reel.clips
    WHERE video_codec IS NOT NULL AND length BETWEEN '2 s' AND '1 min'
      AND name IN (SELECT clip FROM reel.programs)
    ORDER BY name LIMIT 3
    SQL

use constant ADD_CHANNEL => <<~'SQL';
    INSERT INTO reel.channels (name, profile, filler)
    SELECT ?, ?, array_agg(reel.cut(name, '0 s', least('10 s', length)) ORDER BY name)
    FROM reel.clips WHERE name = ANY (?)
    SQL

# For the next hour, one of the filler's clips is shown whole each minute.
use constant ADD_ITEMS => <<~'SQL';
    INSERT INTO reel.channel_items (channel, starts_at, parts)
    SELECT name, date_trunc('minute', reel.now()) + minute * interval '1 min',
           ARRAY[reel.cut((filler[1 + minute % cardinality(filler)]).clip)]
    FROM reel.channels, generate_series(0, 60) AS minute WHERE name = ?
    SQL

sub short_clips ($cluster)
{
    my $card = $cluster->home . '/test-card.mp4';

    unless ($cluster->query(SHORT_CLIPS))
    {
        make_sample($card, 'smptebars', 440, TEST_CARD_SECONDS);
        load_files($cluster, $card);
        unlink $card;
    }
    return map { $_->{name} } $cluster->query(SHORT_CLIPS);
}

sub add_channel ($cluster)
{
    my @clips = short_clips($cluster);

    say 'Making a channel';
    $cluster->query('SELECT reel.make_rendition(?, ?)', $_, PROFILE) for @clips;
    $cluster->query(ADD_CHANNEL, CHANNEL, PROFILE, \@clips);
}

sub set_up_channel ($cluster)
{
    return unless $cluster->query('SELECT 1 FROM reel.programs');
    $cluster->attempt(
        'No channel',
        sub {
            add_channel($cluster)
                unless $cluster->query('SELECT 1 FROM reel.channels WHERE name = ?', CHANNEL);
            $cluster->query(ADD_ITEMS, CHANNEL)
                unless $cluster->query(<<~'SQL', CHANNEL);
                    SELECT 1 FROM reel.channel_items
                    WHERE channel = ? AND upper(during) > date_trunc('minute', reel.now())
                    SQL
        }
    );
}

# The request for the channel's filler, which waits an hour for its viewer; or nothing.
sub request_presentation ($cluster)
{
    $cluster->query(q{SET reel.grace_time = '1 h'});
    $cluster->query(<<~'SQL');
        SELECT reel.cancel(id) FROM reel.requests
        WHERE grace_time = '1 h' AND parts IS NOT NULL AND status IN ('accepted', 'playing')
        SQL
    return $cluster->query(<<~'SQL', CHANNEL);
        SELECT r.url, r.hls_url
        FROM reel.channels AS c, reel.request(c.filler, profile => c.profile) AS r
        WHERE c.name = ? AND c.filler IS NOT NULL AND r.url IS NOT NULL
        SQL
}

1;
