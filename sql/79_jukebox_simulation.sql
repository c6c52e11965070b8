
-- The timing model of a jukebox, stored or ready-made, for bgworker/jukebox/figures.h.

CREATE FUNCTION reel.jukebox_figures(jukebox bigint, model text)
    RETURNS TABLE (shelves int, medium_capacity bigint, wraps int, rewinds boolean)
    STABLE LANGUAGE sql AS $$
    SELECT j.shelves, j.medium_capacity, j.wraps, j.rewinds FROM reel.jukeboxes AS j
    WHERE j.id = $1 AND $2 IS NULL
    UNION ALL
    SELECT m.shelves, m.medium_capacity, m.wraps, m.rewinds FROM reel.jukebox_models AS m
    WHERE m.name = $2
$$;
COMMENT ON FUNCTION reel.jukebox_figures IS 'The shelves and media of a jukebox, or of a model.';

CREATE FUNCTION reel.robot_figures(jukebox bigint, model text)
    RETURNS TABLE (robot int, drive_bits bigint, move_us bigint, travel_us bigint, loads boolean,
                   unloads boolean)
    STABLE LANGUAGE sql AS $$
    SELECT r.robot,
           CASE WHEN r.drives IS NULL THEN -1
                ELSE (SELECT bit_or(1::bigint << d) FROM unnest(r.drives) AS d) END,
           reel.microseconds(r.move_time), reel.microseconds(r.travel_time), r.loads, r.unloads
    FROM reel.robots AS r WHERE r.jukebox = $1 AND $2 IS NULL
    UNION ALL
    SELECT 0, -1, reel.microseconds(m.move_time), reel.microseconds(m.travel_time), true, true
    FROM reel.jukebox_models AS m WHERE m.name = $2
$$;
COMMENT ON FUNCTION reel.robot_figures IS 'The robots of a jukebox, or of a model.';

CREATE FUNCTION reel.drive_figures(jukebox bigint, model text)
    RETURNS TABLE (drive int, rate bigint, outer_rate bigint, rate_limit bigint, mount_us bigint,
                   eject_us bigint, locate_us bigint, stroke_us bigint, writes boolean,
                   usable boolean)
    STABLE LANGUAGE sql AS $$
    SELECT d.drive, d.rate, d.outer_rate, d.rate_limit, d.mount_us, d.eject_us, d.locate_us,
           d.stroke_us, d.writes, d.usable
    FROM reel.drive_specs AS d WHERE d.jukebox = $1 AND $2 IS NULL
    UNION ALL
    SELECT d.drive, d.rate, d.outer_rate, 0, reel.microseconds(d.mount_time),
           reel.microseconds(d.eject_time), reel.microseconds(d.locate_time),
           reel.microseconds(d.stroke_time), d.writes, true
    FROM reel.drive_models AS d WHERE d.model = $2
$$;
COMMENT ON FUNCTION reel.drive_figures IS 'The drives of a jukebox, or of a model.';

-- Promote-IT on the caller's own reads.

CREATE TYPE reel.media_read AS (
    request bigint,
    arrives interval,
    due interval, -- after the request's start
    medium int,
    start_byte bigint,
    size bigint
);
COMMENT ON TYPE reel.media_read IS 'One unit of a request to a jukebox.';
COMMENT ON COLUMN reel.media_read.request IS
    'Any number. The reads that have the same one are one request.';
COMMENT ON COLUMN reel.media_read.arrives IS 'When the request is made, from any origin.';
COMMENT ON COLUMN reel.media_read.due IS
    'How long after the request''s start it must have been read.';
COMMENT ON COLUMN reel.media_read.medium IS
    'The number of the medium, which is also that of its shelf.';
COMMENT ON COLUMN reel.media_read.start_byte IS 'Where on the medium it begins.';
COMMENT ON COLUMN reel.media_read.size IS 'In bytes.';

-- There is one function, as an overload that took a name would capture a literal array of rates.
CREATE FUNCTION reel.simulate_jukebox(reads reel.media_read[], drive_rates bigint[] DEFAULT NULL,
                                      load_time interval DEFAULT NULL,
                                      unload_time interval DEFAULT NULL,
                                      strategy text DEFAULT 'auto', deadline interval DEFAULT NULL,
                                      confirm_within interval DEFAULT NULL,
                                      jukebox text DEFAULT NULL, model text DEFAULT NULL)
    RETURNS TABLE (stage text, medium int, drive int, begins interval, ends interval,
                   request bigint, start_byte bigint, size bigint, promised interval, robot int)
    STABLE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_simulate_jukebox';
COMMENT ON FUNCTION reel.simulate_jukebox IS
    'The tasks that a jukebox would do for some requests, in the order in which they begin.';
