
-- /metrics, in Prometheus's text format. Anyone who reaches the port can read it, so it names no
-- clip, role or path, and nothing that is private. No query here reads history, which grows.

CREATE TYPE reel.sample AS (metric text, labels jsonb, value numeric);
COMMENT ON TYPE reel.sample IS 'A line of /metrics. The name lacks its prefix.';

CREATE VIEW reel.metric_meanings (metric, help) AS VALUES
    ('late_units_total', 'Units that missed their time, each of which may stall a viewer.'),
    ('late_rounds_total', 'Rounds that the streamer skipped, or began after they were due.'),
    ('late_writes_total', 'Writes of recordings that were late or failed.'),
    ('sent_bytes_total', 'Media sent to viewers and destinations.'),
    ('streams', 'Streams that are running.'),
    ('viewers', 'Viewers of running streams.'),
    ('program_viewers', 'Viewers of each public program that has a showing running.'),
    ('channel_viewers', 'Viewers of each public channel.'),
    ('refused_viewers_total', 'Viewers who were refused for want of bandwidth.'),
    ('dropped_viewers_total', 'Viewers who were cut off, as too slow or for want of bandwidth.'),
    ('connections', 'HTTP connections that are open.'),
    ('connections_limit', 'HTTP connections that may be open.'),
    ('refused_connections_total', 'HTTP connections that were refused at a limit.'),
    ('buffer_pool_bytes', 'Memory that streams may book.'),
    ('buffer_booked_bytes', 'Memory that is promised in this round.'),
    ('buffer_used_bytes', 'Memory that streams hold.'),
    ('network_limit_bytes', 'What streams may book to send in a second.'),
    ('network_booked_bytes', 'What is promised to be sent in this second.'),
    ('worker_up', 'Whether a worker is running.'),
    ('handover_lag_seconds', 'For how long a commit has been waiting to reach the streamer.'),
    ('clock_error_seconds', 'How far the system clock is ahead of the server''s.'),
    ('disk_up', 'Whether the streamer has the volume open.'),
    ('disk_slow', 'Whether its rounds take longer than its model allows.'),
    ('disk_bookable_seconds', 'Time in a round that can be promised.'),
    ('disk_booked_seconds', 'Time that is promised in this round.'),
    ('disk_used_seconds', 'Time that the booked work of the last round took.'),
    ('disk_overruns_total', 'Rounds whose reads ended after the round did.'),
    ('disk_reads_total', 'Contiguous reads for streams.'),
    ('disk_read_bytes_total', 'What has been read for streams.'),
    ('disk_capacity_bytes', 'What the volume can hold.'),
    ('disk_free_bytes', 'Space that nothing takes.'),
    ('events_total', 'Events that have been announced, such as request.rejected.'),
    ('requests', 'Requests that are open.'),
    ('jobs', 'Conversions and ingests that are queued or running.'),
    ('waiting_programs', 'Programs that wait for room to go on air.'),
    ('damaged_clips', 'Clips that cannot be read from end to end.'),
    ('jukebox_up', 'Whether the jukebox can be reached.'),
    ('jukebox_drives', 'Drives that are working, have failed, or are out of service.'),
    ('jukebox_media', 'Media, by what they hold.'),
    ('jukebox_queued_copies', 'Copies that are yet to be written.'),
    ('jukebox_staging_bytes', 'What is yet to be staged.'),
    ('standby', 'Whether this server is a standby.'),
    ('standby_connected', 'Whether it is receiving WAL from a primary.'),
    ('standby_lag_seconds', 'The age of the last commit replayed, while more is waiting.'),
    ('standby_lag_bytes', 'WAL that has been received and not replayed.'),
    ('standby_clips_to_fetch', 'Clips that it would lose if it were promoted now.');
COMMENT ON VIEW reel.metric_meanings IS 'Each metric. Those that end in _total are counters.';

CREATE FUNCTION reel.server_samples() RETURNS SETOF reel.sample LANGUAGE plpgsql AS $$
DECLARE
    streamer record := reel.streamer_status();
    host record := reel.host_facts();
    server reel.server;
BEGIN
    SELECT * INTO server FROM reel.server;
    RETURN QUERY VALUES
        ('late_units_total', NULL::jsonb, streamer.late_units::numeric),
        ('late_rounds_total', NULL, streamer.late_rounds),
        ('late_writes_total', NULL, streamer.late_writes),
        ('sent_bytes_total', NULL, streamer.bytes_sent),
        ('refused_viewers_total', NULL, streamer.refused_viewers),
        ('dropped_viewers_total', '{"reason": "slow"}', streamer.stragglers),
        ('dropped_viewers_total', '{"reason": "bandwidth"}', streamer.evicted_viewers),
        ('connections', NULL, streamer.connections),
        ('connections_limit', NULL, least(host.possible_connections, host.wanted_connections)),
        ('refused_connections_total', NULL, streamer.refused_connections),
        ('buffer_pool_bytes', NULL, server.buffer_pool),
        ('buffer_booked_bytes', NULL, server.memory_booked),
        ('buffer_used_bytes', NULL, server.memory_used),
        ('network_limit_bytes', NULL, server.network_rate / 8.0),
        ('network_booked_bytes', NULL, server.network_booked / 8.0),
        ('handover_lag_seconds', NULL, extract(epoch FROM streamer.handover_lag)),
        ('clock_error_seconds', NULL, extract(epoch FROM server.clock_error)),
        ('standby', NULL, pg_is_in_recovery()::int);
    RETURN QUERY
    SELECT 'worker_up', jsonb_build_object('worker', worker), is_running::int::numeric
    FROM reel.worker_status() WHERE is_due;
END
$$;
COMMENT ON FUNCTION reel.server_samples IS 'The metrics of the server as a whole.';

CREATE FUNCTION reel.stream_samples() RETURNS SETOF reel.sample LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    WITH running AS (
        SELECT program, channel, count(*) AS streams, sum(viewers) AS viewers,
               CASE WHEN request IS NOT NULL THEN 'request' WHEN program IS NOT NULL THEN 'showing'
                    WHEN channel IS NOT NULL THEN 'channel' ELSE 'recording' END AS kind
        FROM reel.stream_status() GROUP BY kind, program, channel)
    SELECT metric, jsonb_build_object('kind', kind), coalesce(sum(value), 0)
    FROM unnest('{request, showing, channel, recording}'::text[]) AS kind
    LEFT JOIN running USING (kind),
         LATERAL (VALUES ('streams', streams), ('viewers', viewers)) AS s (metric, value)
    GROUP BY metric, kind
    UNION ALL
    SELECT 'program_viewers', jsonb_build_object('program', g.name), r.viewers
    FROM running AS r JOIN reel.programs AS g ON g.id = r.program WHERE NOT g.private
    UNION ALL
    SELECT 'channel_viewers', jsonb_build_object('channel', n.name), r.viewers
    FROM running AS r JOIN reel.channels AS n ON n.id = r.channel WHERE NOT n.private;
END
$$;
COMMENT ON FUNCTION reel.stream_samples IS 'The metrics of streams and their viewers.';

CREATE FUNCTION reel.disk_samples() RETURNS SETOF reel.sample LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    WITH disks AS MATERIALIZED (SELECT * FROM reel.disks)
    SELECT metric, jsonb_build_object('disk_array', disk_array, 'disk', disk), value
    FROM disks, LATERAL (VALUES
        ('disk_up', (reads IS NOT NULL AND problem IS NULL)::int::numeric),
        ('disk_slow', (NOT keeps_to_model)::int),
        ('disk_bookable_seconds', extract(epoch FROM bookable)),
        ('disk_booked_seconds', extract(epoch FROM booked)),
        ('disk_used_seconds', extract(epoch FROM used)),
        ('disk_overruns_total', overruns),
        ('disk_reads_total', reads),
        ('disk_read_bytes_total', bytes_read),
        ('disk_capacity_bytes', capacity),
        ('disk_free_bytes', free)) AS s (metric, value);
END
$$;
COMMENT ON FUNCTION reel.disk_samples IS 'The metrics of each disk.';

-- Prometheus sees no increase in a counter that begins at one, so those to alert on begin at zero.
CREATE FUNCTION reel.work_samples() RETURNS SETOF reel.sample LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT 'events_total', jsonb_build_object('event', event), coalesce(c.count, 0)::numeric
    FROM unnest('{request.accepted, request.rejected, request.failed, recording.rejected,
                  recording.failed, channel.part_failed, job.failed, copy.failed,
                  clip.lost}'::text[]) AS event
    FULL JOIN reel.event_counts AS c USING (event)
    UNION ALL
    SELECT 'requests', jsonb_build_object('status', status), count(r.status)
    FROM unnest('{pending, accepted, playing}'::text[]) AS status
    LEFT JOIN (SELECT status FROM reel.requests
               WHERE status IN ('pending', 'accepted', 'playing')) AS r USING (status)
    GROUP BY status
    UNION ALL
    SELECT 'jobs', NULL, count(*) FROM reel.jobs WHERE ended_at IS NULL
    UNION ALL
    SELECT 'waiting_programs', NULL, count(*) FROM reel.waiting_list
    UNION ALL
    SELECT 'damaged_clips', NULL, count(DISTINCT clip) FROM reel.damage;
END
$$;
COMMENT ON FUNCTION reel.work_samples IS 'The metrics of what a primary has been asked to do.';

CREATE FUNCTION reel.jukebox_samples() RETURNS SETOF reel.sample LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT metric, jsonb_strip_nulls(jsonb_build_object('jukebox', j.name, 'state', s.state)), value
    FROM reel.jukeboxes AS j, LATERAL (
        SELECT 'jukebox_up', NULL, (j.problem IS NULL)::int::numeric
        UNION ALL
        SELECT 'jukebox_drives', state, count(d.drive)
        FROM unnest('{working, failed, out_of_service}'::text[]) AS state
        LEFT JOIN reel.drives AS d ON d.jukebox = j.id AND state = CASE
            WHEN NOT d.usable THEN 'out_of_service'
            WHEN d.problem IS NOT NULL THEN 'failed' ELSE 'working' END
        GROUP BY state
        UNION ALL
        SELECT 'jukebox_media', known, count(m.id)
        FROM unnest('{unknown, blank, ours, full, foreign}'::text[]) AS known
        LEFT JOIN reel.media AS m ON m.jukebox = j.id AND m.state = known AND m.shelf IS NOT NULL
        GROUP BY known
        UNION ALL
        SELECT 'jukebox_queued_copies', NULL, count(*)
        FROM reel.copies AS c WHERE c.jukebox = j.id AND c.status = 'queued'
        UNION ALL
        SELECT 'jukebox_staging_bytes', NULL, coalesce(sum(c.size - g.staged), 0)
        FROM reel.stagings AS g JOIN reel.copies AS c ON c.id = g.copy WHERE c.jukebox = j.id
    ) AS s (metric, state, value);
END
$$;
COMMENT ON FUNCTION reel.jukebox_samples IS 'The metrics of each jukebox.';

CREATE FUNCTION reel.standby_samples() RETURNS SETOF reel.sample LANGUAGE plpgsql AS $$
DECLARE
    waiting numeric := greatest(pg_last_wal_receive_lsn() - pg_last_wal_replay_lsn(), 0);
    age interval := reel.clock() + reel.clock_error() - pg_last_xact_replay_timestamp();
BEGIN
    RETURN QUERY VALUES
        ('standby_lag_bytes', NULL::jsonb, waiting),
        ('standby_lag_seconds', NULL,
         CASE waiting WHEN 0 THEN 0 ELSE greatest(extract(epoch FROM age), 0) END),
        ('standby_connected', NULL,
         (SELECT count(*) FROM pg_stat_wal_receiver WHERE status = 'streaming')),
        ('standby_clips_to_fetch', NULL, (SELECT count(*) FROM reel.clips_to_fetch()));
END
$$;
COMMENT ON FUNCTION reel.standby_samples IS 'The metrics of how far a standby is behind.';

-- The format has an escape for no control character but the line feed. The others are spelt out as
-- text, so that they cannot act on a terminal.
CREATE FUNCTION reel.label_value(value text) RETURNS text IMMUTABLE STRICT LANGUAGE plpgsql AS $$
DECLARE
    control text;
BEGIN
    FOR control IN SELECT m[1] FROM regexp_matches(value, '[\x01-\x09\x0b-\x1f\x7f]', 'g') AS m LOOP
        value := replace(value, control, '\x' || lpad(to_hex(ascii(control)), 2, '0'));
    END LOOP;
    RETURN '"' || replace(replace(replace(value, '\', '\\'), '"', '\"'), E'\n', '\n') || '"';
END
$$;
COMMENT ON FUNCTION reel.label_value IS 'Any text as the quoted value of a label.';

-- A standby leaves out what its tables only repeat of the primary's, so that sums hold.
CREATE FUNCTION reel.metrics() RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    RETURN (
        WITH samples AS (
            SELECT * FROM reel.server_samples()
            UNION ALL SELECT * FROM reel.stream_samples()
            UNION ALL SELECT * FROM reel.disk_samples()
            UNION ALL SELECT * FROM reel.work_samples() WHERE NOT pg_is_in_recovery()
            UNION ALL SELECT * FROM reel.jukebox_samples() WHERE NOT pg_is_in_recovery()
            UNION ALL SELECT * FROM reel.standby_samples() WHERE pg_is_in_recovery()),
        -- Two names may be spelt alike, and no series may stand twice.
        series AS (
            SELECT metric, spelt.labels, trim_scale(sum(value)) AS value
            FROM samples AS s, LATERAL (
                SELECT '{' || string_agg(key || '=' || reel.label_value(l.value), ',') || '}'
                FROM jsonb_each_text(s.labels) AS l) AS spelt (labels)
            WHERE value IS NOT NULL GROUP BY 1, 2),
        families AS (
            SELECT metric, string_agg(format(E'reel_%s%s %s\n', metric, labels, value),
                                      '' ORDER BY labels) AS lines
            FROM series GROUP BY metric)
        SELECT string_agg(
            format(E'# HELP reel_%1$s %2$s\n# TYPE reel_%1$s %3$s\n%4$s', metric, help,
                   CASE WHEN metric ~ '_total$' THEN 'counter' ELSE 'gauge' END, lines),
            '' ORDER BY metric)
        FROM families LEFT JOIN reel.metric_meanings USING (metric));
END
$$;
COMMENT ON FUNCTION reel.metrics IS 'What is served at /metrics.';

INSERT INTO reel.documents (path, content_type, maker, operator_only)
VALUES ('/metrics', 'text/plain; version=0.0.4; charset=utf-8', 'metrics', false);
