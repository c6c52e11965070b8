
-- What the jukebox worker reports of devices and media. Each report can be made twice.

CREATE FUNCTION reel.announce_medium(medium reel.media, event text) RETURNS void LANGUAGE sql
    RETURN reel.announce('medium.' || event, medium.id, jsonb_build_object(
        'medium', medium.barcode,
        'jukebox', (SELECT j.name FROM reel.jukeboxes AS j WHERE j.id = medium.jukebox)));
COMMENT ON FUNCTION reel.announce_medium IS 'Raises an event about a medium.';

CREATE FUNCTION reel.record_inventory(jukebox int, barcodes text[], shelves int[]) RETURNS void
    LANGUAGE sql AS $$
    WITH seen AS (
        SELECT barcode, min(shelf) AS shelf FROM unnest($2, $3) AS s (barcode, shelf)
        WHERE barcode <> '' GROUP BY barcode),
    added AS (
        INSERT INTO reel.media (jukebox, barcode, shelf, capacity)
        SELECT j.id, s.barcode, s.shelf, j.medium_capacity FROM seen AS s, reel.jukeboxes AS j
        WHERE j.id = $1 AND s.barcode NOT IN (SELECT m.barcode FROM reel.media AS m
                                              WHERE m.jukebox = $1)
        ORDER BY s.shelf),
    moved AS (
        UPDATE reel.media AS m SET shelf = s.shelf
        FROM reel.media AS was LEFT JOIN seen AS s USING (barcode)
        WHERE was.id = m.id AND m.jukebox = $1 AND m.shelf IS DISTINCT FROM s.shelf
        RETURNING m AS medium, was.shelf AS old_shelf)
    SELECT reel.announce_medium(medium, CASE WHEN old_shelf IS NULL THEN 'found' ELSE 'missing' END)
    FROM moved WHERE old_shelf IS NULL OR (medium).shelf IS NULL;

    UPDATE reel.jukeboxes AS j
    SET inventory_taken_at = reel.now(),
        shelves = greatest(j.shelves, (SELECT max(shelf) + 1 FROM unnest($3) AS shelf))
    WHERE j.id = $1;
$$;
COMMENT ON FUNCTION reel.record_inventory IS
    'For the jukebox worker: all the media that a jukebox holds. The others are missing.';

CREATE FUNCTION reel.record_medium(medium int, state text, identity uuid, capacity bigint,
                                   bytes_used bigint, scanned boolean DEFAULT false)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce_medium(m, CASE WHEN scanned AND m.is_to_be_catalogued THEN 'catalogued'
                                        ELSE $2 END)
    FROM reel.media AS m
    WHERE m.id = medium
      AND ((scanned AND m.is_to_be_catalogued) OR ($2 IN ('full', 'foreign') AND $2 <> m.state));

    UPDATE reel.media AS m
    SET state = coalesce($2, m.state), identity = coalesce($3, m.identity),
        capacity = coalesce($4, m.capacity), bytes_used = coalesce($5, m.bytes_used),
        is_to_be_catalogued = m.is_to_be_catalogued AND scanned IS NOT TRUE
    WHERE m.id = medium;
$$;
COMMENT ON FUNCTION reel.record_medium IS
    'For the jukebox worker: what it has learnt of a medium. NULL keeps a value.';

CREATE FUNCTION reel.media_to_scan(jukebox int) RETURNS TABLE (medium int, whole boolean)
    STABLE LANGUAGE sql AS $$
    SELECT m.id, m.is_to_be_catalogued FROM reel.media AS m
    WHERE m.jukebox = $1 AND m.shelf IS NOT NULL AND (m.state = 'unknown' OR m.is_to_be_catalogued)
    ORDER BY m.id
$$;
COMMENT ON FUNCTION reel.media_to_scan IS
    'For the jukebox worker: the media whose labels, or all of whose files, are to be read.';

CREATE FUNCTION reel.knows_its_media(jukebox int) RETURNS boolean STABLE LANGUAGE sql
    RETURN EXISTS (SELECT FROM reel.jukeboxes AS j
                   WHERE j.id = $1 AND inventory_taken_at IS NOT NULL)
       AND NOT EXISTS (SELECT FROM reel.media_to_scan(jukebox));
COMMENT ON FUNCTION reel.knows_its_media IS 'False while a medium with room may yet turn up.';

CREATE FUNCTION reel.record_drive(jukebox int, drive int, problem text) RETURNS void
    LANGUAGE sql AS $$
    SELECT reel.announce(CASE WHEN $3 IS NULL THEN 'drive.recovered' ELSE 'drive.failed' END, j.id,
                         jsonb_build_object('jukebox', j.name, 'drive', $2, 'reason', $3))
    FROM reel.drives AS d JOIN reel.jukeboxes AS j ON j.id = d.jukebox
    WHERE (d.jukebox, d.drive) = ($1, $2) AND num_nulls(d.problem, $3) = 1;

    UPDATE reel.drives AS d SET problem = $3
    WHERE (d.jukebox, d.drive) = ($1, $2) AND d.problem IS DISTINCT FROM $3;
$$;
COMMENT ON FUNCTION reel.record_drive IS
    'For the jukebox worker: why a drive has failed, or NULL once it works.';

CREATE FUNCTION reel.record_jukebox(jukebox int, problem text) RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce(CASE WHEN $2 IS NULL THEN 'jukebox.recovered' ELSE 'jukebox.failed' END,
                         j.id, jsonb_build_object('jukebox', j.name, 'reason', $2))
    FROM reel.jukeboxes AS j WHERE j.id = $1 AND num_nulls(j.problem, $2) = 1;

    UPDATE reel.jukeboxes AS j SET problem = $2 WHERE j.id = $1 AND j.problem IS DISTINCT FROM $2;
$$;
COMMENT ON FUNCTION reel.record_jukebox IS
    'For the jukebox worker: why a changer cannot be reached, or NULL once it can.';

CREATE TYPE reel.jukebox_task AS (
    stage text,
    medium int,
    drive int,
    robot int,
    begins_us bigint,
    ends_us bigint,
    staging bigint,
    running boolean,
    file_number int
);
COMMENT ON TYPE reel.jukebox_task IS 'One task of a schedule, as the jukebox worker reports it.';

CREATE UNLOGGED TABLE reel.jukebox_plans (
    jukebox int PRIMARY KEY,
    tasks reel.jukebox_task[],
    finished reel.jukebox_task[]
);
COMMENT ON TABLE reel.jukebox_plans IS 'The figures behind reel.jukebox_schedule.';
COMMENT ON COLUMN reel.jukebox_plans.finished IS 'The last tasks that ended well, for the console.';

CREATE FUNCTION reel.record_schedule(jukebox int, tasks reel.jukebox_task[],
                                     finished reel.jukebox_task[])
    RETURNS void LANGUAGE sql AS $$
    INSERT INTO reel.jukebox_plans SELECT id, $2, $3 FROM reel.jukeboxes WHERE id = $1
    ON CONFLICT (jukebox) DO UPDATE SET tasks = excluded.tasks, finished = excluded.finished
$$;
COMMENT ON FUNCTION reel.record_schedule IS 'For the jukebox worker: a schedule as it stands.';
