
-- What a standby reads, and what a primary keeps for it.
--
-- A standby cannot write to a table. It notes each placement that it has fetched by a mark: an
-- empty file in the folder pg_reel.mirror, beside each of the placement's volumes. A standby uses
-- no volume that lacks this folder.

CREATE FUNCTION reel.read_units(placement bigint, first_unit int, count int) RETURNS bytea
    STRICT SECURITY DEFINER LANGUAGE C AS 'MODULE_PATHNAME', 'reel_read_units';
COMMENT ON FUNCTION reel.read_units IS
    'For a standby to call on its primary: units read in slack. NULL if the placement has gone.';

CREATE VIEW reel.mirrors AS
SELECT v.id AS volume, folder
FROM reel.volumes AS v, concat(reel.local_path(v.path), '/pg_reel.mirror') AS folder
WHERE (pg_stat_file(folder, true)).isdir;
COMMENT ON VIEW reel.mirrors IS 'The volumes that this server fills from a primary.';

-- Another timeline may give the same id to another placement, but hardly in the same transaction.
CREATE VIEW reel.mirror_marks AS
SELECT e.placement, e.volume, format('%s/pg_reel.mirror/%s-%s', reel.local_path(v.path),
                                     e.placement, min(e.xmin::text)) AS mark
FROM reel.extents AS e
JOIN reel.written_placements AS p ON p.id = e.placement
JOIN reel.volumes AS v ON v.id = e.volume
GROUP BY e.placement, e.volume, v.path;
COMMENT ON VIEW reel.mirror_marks IS 'The marks that a standby would have if it lacked nothing.';

CREATE FUNCTION reel.lacking_among(placements bigint[]) RETURNS SETOF bigint
    STRICT LANGUAGE sql AS $$
    SELECT number FROM unnest(placements) WITH ORDINALITY AS wanted (id, number)
    WHERE id <> 0 AND id NOT IN (
        SELECT m.placement FROM reel.mirror_marks AS m WHERE m.placement = ANY (placements)
        GROUP BY m.placement HAVING every((pg_stat_file(m.mark, true)).size IS NOT NULL))
$$;
COMMENT ON FUNCTION reel.lacking_among IS
    'For a standby''s conductor: the subscripts of the placements that it cannot play yet.';

CREATE VIEW reel.made_marks AS
SELECT m.folder || '/' || name AS mark
FROM reel.mirrors AS m, pg_ls_dir(m.folder, true, false) AS name;
COMMENT ON VIEW reel.made_marks IS 'The marks that a standby has.';

CREATE VIEW reel.unmirrored_placements AS
SELECT DISTINCT m.placement FROM reel.mirror_marks AS m
WHERE NOT EXISTS (SELECT FROM reel.made_marks AS made WHERE made.mark = m.mark);
COMMENT ON VIEW reel.unmirrored_placements IS 'What a standby lacks, in whole or in part.';

CREATE FUNCTION reel.stale_marks() RETURNS SETOF text LANGUAGE sql AS $$
    SELECT mark FROM reel.made_marks EXCEPT SELECT mark FROM reel.mirror_marks
$$;
COMMENT ON FUNCTION reel.stale_marks IS 'For the mover: the marks of placements that have gone.';

CREATE FUNCTION reel.placements_to_mirror() RETURNS SETOF bigint LANGUAGE sql AS $$
    SELECT p.id FROM reel.unmirrored_placements AS u JOIN reel.placements AS p ON p.id = u.placement
    WHERE p.volumes <@ ARRAY(SELECT volume FROM reel.mirrors)
    ORDER BY p.id IN (SELECT placement FROM reel.booking_parts WHERE placement IS NOT NULL
                      UNION SELECT placement FROM reel.airings WHERE placement IS NOT NULL) DESC,
             p.id
$$;
COMMENT ON FUNCTION reel.placements_to_mirror IS
    'For the mover: what a standby is to fetch, and first that which is booked.';

CREATE FUNCTION reel.mirror_stamp() RETURNS bigint STABLE LANGUAGE sql AS $$
    SELECT bit_xor(hashtextextended(fact, 0))
    FROM (SELECT id::text FROM reel.written_placements
          UNION ALL SELECT identity || path FROM reel.volumes) AS facts (fact)
$$;
COMMENT ON FUNCTION reel.mirror_stamp IS 'For the mover: changes when there may be more to fetch.';

CREATE FUNCTION reel.clips_to_fetch() RETURNS SETOF text SECURITY DEFINER LANGUAGE sql AS $$
    SELECT DISTINCT c.name FROM reel.unmirrored_placements AS u
    JOIN reel.placements AS p ON p.id = u.placement
    JOIN reel.renditions AS r ON r.id = p.rendition
    JOIN reel.clips AS c ON c.id = r.clip
    WHERE pg_is_in_recovery() ORDER BY 1
$$;
COMMENT ON FUNCTION reel.clips_to_fetch IS
    'The clips that this standby would lose if it were promoted now.';

CREATE FUNCTION reel.take_over() RETURNS void LANGUAGE sql AS $$
    UPDATE reel.stagings SET staged = 0;
    UPDATE reel.recordings SET lost_bytes = lost_bytes + size
    WHERE id IN (SELECT recording FROM reel.captures);
    INSERT INTO reel.suspicions SELECT placement, NULL FROM reel.unmirrored_placements;
    SELECT reel.announce('clip.lost', c.id, jsonb_build_object('clip', c.name))
    FROM reel.clips AS c
    WHERE c.ingested_at <= coalesce(pg_last_xact_replay_timestamp(), pg_postmaster_start_time())
      AND c.id IN (SELECT r.clip FROM reel.unmirrored_placements AS u
                   JOIN reel.placements AS p ON p.id = u.placement
                   JOIN reel.renditions AS r ON r.id = p.rendition);
$$;
COMMENT ON FUNCTION reel.take_over IS
    'For the mover, after a promotion: owns up to what was only on the old primary''s volumes.';

-- storage/anchor.h explains the columns. A foreign key would have reports wait for a lock.
CREATE TABLE reel.anchors (
    channel bigint PRIMARY KEY,
    time_us bigint NOT NULL,
    late_us bigint NOT NULL,
    segment bigint NOT NULL,
    continuity bytea NOT NULL,
    discontinuity bigint NOT NULL
);
COMMENT ON TABLE reel.anchors IS 'From these, a standby sends the same channels byte for byte.';

CREATE FUNCTION reel.record_anchor(channel bigint, time_us bigint, late_us bigint, segment bigint,
                                   continuity bytea, discontinuity bigint)
    RETURNS void LANGUAGE sql AS $$
    DELETE FROM reel.anchors AS a
    WHERE a.channel = $1 OR NOT EXISTS (SELECT FROM reel.channels AS c WHERE c.id = a.channel);
    INSERT INTO reel.anchors VALUES ($1, $2, $3, $4, $5, $6);
$$;
COMMENT ON FUNCTION reel.record_anchor IS 'For the conductor: stores a channel''s newest anchor.';

-- The primary's conductor empties reel.changed_bookings, perhaps before a standby's has looked.
CREATE FUNCTION reel.broadcasts_changed_from(ids bigint[], versions bigint[])
    RETURNS TABLE (booking bigint, version bigint) STABLE LANGUAGE sql AS $$
    SELECT id, present.version
    FROM (SELECT b.id, hashtextextended(concat(b.xmin, ' ', a.xmin), 0) AS version
          FROM reel.bookings AS b LEFT JOIN reel.anchors AS a ON a.channel = b.channel
          WHERE b.airing IS NOT NULL OR a.channel IS NOT NULL) AS present
    FULL JOIN unnest(ids, versions) AS known (id, version) USING (id)
    WHERE present.version IS DISTINCT FROM known.version
$$;
COMMENT ON FUNCTION reel.broadcasts_changed_from IS
    'For a standby''s conductor: the bookings of programs and channels that it has to hand over.';
