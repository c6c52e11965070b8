
-- Lanes: what one on-demand stream takes. bgworker/streamer/lane.h says how one is used.

CREATE TYPE reel.lane_part AS (placement bigint, first_keyframe int, end_keyframe int);
COMMENT ON TYPE reel.lane_part IS 'A cut of a placement; with NULL keyframes, all of it as it is.';

CREATE TYPE reel.lane AS (
    rounds bigint,
    cycle int,
    memory bigint,
    peak_rate bigint,
    reads reel.demand[], -- from round zero
    turns int,           -- more than one if it keeps to the active region,
    first_turn int       -- and so must begin in this turn
);
COMMENT ON TYPE reel.lane IS 'For how long an on-demand stream is booked, and for what.';

CREATE FUNCTION reel.lane_rounds(length interval, cycle int, spare interval) RETURNS bigint
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN reel.rounds_in(length + spare) + 3 * cycle;
END
$$;
COMMENT ON FUNCTION reel.lane_rounds IS 'The clip, the time to spare, and waits for the rotation.';

-- A stream that starts in mid-round keeps each unit for a round longer.
CREATE FUNCTION reel.clip_lane(placement bigint, spare interval, mid_round boolean,
                               may_wait_for_turn boolean DEFAULT true)
    RETURNS reel.lane STABLE LANGUAGE plpgsql AS $$
DECLARE
    p reel.placement_facts;
    turns int;
    cycle int;
    rounds bigint;
    read_ns bigint;
BEGIN
    SELECT * INTO STRICT p FROM reel.placement_facts WHERE id = placement;
    turns := CASE WHEN p.follows_regions AND may_wait_for_turn THEN p.turns ELSE 1 END;
    cycle := p.stride * lcm(CASE WHEN p.breaks_rotation THEN 1 ELSE p.clusters END, turns);
    rounds := reel.lane_rounds(p.length, cycle, spare);
    read_ns := reel.read_ns(p.volumes, p.largest_read, keeps_to_regions => turns > 1);
    RETURN (rounds, cycle, p.unit_memory * (2 + mid_round::int) + p.read_ahead_memory, p.peak_rate,
            ARRAY(SELECT (r.volumes, r.together OR p.breaks_rotation, read_ns, 0, 1, 1,
                          reel.runs_before(0, p.stride, rounds), p.stride, rounds)::reel.demand
                  FROM reel.rotations(p) AS r),
            turns, p.first_turn % turns);
END
$$;
COMMENT ON FUNCTION reel.clip_lane IS 'The lane of a whole clip: its largest unit, in rotation.';

CREATE FUNCTION reel.script_needs(placements bigint[], first_keyframes int[], end_keyframes int[],
                                  mid_round boolean)
    RETURNS TABLE (cycle int, length interval, memory bigint, peak_rate bigint, volume int,
                   phase int, read_ns bigint)
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_script_needs';
COMMENT ON FUNCTION reel.script_needs IS
    'The most that spliced cuts ask of each volume in each phase of their cycle, joins included.';

-- The busiest round is booked throughout, so that a viewer may pause and seek anywhere.
CREATE FUNCTION reel.presentation_lane(parts reel.lane_part[], spare interval, mid_round boolean)
    RETURNS reel.lane LANGUAGE sql AS $$
    SELECT rounds, n.cycle, n.memory, n.peak_rate,
           array_agg((ARRAY[n.volume], true, n.read_ns, n.phase, 1, 1,
                      reel.runs_before(n.phase, n.cycle, rounds), n.cycle, 1)::reel.demand),
           1, 0
    FROM (SELECT array_agg(placement), array_agg(first_keyframe), array_agg(end_keyframe)
          FROM unnest(parts)) AS p (placements, firsts, ends),
         reel.script_needs(p.placements, p.firsts, p.ends, mid_round) AS n,
         reel.lane_rounds(n.length, n.cycle, spare) AS rounds
    GROUP BY 1, 2, 3, 4
$$;
COMMENT ON FUNCTION reel.presentation_lane IS 'The lane of cuts that are spliced as they play.';

-- Memory is booked into the round that frees it, since others may read first in that round.
CREATE FUNCTION reel.lane_demands(lane reel.lane, starts_at timestamptz) RETURNS reel.demand[]
    IMMUTABLE LANGUAGE plpgsql AS $$
DECLARE
    start bigint := reel.round_at(starts_at);
BEGIN
    RETURN ARRAY(SELECT (d.resources, d.together, d.amount, d.first_round + start - 1, d.period,
                         d.runs, d.steps, d.stride, d.columns)::reel.demand
                 FROM unnest(lane.reads) AS d)
        || ARRAY[(ARRAY[reel.memory_resource()], true, lane.memory, start - 1, 1, 1,
                  lane.rounds + 2, 1, 1),
                 (ARRAY[reel.network_resource()], true, lane.peak_rate, start, 1, 1,
                  lane.rounds, 1, 1)]::reel.demand[];
END
$$;
COMMENT ON FUNCTION reel.lane_demands IS 'What a lane takes if it starts to play at some time.';

CREATE FUNCTION reel.wait_for_turn(lane reel.lane, starts_at timestamptz) RETURNS interval
    IMMUTABLE LANGUAGE plpgsql AS $$
DECLARE
    stride int := (lane.reads[1]).stride;
    first_read bigint := reel.round_at(starts_at) - 1;
BEGIN
    RETURN greatest(reel.start_from(lane.first_turn, lane.turns, first_read / stride) * stride
                    - first_read, 0) * reel.round_length();
END
$$;
COMMENT ON FUNCTION reel.wait_for_turn IS
    'How much later a lane must start for its first unit to lie in the active region.';

CREATE FUNCTION reel.room_for_lane(lane reel.lane, starts_at timestamptz, longest_delay interval,
                                   OUT delay bigint, OUT resource int, OUT missing bigint)
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    SELECT * INTO delay, resource, missing
    FROM reel.find_room(reel.lane_demands(lane, starts_at),
                        greatest(reel.rounds_in(longest_delay), 0), (lane.reads[1]).stride,
                        lane.turns, lane.first_turn);
END
$$;
COMMENT ON FUNCTION reel.room_for_lane IS 'reel.find_room, among the starts that a lane can make.';

CREATE FUNCTION reel.tree_slot(periods bigint[], slots bigint[], model reel.disk_model,
                               block_size bigint, period int, earliest bigint)
    RETURNS bigint IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_tree_slot';
COMMENT ON FUNCTION reel.tree_slot IS
    'The first round from earliest that a disk''s scheduling trees have free for a new stream.';

-- Streams that read a block every few rounds take the slots of scheduling trees. The first round
-- with room would do for this one, but would scatter the rounds that others could have shared.
CREATE FUNCTION reel.lane_slot(placement bigint, cycle int, earliest bigint) RETURNS bigint
    STABLE LANGUAGE sql AS $$
    SELECT reel.tree_slot(coalesce(live.periods, '{}'), coalesce(live.slots, '{}'), v.anywhere,
                          p.largest_read, cycle, earliest)
    FROM reel.placements AS p JOIN reel.volume_costs AS v ON v.id = p.volumes[1]
    JOIN reel.disk_arrays AS a ON a.name = v.disk_array AND a.block_size IS NOT NULL,
    LATERAL (
        SELECT array_agg(d.stride::bigint * turns ORDER BY r.booking) AS periods,
               array_agg(d.first_round + (array_position(d.resources, v.id) - 1) % turns * d.stride
                         ORDER BY r.booking) AS slots
        FROM reel.reservations AS r, LATERAL (SELECT (r.demand).*) AS d,
             LATERAL (SELECT CASE WHEN d.together THEN 1 ELSE cardinality(d.resources) END)
                 AS t (turns)
        WHERE r.booking IS NOT NULL AND r.rounds && int8range(earliest, earliest + cycle)
          AND (r.demand).resources[1] > 0 AND v.id = ANY (d.resources)) AS live
    WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.lane_slot IS
    'The round in which a stream of blocks should first read. NULL without a block_size.';
