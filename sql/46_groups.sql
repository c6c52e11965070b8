
-- Groups: when in its array's round a lane is read, and so when it plays. Streams that are spread
-- evenly over the round take turns with the same memory.

CREATE TYPE reel.lane_start AS (first_round bigint, starts_at timestamptz, demands reel.demand[]);
COMMENT ON TYPE reel.lane_start IS 'When a lane first reads and plays, and all that it takes.';

CREATE FUNCTION reel.plain_start(lane reel.lane, starts_at timestamptz) RETURNS reel.lane_start
    IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (reel.round_at(starts_at) - 1, starts_at, reel.lane_demands(lane, starts_at));
END
$$;
COMMENT ON FUNCTION reel.plain_start IS 'That of a lane which reads in the round before it plays.';

CREATE FUNCTION reel.subcycle_end(round bigint, subcycle int, subcycles int) RETURNS timestamptz
    IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN reel.round_start(round)
           + subcycle * reel.microseconds(reel.round_length()) / subcycles * interval '1 us';
END
$$;
COMMENT ON FUNCTION reel.subcycle_end IS 'When a subcycle of a round ends. They count from 1.';

CREATE FUNCTION reel.start_in_subcycle(lane reel.lane, round bigint, subcycle int, subcycles int)
    RETURNS reel.lane_start IMMUTABLE LANGUAGE sql AS $$
    SELECT round, reel.subcycle_end(round, subcycle, subcycles),
           reel.lane_demands(lane, reel.round_start(round + 1)) || ARRAY(
        SELECT (ARRAY(SELECT reel.subcycle_resource(volume, later, subcycles)
                      FROM unnest(d.resources) AS volume),
                d.together, d.amount, round, d.period, d.runs, d.steps, d.stride,
                d.columns)::reel.demand
        FROM unnest(lane.reads) AS d, generate_series(subcycle, subcycles - 1) AS later
        UNION ALL
        SELECT (ARRAY[reel.network_resource()], true, lane.peak_rate, round, 1, 1, 1, 1,
                1)::reel.demand
        WHERE subcycle < subcycles)
$$;
COMMENT ON FUNCTION reel.start_in_subcycle IS
    'That of a lane which plays from the end of the subcycle that reads it.';

CREATE FUNCTION reel.choose_group(lane reel.lane, fits_at timestamptz, soonest timestamptz,
                                  latest timestamptz)
    RETURNS reel.lane_start STABLE LANGUAGE plpgsql AS $$
DECLARE
    volume int := (lane.reads[1]).resources[1];
    first_round bigint := greatest(reel.round_at(fits_at) - 1, reel.round_at(soonest));
    stride int;
    subcycles int;
    booked reel.load;
    choice record;
    start reel.lane_start;
BEGIN
    SELECT reel.rounds_in(a.round), cardinality(v.budgets) INTO stride, subcycles
    FROM reel.volume_costs AS v JOIN reel.disk_arrays AS a ON a.name = v.disk_array
    WHERE v.id = volume;
    IF stride * subcycles = 1 THEN
        RETURN reel.plain_start(lane, fits_at);
    END IF;

    -- A cycle later, those who are still waiting for their turn have begun too.
    booked := reel.booked(int8range(first_round + lane.cycle, first_round + lane.cycle + stride));
    FOR choice IN
        SELECT round, subcycle
        FROM (SELECT round, subcycle,
                     load - lag(load, 1, 0::bigint) OVER (PARTITION BY round ORDER BY subcycle)
                         AS load
              FROM generate_series(first_round, first_round + stride - 1) AS round,
                   generate_series(1, subcycles) AS subcycle,
                   reel.peak_load(booked, reel.subcycle_resource(volume, subcycle, subcycles),
                                  round + lane.cycle, round + lane.cycle + 1) AS load) AS groups
        WHERE reel.subcycle_end(round, subcycle, subcycles) <= latest
          AND reel.wait_for_turn(lane, reel.round_start(round + 1)) = interval '0'
        ORDER BY load, round, subcycle
    LOOP
        start := reel.start_in_subcycle(lane, choice.round, choice.subcycle, subcycles);
        IF (reel.find_room(start.demands, 0)).delay = 0 THEN
            RETURN start;
        END IF;
    END LOOP;
    RETURN reel.plain_start(lane, fits_at);
END
$$;
COMMENT ON FUNCTION reel.choose_group IS
    'The start in the least loaded group with room, for a whole clip whose lane fits at a time.';
