
/*
 * Running sums of the reservations that are many, so that a look at the ledger costs the same
 * however much is booked. In every snapshot, the reservations that are marked is_tallied add up to
 * reel.tallies plus reel.untallied. Anyone may add rows to the second; only the holder of the
 * ledger moves them into the first. So a release never waits, and a rollback undoes both.
 */

-- extension/scheduling/tally.h explains the columns.
CREATE TABLE reel.tallies (
    page bigint,
    resource int,
    spacing bigint,
    changes bigint[] NOT NULL,
    PRIMARY KEY (page, resource, spacing)
) WITH (toast_tuple_target = 8160);
COMMENT ON TABLE reel.tallies IS 'What is booked of each resource, a page of rounds at a time.';

CREATE TABLE reel.untallied (
    id bigserial PRIMARY KEY,
    is_released boolean NOT NULL,
    demand reel.demand NOT NULL
);
COMMENT ON TABLE reel.untallied IS 'Reservations made and released since reel.tallies was written.';

CREATE FUNCTION reel.note_reservations() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO reel.untallied (is_released, demand)
    SELECT TG_ARGV[0] = 'released', demand FROM changed WHERE is_tallied;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_reservations IS 'Enters changes to the ledger in reel.untallied.';

CREATE TRIGGER note_made AFTER INSERT ON reel.reservations REFERENCING NEW TABLE AS changed
    EXECUTE FUNCTION reel.note_reservations('made');
CREATE TRIGGER note_new AFTER UPDATE ON reel.reservations REFERENCING NEW TABLE AS changed
    EXECUTE FUNCTION reel.note_reservations('made');
CREATE TRIGGER note_old AFTER UPDATE ON reel.reservations REFERENCING OLD TABLE AS changed
    EXECUTE FUNCTION reel.note_reservations('released');
CREATE TRIGGER note_released AFTER DELETE ON reel.reservations REFERENCING OLD TABLE AS changed
    EXECUTE FUNCTION reel.note_reservations('released');
CREATE TRIGGER refuse_truncation BEFORE TRUNCATE ON reel.reservations
    EXECUTE FUNCTION reel.refuse_truncation();

-- A restore builds the sums anew through these, whatever its session_replication_role.
ALTER TABLE reel.reservations ENABLE ALWAYS TRIGGER note_made, ENABLE ALWAYS TRIGGER note_new,
    ENABLE ALWAYS TRIGGER note_old, ENABLE ALWAYS TRIGGER note_released;

CREATE FUNCTION reel.tally_page(round bigint) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_tally_page';
COMMENT ON FUNCTION reel.tally_page IS 'The page of reel.tallies that holds a round.';

CREATE FUNCTION reel.tallies_of(made reel.demand[], released reel.demand[])
    RETURNS TABLE (page bigint, resource int, spacing bigint, changes bigint[])
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_tallies_of';
COMMENT ON FUNCTION reel.tallies_of IS 'The sum of some finite demands, less that of others.';

CREATE FUNCTION reel.merge_changes(one bigint[], other bigint[]) RETURNS bigint[]
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_merge_changes';
COMMENT ON FUNCTION reel.merge_changes IS 'The changes of the sum of two tallies.';

-- Between vacuums, reel.untallied is nearly all dead rows. Only a plain index scan learns to skip
-- them, and the planner cannot know that.
CREATE FUNCTION reel.catch_up_tallies() RETURNS void
    SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off LANGUAGE plpgsql AS $$
DECLARE
    emptied reel.tallies[];
BEGIN
    WHILE EXISTS (SELECT FROM reel.untallied ORDER BY id OFFSET 96) LOOP
        WITH taken AS (
            DELETE FROM reel.untallied
            WHERE id = ANY (ARRAY(SELECT id FROM reel.untallied ORDER BY id LIMIT 1024))
            RETURNING *),
        written AS (
            INSERT INTO reel.tallies AS t
            SELECT * FROM reel.tallies_of(ARRAY(SELECT demand FROM taken WHERE NOT is_released),
                                          ARRAY(SELECT demand FROM taken WHERE is_released))
            ON CONFLICT (page, resource, spacing)
            DO UPDATE SET changes = reel.merge_changes(t.changes, excluded.changes)
            RETURNING t)
        SELECT array_agg(t) INTO emptied FROM written WHERE (t).changes = '{}';

        DELETE FROM reel.tallies AS t USING unnest(emptied) AS e
        WHERE (t.page, t.resource, t.spacing) = (e.page, e.resource, e.spacing);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.catch_up_tallies IS
    'For reel.lock_ledger: tallies what is untallied, once that is enough to be worth the writes.';

CREATE TYPE reel.load AS (demands reel.demand[], released reel.demand[], tallies reel.tallies[]);
COMMENT ON TYPE reel.load IS 'Demands and tallies, less the demands that have been released.';

CREATE FUNCTION reel.booked(rounds int8range) RETURNS reel.load
    STABLE SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off
    SET plan_cache_mode = force_generic_plan LANGUAGE plpgsql AS $$
DECLARE
    load reel.load;
BEGIN
    SELECT array_agg(demand) FILTER (WHERE NOT is_released)
               || ARRAY(SELECT r.demand FROM reel.reservations AS r
                        WHERE NOT r.is_tallied AND r.rounds && booked.rounds),
           coalesce(array_agg(demand) FILTER (WHERE is_released), '{}'),
           ARRAY(SELECT t FROM reel.tallies AS t
                 WHERE t.page BETWEEN reel.tally_page(lower(rounds))
                                  AND reel.tally_page(upper(rounds) - 1))
    INTO load FROM reel.untallied WHERE id > 0;
    RETURN load;
END
$$;
COMMENT ON FUNCTION reel.booked IS 'All that the ledger holds in a bounded range of rounds.';
