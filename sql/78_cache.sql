
-- The disk arrays as the cache of the jukeboxes.

-- Rows are only added, so that no two viewers of a clip wait for each other.
CREATE TABLE reel.uses (
    rendition bigint NOT NULL,
    ended_at timestamptz NOT NULL DEFAULT reel.now()
);
CREATE INDEX ON reel.uses (rendition, ended_at);
COMMENT ON TABLE reel.uses IS 'When renditions were last staged, or last ceased to be booked.';

CREATE FUNCTION reel.note_uses() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO reel.uses
    SELECT DISTINCT p.rendition FROM ended JOIN reel.placements AS p ON p.id = ended.placement
    WHERE EXISTS (SELECT FROM reel.jukeboxes);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_uses IS 'Keeps reel.uses, once there is a jukebox.';

CREATE TRIGGER note_uses AFTER DELETE ON reel.booking_parts REFERENCING OLD TABLE AS ended
    EXECUTE FUNCTION reel.note_uses();
CREATE TRIGGER note_uses AFTER DELETE ON reel.airings REFERENCING OLD TABLE AS ended
    EXECUTE FUNCTION reel.note_uses();

-- A channel's items further off than a day would crowd out what is played before them.
CREATE VIEW reel.wanted_renditions (rendition, due, wanted_because) AS
SELECT r.id, NULL::timestamptz, 'it is pinned'
FROM reel.clips AS c JOIN reel.renditions AS r ON r.clip = c.id WHERE c.pinned
UNION ALL
SELECT r.id, NULL, 'a program is waiting for it'
FROM reel.waiting_list AS w
JOIN reel.renditions AS r ON r.clip = (w.terms).clip AND r.is_original
UNION ALL
SELECT r.id, i.starts_at, 'a channel is waiting for it'
FROM reel.channels AS c
JOIN reel.bookings AS b ON b.channel = c.id
JOIN reel.booking_parts AS p ON p.booking = b.id AND p.placement IS NULL
JOIN reel.renditions AS r ON (r.clip, r.profile) = (p.clip, c.profile) AND r.sound_clip IS NULL
LEFT JOIN reel.channel_items AS i ON i.id = p.item
WHERE p.item IS NULL OR i.during && tstzrange(reel.now(), reel.now() + interval '1 day')
UNION ALL
SELECT r.id, NULL, 'a rendition is to be made from it'
FROM reel.jobs AS j JOIN reel.renditions AS r ON r.clip IN (j.clip, j.sound_clip) AND r.is_original
WHERE j.ended_at IS NULL AND j.path IS NULL
UNION ALL
SELECT p.rendition, NULL, 'it is being repaired'
FROM reel.repairs AS r JOIN reel.placements AS p ON p.id = r.placement WHERE NOT r.is_done
UNION ALL
SELECT rendition, NULL, 'it is being archived' FROM reel.copies
WHERE status = 'queued' AND rendition IS NOT NULL;
COMMENT ON VIEW reel.wanted_renditions IS 'What belongs on the disks without being booked.';

CREATE VIEW reel.cache AS
SELECT c.name AS clip, r.profile, r.is_original, r.id AS rendition, r.size, v.disk_array,
       greatest(c.ingested_at,
                (SELECT max(u.ended_at) FROM reel.uses AS u WHERE u.rendition = r.id))
           AS last_used_at,
       CASE WHEN NOT EXISTS (SELECT FROM reel.readable_copies AS k WHERE k.rendition = r.id)
            THEN 'it has no good copy in a jukebox'
            WHEN EXISTS (SELECT FROM reel.placements AS p WHERE p.rendition = r.id
                         AND (EXISTS (SELECT FROM reel.booking_parts WHERE placement = p.id)
                              OR EXISTS (SELECT FROM reel.airings WHERE placement = p.id)))
            THEN 'it is booked'
            WHEN EXISTS (SELECT FROM reel.recall_parts AS p
                         JOIN reel.recalls AS k ON k.id = p.recall
                         WHERE p.rendition = r.id AND k.ended_at IS NULL)
            THEN 'a recall is waiting for the rest of its parts'
            ELSE (SELECT min(w.wanted_because) FROM reel.wanted_renditions AS w
                  WHERE w.rendition = r.id) END AS kept_because
FROM reel.current_placements AS current
JOIN reel.renditions AS r ON r.id = current.rendition
JOIN reel.clips AS c ON c.id = r.clip
JOIN reel.volumes AS v ON v.id = current.volumes[1];
COMMENT ON VIEW reel.cache IS 'The renditions that are on the disks, and why any must stay.';
COMMENT ON COLUMN reel.cache.clip IS 'The clip that the rendition is of.';
COMMENT ON COLUMN reel.cache.profile IS 'That of the rendition, if it has one.';
COMMENT ON COLUMN reel.cache.is_original IS 'It is the rendition that ingest made.';
COMMENT ON COLUMN reel.cache.rendition IS 'Its id.';
COMMENT ON COLUMN reel.cache.size IS 'In bytes.';
COMMENT ON COLUMN reel.cache.disk_array IS 'The array that it lies on.';
COMMENT ON COLUMN reel.cache.last_used_at IS
    'When it was last made, staged or booked. The oldest is evicted first.';
COMMENT ON COLUMN reel.cache.kept_because IS 'Why it cannot be evicted. NULL if it can.';

CREATE FUNCTION reel.evictable_on(disk_array text) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.copies) THEN
        RETURN 0;
    END IF;
    RETURN (SELECT coalesce(sum(e.size), 0)
            FROM reel.cache AS c JOIN reel.placements AS p USING (rendition)
            JOIN reel.extents AS e ON e.placement = p.id
            WHERE c.disk_array = evictable_on.disk_array AND c.kept_because IS NULL);
END
$$;
COMMENT ON FUNCTION reel.evictable_on IS 'The bytes of an array that eviction could free.';

-- Free space may be on the wrong disks or in small pieces, so there is always one victim at least.
CREATE FUNCTION reel.victims_for(target reel.disk_arrays, size bigint) RETURNS bigint[]
    STABLE LANGUAGE sql AS $$
    SELECT array_agg(rendition)
    FROM (SELECT c.rendition, sum(c.size) OVER (ORDER BY c.last_used_at, c.rendition) - c.size
          FROM reel.cache AS c WHERE c.disk_array = target.name AND c.kept_because IS NULL)
             AS oldest (rendition, freed_before)
    WHERE (freed_before = 0 OR freed_before + (SELECT reel.free_on(target)) < $2)
      AND (SELECT reel.room_on(target)) >= $2
$$;
COMMENT ON FUNCTION reel.victims_for IS
    'The least recently used renditions that make room for a size. NULL if none would.';

-- With the ledger in hand, no request can be about to book one of them.
CREATE FUNCTION reel.evict_renditions(victims bigint[]) RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF coalesce(cardinality(victims), 0) = 0 THEN
        RETURN false;
    END IF;
    PERFORM reel.lock_ledger();
    victims := ARRAY(SELECT c.rendition FROM reel.cache AS c
                     WHERE c.rendition = ANY (victims) AND c.kept_because IS NULL);
    DELETE FROM reel.placements WHERE rendition = ANY (victims);
    PERFORM reel.announce('clip.evicted', c.id,
                          jsonb_build_object('clip', c.name, 'profile', r.profile))
    FROM reel.renditions AS r JOIN reel.clips AS c ON c.id = r.clip WHERE r.id = ANY (victims);
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.evict_renditions IS
    'Frees the space of those that may still be evicted. False if none was named.';

CREATE FUNCTION reel.evict(clip text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    cached reel.cache[];
    kept_because text;
BEGIN
    PERFORM reel.require_server(listening => false), reel.find_clip(clip), reel.lock_ledger();
    cached := ARRAY(SELECT c FROM reel.cache AS c WHERE c.clip = evict.clip);
    kept_because := (SELECT c.kept_because FROM unnest(cached) AS c WHERE c.is_original);
    IF kept_because IS NOT NULL THEN
        RAISE object_in_use USING
            MESSAGE = format('clip "%s" cannot be evicted: %s', clip, kept_because),
            HINT = 'See reel.cache, and reel.catalog for the copies that reel.archive() makes.';
    END IF;
    PERFORM reel.evict_renditions(ARRAY(SELECT c.rendition FROM unnest(cached) AS c));
    RETURN (SELECT coalesce(sum(c.size), 0) FROM unnest(cached) AS c WHERE c.kept_because IS NULL);
END
$$;
COMMENT ON FUNCTION reel.evict IS
    'Takes a clip off the disks, but for other renditions that must stay. Gives the bytes freed.';

/*
 * An ingest cannot evict for itself: were it rolled back, the victims would return with their bytes
 * written over. So it asks the jukebox worker. Since no row that it writes can be seen, it names
 * each victim by a lock, which the private SQLSTATE RL001 gives up again.
 */
CREATE VIEW reel.eviction_wishes AS
SELECT objid::bigint AS rendition FROM pg_locks
WHERE locktype = 'object' AND classid = 'reel.uses'::regclass
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database());
COMMENT ON VIEW reel.eviction_wishes IS 'The renditions that ingests are waiting to see evicted.';

CREATE FUNCTION reel.await_eviction(target reel.disk_arrays, size bigint) RETURNS boolean
    LANGUAGE plpgsql AS $$
DECLARE
    victims bigint[] := reel.victims_for(target, size);
    has_gone boolean := false;
BEGIN
    IF victims IS NULL OR current_setting('transaction_isolation') <> 'read committed' THEN
        RETURN false;
    END IF;
    PERFORM reel.take_lock('reel.uses', victim::int, shared => true)
    FROM unnest(victims) AS victim;
    FOR attempt IN 1 .. 150 LOOP
        PERFORM pg_sleep(0.1);
        has_gone := NOT EXISTS (SELECT FROM reel.cache
                                WHERE rendition = ANY (victims) AND kept_because IS NULL);
        EXIT WHEN has_gone;
    END LOOP;
    RAISE SQLSTATE 'RL001';
EXCEPTION WHEN SQLSTATE 'RL001' THEN
    RETURN has_gone;
END
$$;
COMMENT ON FUNCTION reel.await_eviction IS
    'Has room made for a rendition. False if none can be, or the ledger is held for too long.';

CREATE FUNCTION reel.recall_rendition(rendition bigint, due timestamptz) RETURNS void
    LANGUAGE sql AS $$
    WITH made AS (INSERT INTO reel.recalls (start_at, deadline, confirm_by, is_automatic)
                  VALUES (due, due, reel.now() + interval '30 s', true) RETURNING id)
    INSERT INTO reel.recall_parts (recall, rendition) SELECT id, $1 FROM made
$$;
COMMENT ON FUNCTION reel.recall_rendition IS 'Has a rendition staged by a time, or else soon.';

/*
 * A channel's item is due a minute before its time, which leaves the scheduler free to serve
 * viewers first. If that is refused, or there is no such time, it is staged as soon as can be.
 */
CREATE FUNCTION reel.stage_ahead() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    wanted record;
BEGIN
    FOR wanted IN
        SELECT w.rendition, min(coalesce(w.due, '-infinity')) - interval '1 min' AS due,
               max(k.ended_at) FILTER (WHERE k.status <> 'finished') AS refused_at
        FROM reel.wanted_renditions AS w
        LEFT JOIN (reel.recall_parts AS p JOIN reel.recalls AS k ON k.id = p.recall)
            ON p.rendition = w.rendition AND k.is_automatic
        WHERE NOT EXISTS (SELECT FROM reel.placements WHERE rendition = w.rendition AND is_whole)
        GROUP BY w.rendition HAVING count(k.id) = count(k.ended_at) ORDER BY 2, 1
    LOOP
        CONTINUE WHEN wanted.refused_at > reel.now() - interval '30 s';
        IF wanted.refused_at IS NOT NULL OR wanted.due < reel.now() + interval '1 min' THEN
            wanted.due := NULL;
        END IF;
        PERFORM reel.recall_rendition(wanted.rendition, wanted.due);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.stage_ahead IS 'Recalls what is wanted on the disks and is not there.';

CREATE FUNCTION reel.tend_cache() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.jukeboxes)
       AND NOT EXISTS (SELECT FROM reel.recalls WHERE ended_at IS NULL) THEN
        RETURN false;
    END IF;
    PERFORM reel.tend_stagings(), reel.stage_ahead();
    IF reel.lay_out_next() THEN
        RETURN true;
    ELSIF reel.confirm_next() THEN
        RETURN true;
    END IF;
    PERFORM reel.tend_recalls(),
            reel.evict_renditions(ARRAY(SELECT rendition FROM reel.eviction_wishes
                                        JOIN reel.placements USING (rendition)));
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.tend_cache IS
    'For the jukebox worker: does one step of the cache''s work. True if more may be waiting.';
