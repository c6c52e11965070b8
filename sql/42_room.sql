
-- Whether demands fit beside what is booked.

-- They may begin only in a round r for which (r / stride) mod turns is the given turn.
CREATE FUNCTION reel.first_fit(wanted reel.demand[], booked reel.load, resources int[],
                               capacities bigint[], longest_delay bigint, stride int, turns int,
                               turn int, OUT delay bigint, OUT resource int, OUT missing bigint)
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_first_fit';
COMMENT ON FUNCTION reel.first_fit IS
    'The least delay in rounds at which finite demands fit, or NULL; and what they lack undelayed.';

CREATE FUNCTION reel.peak_load(booked reel.load, resource int, since bigint, until bigint)
    RETURNS bigint IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_peak_load';
COMMENT ON FUNCTION reel.peak_load IS
    'The most that is taken of a resource in one round, from since to just before until.';

CREATE FUNCTION reel.peak_total_load(demands reel.demand[], resources int[], since bigint,
                                     until bigint)
    RETURNS bigint IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_peak_total_load';
COMMENT ON FUNCTION reel.peak_total_load IS 'Like reel.peak_load, for several resources.';

CREATE FUNCTION reel.last_overload(wanted reel.demand[], booked reel.load, resources int[],
                                   capacities bigint[], rounds int8range,
                                   OUT round bigint, OUT resource int, OUT missing bigint)
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_last_overload';
COMMENT ON FUNCTION reel.last_overload IS
    'The last of some rounds in which the wanted demands do not fit, or NULL.';

CREATE VIEW reel.capacities AS
SELECT array_agg(id) AS resources, array_agg(capacity) AS amounts FROM reel.resources;
COMMENT ON VIEW reel.capacities IS 'reel.resources as the arrays that the fitting functions take.';

CREATE FUNCTION reel.find_room(wanted reel.demand[], longest_delay bigint, stride int DEFAULT 1,
                               turns int DEFAULT 1, turn int DEFAULT 0,
                               OUT delay bigint, OUT resource int, OUT missing bigint)
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    rounds int8range;
BEGIN
    SELECT int8range(min(w.first_round), max(w.first_round + (w.runs - 1) * w.period
                                             + w.steps * w.stride) + longest_delay)
    INTO rounds FROM unnest(wanted) AS w;

    SELECT fit.* INTO delay, resource, missing
    FROM reel.capacities AS c,
         reel.first_fit(wanted, reel.booked(rounds), c.resources, c.amounts, longest_delay,
                        stride, turns, turn) AS fit;
END
$$;
COMMENT ON FUNCTION reel.find_room IS
    'reel.first_fit against the ledger. Take reel.lock_ledger first.';
