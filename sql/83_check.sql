
-- reel.check: the tables against each other, and the volumes against the tables.

CREATE VIEW reel.inconsistencies (clip, volume, problem) AS
WITH spans AS (
    SELECT e.volume, e.start_byte, r.clip,
           e.start_byte NOT BETWEEN 0 AND v.capacity - e.size AS sticks_out,
           e.start_byte < max(e.start_byte + e.size) OVER earlier AS overlaps_another
    FROM reel.extents AS e JOIN reel.volumes AS v ON v.id = e.volume
    LEFT JOIN reel.placements AS p ON p.id = e.placement
    LEFT JOIN reel.renditions AS r ON r.id = p.rendition
    WINDOW earlier AS (PARTITION BY e.volume ORDER BY e.start_byte
                       ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING))
SELECT clip, volume, format('the extent at byte %s %s', start_byte,
                            CASE WHEN sticks_out THEN 'lies outside the volume'
                                 ELSE 'overlaps another' END)
FROM spans WHERE sticks_out OR overlaps_another
UNION ALL
SELECT c.id, NULL, 'it has no original' FROM reel.clips AS c
WHERE NOT EXISTS (SELECT FROM reel.renditions AS r WHERE r.clip = c.id AND r.is_original)
UNION ALL
SELECT r.clip, NULL, format('rendition %s is on no disk, and has no good copy', r.id)
FROM reel.renditions AS r
WHERE NOT EXISTS (SELECT FROM reel.written_placements AS p WHERE p.rendition = r.id)
  AND NOT EXISTS (SELECT FROM reel.copies AS k WHERE k.rendition = r.id AND k.status = 'good')
UNION ALL
SELECT r.clip, NULL, format('placement %s takes space, and nothing is filling it', p.id)
FROM reel.placements AS p JOIN reel.renditions AS r ON r.id = p.rendition
WHERE NOT EXISTS (SELECT FROM reel.written_placements AS w WHERE w.id = p.id)
  AND NOT EXISTS (SELECT FROM reel.stagings AS s WHERE s.placement = p.id)
UNION ALL
SELECT r.clip, NULL, format('recording %s is %s, and still takes space', r.id, r.status)
FROM reel.captures AS c JOIN reel.recordings AS r ON r.id = c.recording
WHERE r.status IN ('finished', 'rejected') OR (r.status = 'cancelled' AND r.ended_at IS NOT NULL)
UNION ALL
SELECT NULL, NULL, format('request %s is %s, and has %s booking', q.id, q.status,
                          CASE WHEN b.id IS NULL THEN 'no' ELSE 'a' END)
FROM reel.requests AS q LEFT JOIN reel.bookings AS b ON b.request = q.id
WHERE (q.status IN ('pending', 'accepted', 'playing')) <> (b.id IS NOT NULL);
COMMENT ON VIEW reel.inconsistencies IS 'Rows that disagree, or that hold what nothing needs.';

-- The mover is left to record what has changed, so that a long check holds no row.
CREATE FUNCTION reel.check_placement(checked bigint, read_units boolean) RETURNS SETOF text
    LANGUAGE plpgsql AS $$
DECLARE
    damaged int[];
    problems text[];
BEGIN
    SELECT array_agg(unit) FILTER (WHERE is_damaged),
           array_agg(concat('unit ' || unit || ' of placement ' || checked || ': ', problem))
               FILTER (WHERE is_damaged OR unit IS NULL)
           || CASE WHEN bool_or(unit IS NOT NULL AND NOT is_damaged) THEN
                  ARRAY[format('placement %s lies on a disk that cannot be read', checked)] END
    INTO damaged, problems
    FROM reel.examine(checked, CASE WHEN NOT read_units THEN ARRAY[]::int[] END);

    -- What is deleted while it is read may be written over.
    IF NOT EXISTS (SELECT FROM reel.placements WHERE id = checked) THEN
        RETURN;
    ELSIF read_units AND NOT current_setting('transaction_read_only')::boolean THEN
        INSERT INTO reel.suspicions
        SELECT checked, unit
        FROM (SELECT unnest(damaged)
              UNION ALL
              SELECT b.unit FROM reel.bad_units AS b WHERE b.placement = checked) AS told (unit)
        GROUP BY unit HAVING count(*) = 1;
    END IF;
    RETURN QUERY SELECT unnest(problems);
END
$$;
COMMENT ON FUNCTION reel.check_placement IS 'What is wrong with a placement.';

CREATE TYPE reel.finding AS (clip text, path text, problem text);
COMMENT ON TYPE reel.finding IS 'Something that reel.check has found wrong.';
COMMENT ON COLUMN reel.finding.clip IS 'The clip that it concerns, if any.';
COMMENT ON COLUMN reel.finding.path IS 'The folder of the disk that it concerns, if any.';
COMMENT ON COLUMN reel.finding.problem IS 'What is wrong.';

CREATE FUNCTION reel.check(clip text DEFAULT NULL, read_units boolean DEFAULT true)
    RETURNS SETOF reel.finding LANGUAGE plpgsql AS $$
DECLARE
    wanted bigint := CASE WHEN $1 IS NOT NULL THEN (reel.find_clip($1)).id END;
    placement record;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('read_units', read_units);
    IF current_setting('transaction_isolation') NOT LIKE 'read %' THEN
        RAISE feature_not_supported USING
            MESSAGE = 'reel.check() needs the isolation level READ COMMITTED',
            DETAIL = 'The volumes have no snapshots, so it would compare them with old rows.',
            HINT = 'Call it outside this transaction.';
    END IF;

    RETURN QUERY
    SELECT NULL, reel.local_path(v.path), label.problem
    FROM reel.volumes AS v, reel.check_label(v.id) AS label (problem)
    WHERE wanted IS NULL AND label.problem IS NOT NULL
    UNION ALL
    SELECT c.name, reel.local_path(v.path), i.problem FROM reel.inconsistencies AS i
    LEFT JOIN reel.clips AS c ON c.id = i.clip LEFT JOIN reel.volumes AS v ON v.id = i.volume
    WHERE wanted IS NULL OR i.clip = wanted;

    FOR placement IN
        SELECT p.id, c.name FROM reel.written_placements AS p
        JOIN reel.renditions AS r ON r.id = p.rendition JOIN reel.clips AS c ON c.id = r.clip
        WHERE wanted IS NULL OR c.id = wanted ORDER BY p.id
    LOOP
        RETURN QUERY SELECT placement.name, NULL, reel.check_placement(placement.id, read_units);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.check IS
    'Reads every clip, or one, in the slack of its disks, and lists what is wrong.';
