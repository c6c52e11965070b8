
-- What is known to be damaged. Anyone may raise a suspicion; only the mover, which reads the unit
-- again, turns it into a fact. So nobody who finds damage waits for another.

CREATE TABLE reel.suspicions (placement bigint NOT NULL, unit int);
COMMENT ON TABLE reel.suspicions IS 'Units that the mover is to read again. NULL is all of them.';

CREATE TRIGGER wake_workers AFTER INSERT ON reel.suspicions
    FOR EACH ROW EXECUTE FUNCTION reel.wake_workers();

CREATE TABLE reel.bad_units (
    placement bigint REFERENCES reel.placements ON DELETE CASCADE,
    unit int,
    problem text NOT NULL,
    PRIMARY KEY (placement, unit)
);
COMMENT ON TABLE reel.bad_units IS 'Units that a working disk cannot give back as written.';

CREATE TABLE reel.repairs (
    placement bigint PRIMARY KEY REFERENCES reel.placements ON DELETE CASCADE,
    began_at timestamptz NOT NULL DEFAULT reel.now(),
    is_done boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE reel.repairs IS
    'Placements that count as not whole, so that another takes their place.';
COMMENT ON COLUMN reel.repairs.is_done IS 'The other is there. This one stays while it is booked.';

CREATE TRIGGER wake_workers AFTER INSERT ON reel.repairs
    FOR EACH ROW EXECUTE FUNCTION reel.wake_workers();

CREATE VIEW reel.written_placements AS
SELECT p.id, p.rendition, p.volumes FROM reel.placements AS p
WHERE p.is_whole OR p.id IN (SELECT placement FROM reel.repairs);
COMMENT ON VIEW reel.written_placements IS 'All but those that a jukebox has yet to fill.';

CREATE VIEW reel.faults (placement, problem) AS
SELECT placement, CASE count(*) WHEN 1 THEN format('unit %s is damaged', min(unit))
                                ELSE format('%s units are damaged', count(*)) END
FROM reel.bad_units GROUP BY placement
UNION ALL
SELECT p.id, format('disk %s of array "%s" has failed', v.disk, v.disk_array)
FROM reel.volumes AS v JOIN reel.placements AS p ON v.id = ANY (p.volumes)
WHERE v.problem IS NOT NULL;
COMMENT ON VIEW reel.faults IS 'Why placements cannot be read from end to end.';

CREATE VIEW reel.damage AS
SELECT c.name AS clip, r.profile, f.placement, f.problem,
       f.placement IN (SELECT placement FROM reel.repairs) AS is_being_repaired
FROM reel.faults AS f
JOIN reel.placements AS p ON p.id = f.placement
JOIN reel.renditions AS r ON r.id = p.rendition
JOIN reel.clips AS c ON c.id = r.clip;
COMMENT ON VIEW reel.damage IS 'The clips that have damaged units, or lie on a failed disk.';
COMMENT ON COLUMN reel.damage.clip IS 'The clip that cannot be read from end to end.';
COMMENT ON COLUMN reel.damage.profile IS 'That of the faulty rendition, if it has one.';
COMMENT ON COLUMN reel.damage.placement IS 'The id of the faulty placement.';
COMMENT ON COLUMN reel.damage.problem IS 'What is wrong with it.';
COMMENT ON COLUMN reel.damage.is_being_repaired IS
    'Another placement is to take its place, or has.';

-- A cut may well miss the damaged units, but hardly a whole disk.
CREATE FUNCTION reel.fault_in(placements bigint[], in_cuts boolean) RETURNS text
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.volumes WHERE problem IS NOT NULL)
       AND (in_cuts OR NOT EXISTS (SELECT FROM reel.bad_units WHERE placement = ANY (placements)))
    THEN
        RETURN NULL;
    END IF;
    RETURN (SELECT min(format('clip "%s" cannot be read: %s', d.clip, d.problem))
            FROM reel.damage AS d JOIN reel.placements AS p ON p.id = d.placement
            WHERE p.id = ANY (placements)
              AND (NOT in_cuts OR p.volumes && ARRAY(SELECT id FROM reel.volumes
                                                     WHERE problem IS NOT NULL)));
END
$$;
COMMENT ON FUNCTION reel.fault_in IS 'Why a request for some placements is sure to fail, or NULL.';

CREATE FUNCTION reel.record_bad_read(placement bigint, unit int) RETURNS void LANGUAGE sql AS $$
    INSERT INTO reel.suspicions
    SELECT $1, $2 WHERE NOT EXISTS (SELECT FROM reel.bad_units AS b
                                    WHERE (b.placement, b.unit) = ($1, $2))
$$;
COMMENT ON FUNCTION reel.record_bad_read IS 'For the conductor: a unit could not be read.';

CREATE FUNCTION reel.record_failure(volume bigint, problem text) RETURNS boolean
    LANGUAGE plpgsql AS $$
DECLARE
    changed reel.volumes;
BEGIN
    UPDATE reel.volumes AS v SET problem = $2 WHERE v.id = $1 AND v.problem IS DISTINCT FROM $2
    RETURNING * INTO changed;
    IF FOUND THEN
        PERFORM reel.announce_disk(CASE WHEN $2 IS NULL THEN 'recovered' ELSE 'failed' END, changed,
                                   $2);
        PERFORM reel.order_spot_checks($1) WHERE $2 IS NULL;
    END IF;
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.record_failure IS
    'For the conductor: why a disk cannot be used, or NULL if it can. False if its row is held.';

CREATE FUNCTION reel.check_label(volume int) RETURNS text
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_check_label';
COMMENT ON FUNCTION reel.check_label IS 'Why the file of a volume is not that volume, or NULL.';

CREATE FUNCTION reel.read_back(placement bigint, units int[])
    RETURNS TABLE (unit int, problem text, is_damaged boolean)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_read_back';
COMMENT ON FUNCTION reel.read_back IS
    'Those of some units, or of all, that are damaged or on a disk that is out of reach.';

CREATE FUNCTION reel.examine(placement bigint, units int[])
    RETURNS TABLE (unit int, problem text, is_damaged boolean) LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY SELECT * FROM reel.read_back(placement, units);
EXCEPTION WHEN data_corrupted OR no_data_found THEN
    RETURN QUERY SELECT NULL::int, SQLERRM, false;
END
$$;
COMMENT ON FUNCTION reel.examine IS
    'reel.read_back, with a row for no unit if the placement''s own rows do not agree.';
