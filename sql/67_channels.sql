
-- Linear channels. storage/rota.h says what is on when, and bgworker/streamer/channel.h how it is
-- played.

CREATE TABLE reel.channels (
    name text PRIMARY KEY CHECK (length(name) BETWEEN 1 AND 500),
    profile text NOT NULL DEFAULT '720p' REFERENCES reel.profiles,
    filler reel.part[],
    hls boolean NOT NULL DEFAULT true,
    destination text,
    id bigserial UNIQUE,
    private boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE reel.channels IS
    'Streams that never end. One is on air from the commit of its row.';
COMMENT ON COLUMN reel.channels.name IS 'What its items and the guide call it.';
COMMENT ON COLUMN reel.channels.profile IS 'The form that all it plays is converted to.';
COMMENT ON COLUMN reel.channels.filler IS 'Looped between items. NULL is black and silence.';
COMMENT ON COLUMN reel.channels.hls IS
    'Whether it is served as HLS too. Without that, it books far less memory.';
COMMENT ON COLUMN reel.channels.destination IS 'A udp:// or rtp:// address to send it to.';
COMMENT ON COLUMN reel.channels.id IS 'What its addresses and events call it.';
COMMENT ON COLUMN reel.channels.private IS 'Only an address from reel.sign opens it.';

ALTER TABLE reel.bookings
    ADD FOREIGN KEY (channel) REFERENCES reel.channels (id) ON DELETE CASCADE;

CREATE TABLE reel.channel_items (
    channel text NOT NULL REFERENCES reel.channels ON UPDATE CASCADE ON DELETE CASCADE,
    starts_at timestamptz NOT NULL,
    parts reel.part[] NOT NULL,
    looped boolean NOT NULL DEFAULT false,
    until timestamptz,
    title text,
    description text,
    rating text,
    during tstzrange NOT NULL,
    id bigserial PRIMARY KEY
);
CREATE INDEX ON reel.channel_items (channel, starts_at);
COMMENT ON TABLE reel.channel_items IS
    'Playlists with their times. An edit takes effect at commit.';
COMMENT ON COLUMN reel.channel_items.channel IS 'The channel that plays it.';
COMMENT ON COLUMN reel.channel_items.starts_at IS 'When it begins.';
COMMENT ON COLUMN reel.channel_items.parts IS 'What it plays, in order.';
COMMENT ON COLUMN reel.channel_items.looped IS 'Whether it begins again each time that it ends.';
COMMENT ON COLUMN reel.channel_items.until IS 'When it is cut off, if it has not ended by then.';
COMMENT ON COLUMN reel.channel_items.title IS 'For the guide. NULL is that of its first clip.';
COMMENT ON COLUMN reel.channel_items.description IS 'For the guide.';
COMMENT ON COLUMN reel.channel_items.rating IS 'For the guide.';
COMMENT ON COLUMN reel.channel_items.during IS 'When it is on, worked out from the other columns.';
COMMENT ON COLUMN reel.channel_items.id IS 'What reel.as_run and events call it.';

CREATE TABLE reel.as_run (
    channel text,
    started_at timestamptz NOT NULL,
    ended_at timestamptz,
    clip text,
    item bigint,
    channel_id bigint NOT NULL,
    PRIMARY KEY (channel_id, started_at)
);
COMMENT ON TABLE reel.as_run IS 'The parts that channels really played. Between them was black.';
COMMENT ON COLUMN reel.as_run.channel IS 'The name that the channel had then.';
COMMENT ON COLUMN reel.as_run.started_at IS 'When the part began.';
COMMENT ON COLUMN reel.as_run.ended_at IS
    'NULL while it plays, or if the streamer stopped meanwhile.';
COMMENT ON COLUMN reel.as_run.clip IS 'The name that its clip had then.';
COMMENT ON COLUMN reel.as_run.item IS 'The id of its item. NULL for filler.';
COMMENT ON COLUMN reel.as_run.channel_id IS 'The id of the channel.';

CREATE VIEW reel.channel_addresses AS
SELECT name AS channel, reel.base_url() || '/channels/' || id || '.ts' AS url,
       CASE WHEN hls THEN reel.base_url() || '/channels/' || id || '.m3u8' END AS hls_url
FROM reel.channels;
COMMENT ON VIEW reel.channel_addresses IS 'Where to watch each channel, for as long as it exists.';
COMMENT ON COLUMN reel.channel_addresses.channel IS 'The channel that they lead to.';
COMMENT ON COLUMN reel.channel_addresses.url IS 'Where to watch it as MPEG-TS.';
COMMENT ON COLUMN reel.channel_addresses.hls_url IS
    'Where to watch it as HLS. NULL if the channel has none.';

-- A segment ends at the first keyframe after 1.8 s, and takes on a remainder of under 1 s.
CREATE FUNCTION reel.longest_segment(profile text) RETURNS interval STABLE STRICT LANGUAGE sql
    RETURN (SELECT interval '2.8 s' + p.keyframe_interval
            FROM reel.profiles AS p WHERE p.name = profile);
COMMENT ON FUNCTION reel.longest_segment IS 'What no HLS segment of a profile is longer than.';

CREATE FUNCTION reel.hls_window(longest_segment interval) RETURNS int
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_hls_window';
COMMENT ON FUNCTION reel.hls_window IS 'The rounds for which a live stream keeps what it has sent.';

CREATE FUNCTION reel.channel_window(channel reel.channels) RETURNS int STABLE LANGUAGE sql
    RETURN CASE WHEN channel.hls THEN reel.hls_window(reel.longest_segment(channel.profile))
                ELSE 2 END;
COMMENT ON FUNCTION reel.channel_window IS
    'How long a channel keeps a unit for HLS or slow viewers.';

CREATE FUNCTION reel.check_playlist(place text, parts reel.part[], profile text) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    IF coalesce(cardinality(parts), 0) = 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a playlist must have at least one part',
            HINT = 'Check that the query which makes the parts finds a clip.';
    END IF;
    PERFORM FROM reel.resolve(parts, profile);
EXCEPTION WHEN data_exception OR undefined_object OR program_limit_exceeded THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RAISE USING ERRCODE = SQLSTATE, MESSAGE = place || ': ' || SQLERRM, HINT = hint;
END
$$;
COMMENT ON FUNCTION reel.check_playlist IS
    'Orders the renditions of a playlist, or raises an error that names its place and the part.';

CREATE FUNCTION reel.check_item() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    profile text := (SELECT c.profile FROM reel.channels AS c WHERE c.name = NEW.channel);
    place text := format('item %s of channel "%s"%s', NEW.id, NEW.channel, ' at ' || NEW.starts_at);
    length interval;
BEGIN
    IF reel.is_being_restored() THEN
        RETURN NEW;
    END IF;
    PERFORM reel.require_value('the channel of item ' || NEW.id, NEW.channel),
            reel.require_value('starts_at of ' || place, NEW.starts_at),
            reel.require_value('parts of ' || place, NEW.parts),
            reel.require_value('looped of ' || place, NEW.looped);
    IF profile IS NULL THEN
        RAISE foreign_key_violation USING
            MESSAGE = format('channel "%s" does not exist', NEW.channel),
            HINT = 'Add it to reel.channels first.';
    ELSIF NEW.starts_at NOT BETWEEN '1971-01-01' AND '2200-01-01'
          OR NEW.until <= NEW.starts_at THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s cannot run %s', place, coalesce('until ' || NEW.until, 'then')),
            HINT = 'Give a start from 1971 to 2199, and leave until NULL or make it later.';
    END IF;
    PERFORM reel.check_playlist(place, NEW.parts, profile);

    -- The times as the user sees them, which a rendition may differ from by a frame.
    length := (SELECT sum(c.stop - c.start)
               FROM unnest(NEW.parts) AS p, reel.cut(p.clip, p.start, p.stop) AS c);
    NEW.during := tstzrange(NEW.starts_at, least(
        NEW.until,
        CASE WHEN NEW.looped THEN 'infinity'
             ELSE NEW.starts_at + make_interval(secs => extract(epoch FROM length)) END));
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.check_item IS
    'Checks the parts of an item, orders their renditions and times it.';

CREATE TRIGGER check_item BEFORE INSERT OR UPDATE OF starts_at, parts, looped, until, during
    ON reel.channel_items FOR EACH ROW EXECUTE FUNCTION reel.check_item();

CREATE FUNCTION reel.check_overlaps(channel_name text) RETURNS void STABLE LANGUAGE plpgsql AS $$
DECLARE
    clash record;
BEGIN
    SELECT * INTO clash
    FROM (SELECT i.id, i.starts_at, (i.parts[1]).clip, lag(i.id) OVER in_order AS other_id,
                 lag((i.parts[1]).clip) OVER in_order AS other_clip,
                 lag(upper(i.during)) OVER in_order AS other_end
          FROM reel.channel_items AS i WHERE i.channel = channel_name
          WINDOW in_order AS (ORDER BY i.starts_at, i.id)) AS pairs
    WHERE other_end > starts_at LIMIT 1;
    IF FOUND THEN
        RAISE exclusion_violation USING
            MESSAGE = format('item %s ("%s") of channel "%s" overlaps item %s ("%s")',
                             clash.id, clash.clip, channel_name, clash.other_id, clash.other_clip),
            DETAIL = format('It starts at %s, and that one runs until %s.',
                            clash.starts_at, clash.other_end),
            HINT = 'Start it later, or set until on the earlier item.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_overlaps IS 'Refuses items of a channel that would be on at once.';

-- This runs with the ledger in hand, so items that are as they were are not resolved again.
-- The item that ended last stays in, as the filler after it counts from its end.
CREATE FUNCTION reel.write_channel_parts(channel reel.channels, booking_id bigint) RETURNS void
    LANGUAGE sql AS $$
    WITH playlists AS MATERIALIZED (
        SELECT l.*, hashtextextended((l.parts, $1.profile)::text, 0) AS hash
        FROM (SELECT NULL, timestamptz '-infinity', $1.filler WHERE $1.filler IS NOT NULL
              UNION ALL
              SELECT i.id, i.starts_at, i.parts FROM reel.channel_items AS i
              WHERE i.channel = $1.name
                AND upper(i.during) > reel.now()) AS l (item, starts_at, parts)),
    old AS (DELETE FROM reel.booking_parts WHERE booking = booking_id RETURNING *),
    settled AS MATERIALIZED (
        SELECT item, playlist_hash AS hash FROM old WHERE item IS NOT NULL GROUP BY 1, 2
        HAVING every(coalesce(placement, 0) IN (SELECT id FROM reel.current_placements))),
    parts AS (
        SELECT l.starts_at, o.number, l.item, l.hash, o.clip, o.placement, o.first_keyframe,
               o.end_keyframe, o.length
        FROM playlists AS l JOIN settled USING (item, hash) JOIN old AS o USING (item)
        UNION ALL
        SELECT l.starts_at, r.number, l.item, l.hash, r.clip, reel.placement_of(r.rendition),
               r.first_keyframe, r.end_keyframe, r.stop - r.start
        FROM (SELECT * FROM playlists AS l
              WHERE NOT EXISTS (SELECT FROM settled AS s WHERE (s.item, s.hash) = (l.item, l.hash))
              OFFSET 0) AS l,
             reel.resolve(l.parts, $1.profile) AS r
        UNION ALL
        (SELECT i.starts_at, 1, i.id, NULL, NULL, NULL, NULL, NULL, NULL
         FROM reel.channel_items AS i
         WHERE i.channel = $1.name AND upper(i.during) <= reel.now()
         ORDER BY i.starts_at DESC LIMIT 1))
    INSERT INTO reel.booking_parts
    SELECT booking_id, row_number() OVER (ORDER BY starts_at, number), placement, first_keyframe,
           end_keyframe, item, clip, length, hash
    FROM parts
    -- Every old row must be gone before a new one takes its number.
    WHERE (SELECT count(*) FROM old) >= 0;

    -- A part with no rendition yet has no key that would hold its clip until this commits.
    SELECT FROM reel.clips
    WHERE id IN (SELECT clip FROM reel.booking_parts
                 WHERE booking = booking_id AND placement IS NULL)
    FOR KEY SHARE;
$$;
COMMENT ON FUNCTION reel.write_channel_parts IS
    'Looks up the placements of what a channel is to play.';

/*
 * A join can fall in any round, on any disk, so a channel books the same on each of its disks in
 * every round. Its pace is the units a round of its shortest part. Any part may be entered in the
 * middle, after an edit or a restart, and its read-ahead must then be taken up in two rounds.
 * Its memory covers the window at that pace, the rounds read ahead, and units on a stalled disk.
 *
 * What it has booked only grows, since what was read under the old plan is still playing.
 */
CREATE FUNCTION reel.channel_demands(channel reel.channels, booking reel.bookings,
                                     OUT reads int, OUT memory bigint, OUT peak_rate bigint,
                                     OUT demands reel.demand[])
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    blank bigint := (SELECT max(length(k.stream)) FROM reel.blanks AS k
                     WHERE k.profile = channel.profile);
    needs record;
BEGIN
    SELECT max((reel.rounds_in(aired.length)
                + CASE b.first_keyframe WHEN 0 THEN 0 ELSE p.read_ahead_units + 1 END)
               * extract(epoch FROM reel.round_length()) / extract(epoch FROM aired.length))
               AS pace,
           max(p.read_ahead_units + 3) AS entry, max(p.unit_memory) AS unit_memory,
           max(p.read_ahead_memory) AS read_ahead_memory, max(r.peak_rate) AS peak_rate
    INTO needs
    FROM reel.booking_parts AS b
    JOIN reel.placements AS p ON p.id = b.placement
    JOIN reel.renditions AS r ON r.id = p.rendition
    LEFT JOIN reel.channel_items AS i ON i.id = b.item,
    -- An item that is cut off plays whole groups of pictures, or nothing.
    LATERAL (SELECT least(b.length, greatest(
                 CASE WHEN isfinite(i.until) THEN i.until - i.starts_at ELSE b.length END,
                 (SELECT f.keyframe_interval FROM reel.profiles AS f WHERE f.name = r.profile))))
        AS aired (length)
    WHERE b.booking = (channel_demands.booking).id;

    reads := greatest(booking.reads, ceil(needs.pace), ceil(needs.entry / 2.0), 2);
    memory := greatest(booking.memory,
                       greatest(needs.unit_memory, blank + 32768)
                           * (ceil(reel.channel_window(channel) * greatest(needs.pace, 1))
                              + 7 * reads + 8)
                       + coalesce(needs.read_ahead_memory, 0));

    -- A round that holds a join may carry the keyframes of both parts.
    peak_rate := greatest(booking.peak_rate, needs.peak_rate * 3 / 2, blank * 16);

    WITH uses (resource, amount) AS (
        SELECT volume, reads * reel.read_ns(ARRAY[volume], max(p.largest_read))
        FROM reel.booking_parts AS b JOIN reel.placements AS p ON p.id = b.placement,
             unnest(p.volumes) AS volume
        WHERE b.booking = (channel_demands.booking).id GROUP BY volume
        UNION ALL
        VALUES (reel.memory_resource(), memory),
               (reel.network_resource(), peak_rate * (1 + num_nonnulls(channel.destination)))
        UNION ALL
        SELECT (r.demand).resources[1], (r.demand).amount
        FROM reel.reservations AS r WHERE r.booking = (channel_demands.booking).id)
    SELECT array_agg((ARRAY[resource], true, amount, booking.first_round, 1, NULL, 1, 1, 1)
                         ::reel.demand ORDER BY resource)
    INTO demands
    FROM (SELECT resource, max(amount) AS amount FROM uses GROUP BY resource) AS most;
END
$$;
COMMENT ON FUNCTION reel.channel_demands IS
    'What a channel takes to play the parts of its booking.';

-- Compiling its queries would hold the ledger for longer than running them does.
CREATE FUNCTION reel.book_channel(channel_id bigint) RETURNS void
    SET jit = off LANGUAGE plpgsql AS $$
DECLARE
    tuned reel.channels;
    booked reel.bookings;
    needs record;
    shortage text;
BEGIN
    PERFORM reel.lock_ledger();
    SELECT * INTO tuned FROM reel.channels WHERE id = channel_id FOR KEY SHARE;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    PERFORM reel.check_overlaps(tuned.name);

    INSERT INTO reel.bookings AS b (channel, first_round)
    VALUES (tuned.id, reel.first_bookable_round())
    ON CONFLICT (channel) DO UPDATE SET first_round = b.first_round RETURNING * INTO booked;
    PERFORM reel.write_channel_parts(tuned, booked.id);
    needs := reel.channel_demands(tuned, booked);
    UPDATE reel.bookings
    SET (reads, memory, peak_rate) = (needs.reads, needs.memory, needs.peak_rate)
    WHERE id = booked.id;
    IF needs.demands = ARRAY(SELECT demand FROM reel.reservations WHERE booking = booked.id
                             ORDER BY (demand).resources) THEN
        RETURN;
    END IF;

    DELETE FROM reel.reservations WHERE booking = booked.id;
    shortage := reel.standing_shortage(needs.demands);
    IF shortage IS NOT NULL THEN
        RAISE insufficient_resources USING
            MESSAGE = format('channel "%s" cannot be promised: %s', tuned.name, shortage),
            HINT = 'Make room, or give it a smaller profile, longer parts or no HLS.';
    END IF;
    INSERT INTO reel.reservations (booking, demand)
    SELECT booked.id, demand FROM unnest(needs.demands) AS demand;
END
$$;
COMMENT ON FUNCTION reel.book_channel IS
    'Brings a channel''s booking up to date, or raises an error.';
