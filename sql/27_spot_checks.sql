
/*
 * Spot checks find tables that are older or newer than their volumes, without reading it all. Space
 * is given out from the start of each gap, so what overwrites an extent nearly always overwrites
 * its start. The rest is caught by the checksum of every read.
 */

CREATE TABLE reel.spot_checks (placement bigint PRIMARY KEY);
COMMENT ON TABLE reel.spot_checks IS 'Placements whose volumes may have changed unseen.';

CREATE FUNCTION reel.order_spot_checks(volume bigint DEFAULT NULL) RETURNS void LANGUAGE sql AS $$
    INSERT INTO reel.spot_checks
    SELECT id FROM reel.written_placements WHERE volume IS NULL OR volume = ANY (volumes)
    ON CONFLICT DO NOTHING
$$;
COMMENT ON FUNCTION reel.order_spot_checks IS 'Has the mover look at one volume, or at all.';

CREATE FUNCTION reel.doubt_restored_placements() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.order_spot_checks() WHERE reel.is_being_restored();
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.doubt_restored_placements IS 'A dump may be of another time than a volume.';

CREATE TRIGGER doubt_restored AFTER INSERT ON reel.placements
    EXECUTE FUNCTION reel.doubt_restored_placements();

CREATE FUNCTION reel.leading_units(placement bigint) RETURNS int[]
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_leading_units';
COMMENT ON FUNCTION reel.leading_units IS 'The units with which the extents of a placement begin.';

CREATE FUNCTION reel.make_next_spot_check() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    checked bigint := (SELECT min(placement) FROM reel.spot_checks);
BEGIN
    IF checked IS NULL THEN
        RETURN false;
    END IF;
    BEGIN
        INSERT INTO reel.suspicions
        SELECT checked FROM reel.read_back(checked, reel.leading_units(checked))
        WHERE is_damaged LIMIT 1;
    EXCEPTION WHEN data_corrupted OR no_data_found THEN
        -- It has been deleted, or its own rows disagree, which is for reel.check to tell.
        NULL;
    END;
    DELETE FROM reel.spot_checks WHERE placement = checked;
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.make_next_spot_check IS
    'For the mover: has all of a placement read if a sample is wrong. False if none is waiting.';
