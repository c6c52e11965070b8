
/*
 * The mover's chores for damage. A repair is a move: the faulty placement ceases to count as whole,
 * so a jukebox stages another, and requests, programs and channels go over to that as to any other.
 */

CREATE FUNCTION reel.announce_placement(event text, placement bigint, reason text DEFAULT NULL)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce(event, c.id, jsonb_build_object('clip', c.name, 'profile', r.profile,
                                                         'reason', reason))
    FROM reel.placements AS p JOIN reel.renditions AS r ON r.id = p.rendition
    JOIN reel.clips AS c ON c.id = r.clip WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.announce_placement IS 'Raises an event for the clip of a placement.';

CREATE FUNCTION reel.settle_suspicions(suspect bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    units int[];
    failed int[];
    damaged reel.bad_units[];
BEGIN
    WITH taken AS (DELETE FROM reel.suspicions WHERE placement = suspect RETURNING unit)
    SELECT CASE WHEN every(unit IS NOT NULL) THEN array_agg(DISTINCT unit) END INTO units
    FROM taken;

    -- If it is deleted meanwhile, what is read may be another's.
    PERFORM FROM reel.placements
    WHERE id = suspect AND id IN (SELECT id FROM reel.written_placements) FOR KEY SHARE;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    SELECT coalesce(array_agg(e.unit), '{}'),
           array_agg((suspect, e.unit, e.problem)::reel.bad_units) FILTER (WHERE e.is_damaged)
    INTO failed, damaged FROM reel.examine(suspect, units) AS e;

    DELETE FROM reel.bad_units
    WHERE placement = suspect AND (units IS NULL OR unit = ANY (units)) AND unit <> ALL (failed);
    INSERT INTO reel.bad_units SELECT * FROM unnest(damaged) ON CONFLICT DO NOTHING;
    IF FOUND THEN
        UPDATE reel.repairs SET is_done = false WHERE placement = suspect;
        PERFORM reel.announce_placement('clip.damaged', suspect, format(
            'unit %s: %s', (damaged[1]).unit, (damaged[1]).problem));
    END IF;
END
$$;
COMMENT ON FUNCTION reel.settle_suspicions IS
    'Reads the suspected units of a placement again, and records which are damaged.';

CREATE VIEW reel.sound_placements AS
SELECT id, rendition FROM reel.placements
WHERE is_whole AND id NOT IN (SELECT placement FROM reel.faults);
COMMENT ON VIEW reel.sound_placements IS 'Whole placements of which no fault is known.';

CREATE VIEW reel.restorable_renditions AS
SELECT c.rendition FROM reel.readable_copies AS c JOIN reel.jukeboxes AS j ON j.id = c.jukebox
WHERE c.is_reachable AND c.rendition IS NOT NULL
  AND j.disk_array IN (SELECT disk_array FROM reel.volumes WHERE problem IS NULL);
COMMENT ON VIEW reel.restorable_renditions IS 'Those that a jukebox could stage now.';

CREATE FUNCTION reel.begin_repairs() RETURNS void LANGUAGE sql AS $$
    WITH condemned AS (
        UPDATE reel.placements SET is_whole = false
        WHERE is_whole AND id IN (SELECT placement FROM reel.faults)
          AND rendition IN (SELECT rendition FROM reel.restorable_renditions
                            UNION ALL SELECT rendition FROM reel.sound_placements)
        RETURNING id)
    INSERT INTO reel.repairs SELECT id FROM condemned
$$;
COMMENT ON FUNCTION reel.begin_repairs IS 'Gives up the faulty placements that can be replaced.';

-- Its disk has returned, or its copy has turned out to be no better.
CREATE FUNCTION reel.abandon_repairs() RETURNS void LANGUAGE sql AS $$
    WITH abandoned AS (
        DELETE FROM reel.repairs AS r USING reel.placements AS p
        WHERE p.id = r.placement AND reel.placement_of(p.rendition) IS NULL
          AND NOT EXISTS (SELECT FROM reel.stagings AS s WHERE s.rendition = p.rendition)
          AND (p.id NOT IN (SELECT placement FROM reel.faults)
               OR p.rendition NOT IN (SELECT rendition FROM reel.restorable_renditions))
        RETURNING p.id)
    UPDATE reel.placements SET is_whole = true WHERE id IN (SELECT id FROM abandoned)
$$;
COMMENT ON FUNCTION reel.abandon_repairs IS 'Takes placements back that are the best there is.';

CREATE FUNCTION reel.rewrite_unit(placement bigint, unit int, source bigint) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_rewrite_unit';
COMMENT ON FUNCTION reel.rewrite_unit IS
    'Writes a unit again in its place, from another placement of the same rendition.';

-- Requests and showings that are booked on the old placement stay there, so it is mended too.
CREATE FUNCTION reel.finish_next_repair() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    repair record;
BEGIN
    SELECT p.id AS old, s.id AS new, p.rendition INTO repair
    FROM reel.repairs AS r JOIN reel.placements AS p ON p.id = r.placement
    JOIN reel.sound_placements AS s ON s.rendition = p.rendition
    WHERE NOT r.is_done LIMIT 1;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    BEGIN
        PERFORM reel.rewrite_unit(repair.old, b.unit, repair.new)
        FROM reel.bad_units AS b WHERE b.placement = repair.old;
        DELETE FROM reel.bad_units WHERE placement = repair.old;
    EXCEPTION WHEN data_corrupted OR io_error THEN
        INSERT INTO reel.suspicions VALUES (repair.new);
    END;
    UPDATE reel.repairs SET is_done = true WHERE placement = repair.old;
    DELETE FROM reel.deferred_moves WHERE rendition = repair.rendition;
    PERFORM reel.announce_placement('clip.repaired', repair.new),
            reel.ask_for_survey(room_has_changed => true);
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.finish_next_repair IS
    'Sees to one faulty placement whose successor has come. False if there is none.';

CREATE VIEW reel.blocked_repairs AS
SELECT p.id AS placement, p.rendition
FROM reel.repairs AS r JOIN reel.placements AS p ON p.id = r.placement
WHERE NOT r.is_done AND p.rendition IN (SELECT rendition FROM reel.restorable_renditions)
  AND NOT EXISTS (SELECT FROM reel.booking_parts WHERE placement = p.id)
  AND NOT EXISTS (SELECT FROM reel.airings WHERE placement = p.id)
  AND EXISTS (SELECT FROM reel.recall_parts AS part JOIN reel.recalls AS k ON k.id = part.recall
              WHERE part.rendition = p.rendition AND k.status = 'rejected'
                AND k.ended_at > r.began_at);
COMMENT ON VIEW reel.blocked_repairs IS
    'Faulty placements that nothing plays, and beside which a successor has been refused.';

CREATE FUNCTION reel.unblock_repairs() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    blocked reel.blocked_repairs;
BEGIN
    PERFORM reel.lock_ledger() WHERE EXISTS (SELECT FROM reel.blocked_repairs);
    FOR blocked IN SELECT * FROM reel.blocked_repairs LOOP
        PERFORM reel.announce_placement('clip.evicted', blocked.placement);
        DELETE FROM reel.placements WHERE id = blocked.placement;
        PERFORM reel.recall_rendition(blocked.rendition, NULL);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.unblock_repairs IS 'Has a successor staged into the space of the old one.';

CREATE FUNCTION reel.do_next_repair() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    suspect bigint := (SELECT placement FROM reel.suspicions LIMIT 1);
BEGIN
    PERFORM reel.settle_suspicions(suspect) WHERE suspect IS NOT NULL;
    IF NOT EXISTS (SELECT FROM reel.faults) AND NOT EXISTS (SELECT FROM reel.repairs) THEN
        RETURN suspect IS NOT NULL;
    END IF;
    PERFORM reel.abandon_repairs();
    PERFORM reel.begin_repairs();
    IF reel.finish_next_repair() OR suspect IS NOT NULL THEN
        RETURN true;
    END IF;
    PERFORM reel.unblock_repairs();
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.do_next_repair IS
    'For the mover: takes the repairs a step on. True if more may be waiting.';
