
-- Airings: a program on air, on one set of terms and one placement. A change ends one airing and
-- begins another, so that a showing never changes while it runs.

CREATE TABLE reel.airings (
    id bigserial PRIMARY KEY,
    program bigint NOT NULL,
    terms reel.terms NOT NULL,
    placement bigint NOT NULL REFERENCES reel.placements ON DELETE CASCADE,
    period bigint NOT NULL,
    first_start bigint NOT NULL,
    end_round bigint,
    window_rounds int NOT NULL,
    is_current boolean NOT NULL DEFAULT true,
    booked_through date
);
CREATE UNIQUE INDEX ON reel.airings (program) WHERE is_current;
CREATE INDEX ON reel.airings (program);
CREATE INDEX ON reel.airings (placement);
CREATE INDEX ON reel.airings (end_round) WHERE end_round IS NOT NULL;
CREATE INDEX ON reel.airings (booked_through) WHERE booked_through IS NOT NULL;
COMMENT ON TABLE reel.airings IS
    'Programs as they were put on air. One outlives its program''s row.';
COMMENT ON COLUMN reel.airings.period IS 'In rounds, as the planner chose it.';
COMMENT ON COLUMN reel.airings.first_start IS
    'The round of the first showing; under a calendar, the first in which one may start.';
COMMENT ON COLUMN reel.airings.end_round IS 'No showing starts from this round on.';
COMMENT ON COLUMN reel.airings.window_rounds IS 'How long a showing keeps a unit after its time.';
COMMENT ON COLUMN reel.airings.is_current IS 'False once it has been replaced or taken off air.';
COMMENT ON COLUMN reel.airings.booked_through IS
    'Under a calendar, the last local date whose showings the streamer has been given.';

ALTER TABLE reel.bookings ADD FOREIGN KEY (airing) REFERENCES reel.airings ON DELETE CASCADE;
ALTER TABLE reel.reservations ADD FOREIGN KEY (airing) REFERENCES reel.airings ON DELETE CASCADE;

CREATE FUNCTION reel.window_rounds(p reel.placement_facts, terms reel.terms) RETURNS int
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN CASE WHEN terms.hls THEN p.hls_rounds ELSE 2 END;
END
$$;
COMMENT ON FUNCTION reel.window_rounds IS
    'How long a showing keeps a unit for HLS or slow viewers.';

CREATE FUNCTION reel.showing_memory(p reel.placement_facts, terms reel.terms) RETURNS bigint
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN least(p.unit_memory * p.unit_count,
                 p.unit_memory * ((reel.window_rounds(p, terms) - 1) / p.stride + 3)
                 + p.read_ahead_memory);
END
$$;
COMMENT ON FUNCTION reel.showing_memory IS 'The window of one showing, and the units in hand.';

CREATE FUNCTION reel.showing_rate(p reel.placement_facts, terms reel.terms) RETURNS bigint
    IMMUTABLE PARALLEL SAFE LANGUAGE sql RETURN p.peak_rate * (1 + num_nonnulls(terms.destination));
COMMENT ON FUNCTION reel.showing_rate IS 'The bandwidth of one viewer, and of the destination.';

-- On a matrix made for this period, each showing pays its transfer, and those that run at once
-- share one latency: once a period, for as long as any of them runs.
CREATE FUNCTION reel.showing_demands(p reel.placement_facts, terms reel.terms, first_start bigint,
                                     period bigint, runs bigint)
    RETURNS SETOF reel.demand STABLE LANGUAGE plpgsql ROWS 4 AS $$
BEGIN
    RETURN QUERY
    WITH cost AS (
        SELECT p.columns = period AND p.columns < p.unit_count AND p.stride = 1 AS shares_reads,
               reel.read_ns(p.volumes, p.largest_read) AS read_ns,
               (SELECT max(reel.read_ns(v.model, p.largest_read) - reel.read_ns(v.model, 0))
                FROM reel.volumes AS v WHERE v.id = ANY (p.volumes)) AS transfer_ns)
    SELECT r.volumes, r.together, CASE WHEN shares_reads THEN transfer_ns ELSE read_ns END,
           first_start - 1, period, runs, p.unit_count::bigint, p.stride, p.columns::bigint
    FROM cost, reel.rotations(p) AS r
    UNION ALL
    SELECT r.volumes, r.together, reel.read_ns(p.volumes, 0),
           first_start - 1, period, runs + (p.unit_count - 1) / period, period, 1, period
    FROM cost, reel.rotations(p) AS r WHERE shares_reads
    UNION ALL
    SELECT ARRAY[reel.memory_resource()], true, reel.showing_memory(p, terms),
           first_start - 1, period, runs, p.rounds + reel.window_rounds(p, terms) + 2, 1, 1
    UNION ALL
    SELECT ARRAY[reel.network_resource()], true, reel.showing_rate(p, terms),
           first_start, period, runs, p.rounds, 1, 1;
END
$$;
COMMENT ON FUNCTION reel.showing_demands IS
    'What evenly spaced showings take. NULL runs is no end.';
