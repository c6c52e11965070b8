
-- Beginning and ending airings. Callers that add to the ledger hold reel.lock_ledger.

CREATE FUNCTION reel.new_airing(program bigint, terms reel.terms, p reel.placement_facts,
                                period bigint, first_start bigint)
    RETURNS reel.airings IMMUTABLE LANGUAGE sql AS $$
    SELECT NULL::bigint, program, terms, p.id, period, first_start,
           reel.local_round(terms.last_date + 1 + CASE WHEN reel.keeps_local_time(terms)
                                                       THEN interval '25 h' ELSE '0' END,
                            terms.time_zone),
           reel.window_rounds(p, terms), true, NULL::date
$$;
COMMENT ON FUNCTION reel.new_airing IS 'An airing that is not yet in the table.';

CREATE FUNCTION reel.demands_of(airing reel.airings)
    RETURNS reel.demand[] STABLE LANGUAGE plpgsql AS $$
DECLARE
    p reel.placement_facts;
BEGIN
    SELECT * INTO STRICT p FROM reel.placement_facts WHERE id = airing.placement;
    IF airing.is_current AND reel.keeps_local_time(airing.terms) THEN
        RETURN ARRAY(SELECT d FROM reel.calendar_demands(p, airing.terms, airing.first_start) AS d);
    END IF;
    RETURN ARRAY(
        SELECT d
        FROM reel.runs_of(airing, reel.round_at(reel.now()) - p.rounds - airing.window_rounds - 2,
                          NULL) AS run,
             reel.showing_demands(p, airing.terms, run.first_start, airing.period, run.runs) AS d);
END
$$;
COMMENT ON FUNCTION reel.demands_of IS 'What an airing takes from now on.';

CREATE FUNCTION reel.begin_airing(airing reel.airings) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    airing.id := nextval('reel.airings_id_seq');
    INSERT INTO reel.airings SELECT airing.*;
    INSERT INTO reel.reservations (airing, demand)
    SELECT airing.id, demand FROM unnest(reel.demands_of(airing)) AS demand;

    IF reel.keeps_local_time(airing.terms) THEN
        PERFORM reel.book_calendar(airing);
    ELSE
        INSERT INTO reel.bookings (airing, first_round, runs)
        VALUES (airing.id, airing.first_start - 1,
                reel.runs_before(airing.first_start, airing.period, airing.end_round));
    END IF;
END
$$;
COMMENT ON FUNCTION reel.begin_airing IS 'Books an airing that is known to fit.';

-- The round after the first bookable one is left alone too, so that a commit has time to be made.
CREATE FUNCTION reel.first_changeable_start() RETURNS bigint
    LANGUAGE sql RETURN reel.first_bookable_round() + 2;
COMMENT ON FUNCTION reel.first_changeable_start IS 'The first round whose showings can be changed.';

CREATE FUNCTION reel.end_airing(id bigint, end_round bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    ended reel.airings;
BEGIN
    UPDATE reel.airings AS a
    SET is_current = false, end_round = least(a.end_round, end_airing.end_round),
        booked_through = NULL
    WHERE a.id = end_airing.id RETURNING * INTO ended;
    IF NOT FOUND THEN
        RETURN;
    END IF;

    DELETE FROM reel.bookings AS b WHERE b.airing = ended.id
      AND b.first_round + 1 >= ended.end_round;
    UPDATE reel.bookings AS b
    SET runs = least(b.runs, reel.runs_before(b.first_round + 1, ended.period, ended.end_round))
    WHERE b.airing = ended.id;

    DELETE FROM reel.reservations AS r WHERE r.airing = ended.id;
    INSERT INTO reel.reservations (airing, demand)
    SELECT ended.id, demand FROM unnest(reel.demands_of(ended)) AS demand;
END
$$;
COMMENT ON FUNCTION reel.end_airing IS
    'Lets no showing start from a round on. Earlier ones finish.';

CREATE FUNCTION reel.check_change_time() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM reel.programs WHERE id = OLD.program)
       AND EXISTS (SELECT FROM reel.runs_of(OLD, NEW.end_round, reel.first_bookable_round())) THEN
        RAISE serialization_failure USING
            MESSAGE = 'a change to the schedule was committed too late',
            DETAIL = 'A showing that it takes off the air has started meanwhile.',
            HINT = 'Call reel.schedule() again, and commit sooner.';
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.check_change_time IS 'Refuses to commit what would cut a showing short.';

CREATE CONSTRAINT TRIGGER check_change_time AFTER UPDATE OF is_current ON reel.airings
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION reel.check_change_time();

CREATE FUNCTION reel.take_deleted_off_air() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.end_airing(a.id, reel.first_bookable_round())
    FROM reel.airings AS a
    WHERE (a.program = OLD.id OR TG_OP = 'TRUNCATE')
      AND NOT EXISTS (SELECT FROM reel.programs AS g WHERE g.id = a.program);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.take_deleted_off_air IS 'Ends the airings of programs that are gone.';

-- At commit, since showings go on starting for as long as the transaction is open.
CREATE CONSTRAINT TRIGGER take_off_air AFTER DELETE OR UPDATE OF id ON reel.programs
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION reel.take_deleted_off_air();
CREATE TRIGGER take_all_off_air AFTER TRUNCATE ON reel.programs
    EXECUTE FUNCTION reel.take_deleted_off_air();

CREATE VIEW reel.ledger AS
SELECT r.demand, r.rounds, coalesce(a.is_current, upper_inf(r.rounds)) AS is_steady,
       coalesce(NOT a.is_current, false) AS is_of_ended_airing
FROM reel.reservations AS r LEFT JOIN reel.airings AS a ON a.id = r.airing;
COMMENT ON VIEW reel.ledger IS 'Reservations. Those of current airings and of channels are steady.';

CREATE FUNCTION reel.steady_demands() RETURNS reel.demand[] STABLE LANGUAGE sql
    RETURN ARRAY(SELECT demand FROM reel.ledger
                 WHERE is_steady AND rounds && int8range(reel.round_at(reel.now()), NULL));
COMMENT ON FUNCTION reel.steady_demands IS 'What the planner has to work round.';

CREATE FUNCTION reel.steady_fit(wanted reel.demand[], fixed reel.demand[], resources int[],
                                capacities bigint[], may_delay boolean,
                                OUT delay bigint, OUT resource int, OUT missing bigint)
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_steady_fit';
COMMENT ON FUNCTION reel.steady_fit IS
    'The least loaded delay at which endless demands of one period fit, or what they lack.';

-- The planner has seen to the steady load. What it has not seen comes to an end: the lanes of
-- requests, and the last showings of airings that have been ended.
CREATE FUNCTION reel.passing_overload(wanted reel.demand[], with_ended_airings boolean,
                                      OUT round bigint, OUT resource int, OUT missing bigint)
    LANGUAGE sql AS $$
    WITH ledger AS (SELECT * FROM reel.ledger WHERE with_ended_airings OR NOT is_of_ended_airing),
    stretches AS (
        SELECT unnest(range_agg(rounds)
                      * multirange(int8range(reel.round_at(reel.clock()), NULL))) AS rounds
        FROM ledger WHERE NOT is_steady)
    SELECT overload.*
    FROM stretches AS s, reel.capacities AS c,
         reel.last_overload(wanted,
                            (ARRAY(SELECT demand FROM ledger AS l WHERE l.rounds && s.rounds),
                             '{}', '{}')::reel.load,
                            c.resources, c.amounts, s.rounds) AS overload
    WHERE overload.round IS NOT NULL
    ORDER BY overload.round DESC LIMIT 1
$$;
COMMENT ON FUNCTION reel.passing_overload IS
    'The last round in which demands do not fit beside reservations that come to an end.';

CREATE FUNCTION reel.standing_shortage(wanted reel.demand[]) RETURNS text LANGUAGE sql AS $$
    SELECT reel.describe_shortage(fit.resource, fit.missing)
    FROM reel.capacities AS c,
         reel.steady_fit(wanted, reel.steady_demands(), c.resources, c.amounts, false) AS fit
    WHERE fit.missing IS NOT NULL
    UNION ALL
    SELECT reel.describe_shortage(o.resource, o.missing)
    FROM reel.passing_overload(wanted, true) AS o WHERE o.missing IS NOT NULL
$$;
COMMENT ON FUNCTION reel.standing_shortage IS
    'Why endless demands do not fit as they are, or NULL if they do.';

CREATE FUNCTION reel.begin_airing_if_room(airing reel.airings) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    wanted reel.demand[] := reel.demands_of(airing);
    clash record;
BEGIN
    SELECT * INTO clash FROM reel.passing_overload(wanted, with_ended_airings => false);
    IF clash.round IS NOT NULL THEN
        RETURN format('%s, beside accepted requests, as late as %s',
                      reel.describe_shortage(clash.resource, clash.missing),
                      reel.round_start(clash.round));
    END IF;

    SELECT * INTO clash FROM reel.passing_overload(wanted, with_ended_airings => true);
    IF clash.round IS NOT NULL THEN
        airing.first_start := CASE WHEN reel.keeps_local_time(airing.terms) THEN clash.round + 2
            ELSE reel.start_from(airing.first_start, airing.period, clash.round + 2) END;
    END IF;
    PERFORM reel.begin_airing(airing);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.begin_airing_if_room IS
    'Books a planned airing, after any last showings that are in its way; or says why it cannot.';
