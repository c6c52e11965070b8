
-- Each array's admission policy. It divides the disk time that programs and channels leave, and can
-- only turn a request away: whether one fits is for the ledger to say.

CREATE TABLE reel.popularities (
    clip text PRIMARY KEY REFERENCES reel.clips ON UPDATE CASCADE ON DELETE CASCADE,
    popularity float8 NOT NULL CHECK (popularity BETWEEN 0 AND 1e18)
);
COMMENT ON TABLE reel.popularities IS
    'How often clips are asked for, on any scale. PBP takes these instead of past requests.';
COMMENT ON COLUMN reel.popularities.clip IS 'The clip that is asked for.';
COMMENT ON COLUMN reel.popularities.popularity IS 'How often, in proportion to the others.';

CREATE TABLE reel.partitionings (
    disk_array text PRIMARY KEY REFERENCES reel.disk_arrays ON UPDATE CASCADE ON DELETE CASCADE,
    arrivals bigint NOT NULL,
    partitioning reel.partitioning
);
COMMENT ON TABLE reel.partitionings IS
    'What each array''s policy has drawn. Under auto, only an array that was full has a row.';
COMMENT ON COLUMN reel.partitionings.partitioning IS 'NULL if it is to be drawn again.';

CREATE FUNCTION reel.forget_partitionings() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    -- Otherwise a request that is under way could still store what the old settings gave.
    PERFORM reel.lock_ledger();
    UPDATE reel.partitionings SET partitioning = NULL;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.forget_partitionings IS 'Makes new settings count from the next request.';

CREATE TRIGGER forget_partitionings
    AFTER UPDATE OF admission_policy, admission_window, shortest, longest ON reel.disk_arrays
    EXECUTE FUNCTION reel.forget_partitionings();

-- Not for a clip that is being deleted: a request may hold the ledger and wait for that clip.
CREATE TRIGGER forget_partitionings AFTER INSERT OR UPDATE OR DELETE ON reel.popularities
    FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION reel.forget_partitionings();
CREATE TRIGGER forget_all AFTER TRUNCATE ON reel.popularities
    EXECUTE FUNCTION reel.forget_partitionings();

-- Disk time is in nanoseconds a round, summed over an array's disks.

CREATE FUNCTION reel.disk_time_of(reads reel.demand) RETURNS bigint IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN reel.runs_before(0, reads.stride, reads.amount)
           * CASE WHEN reads.together THEN cardinality(reads.resources) ELSE 1 END;
END
$$;
COMMENT ON FUNCTION reel.disk_time_of IS 'What one run of reads takes in its mean round.';

CREATE FUNCTION reel.disk_time_for_requests(array_name text, since bigint,
                                            rounds bigint DEFAULT 3600)
    RETURNS bigint STABLE LANGUAGE plpgsql AS $$
DECLARE
    volumes int[];
    budget bigint;
BEGIN
    SELECT array_agg(id), sum(budgets[cardinality(budgets)]) INTO volumes, budget
    FROM reel.volume_costs
    WHERE disk_array = array_name
      AND id IN (SELECT m.volume FROM reel.clusters AS m WHERE m.disk_array = array_name);
    RETURN greatest(0, budget - reel.peak_total_load(
        ARRAY(SELECT r.demand FROM reel.reservations AS r
              WHERE NOT r.is_tallied AND r.rounds && int8range(since, since + $3)),
        volumes, since, since + $3));
END
$$;
COMMENT ON FUNCTION reel.disk_time_for_requests IS
    'What programs and channels leave of an array in the busiest of some rounds.';

CREATE TYPE reel.claim AS (
    disk_array text,
    disk_time bigint,
    wished_round bigint,
    rounds bigint,  -- for which it is likely to keep others out
    shares float8[] -- of its disk time, in its own partition and each shorter one; NULL is {1}
);
COMMENT ON TYPE reel.claim IS 'What a request asks of the array that it reads most.';

CREATE TYPE reel.stay AS (
    since bigint,
    until bigint,
    length interval,
    disk_time bigint,
    shares float8[]
);
COMMENT ON TYPE reel.stay IS 'Disk time that is held from one round to just before another.';

CREATE FUNCTION reel.stays_on(array_name text, during int8range) RETURNS reel.stay[]
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    volumes int[] := ARRAY(SELECT id FROM reel.volumes WHERE disk_array = array_name);
BEGIN
    RETURN ARRAY(
        SELECT (lower(r.rounds), upper(r.rounds) + (r.demand).stride - 1,
                coalesce(q.length, (upper(r.rounds) - lower(r.rounds)) * reel.round_length()),
                reel.disk_time_of(r.demand), coalesce((q.claim).shares, '{1}'))::reel.stay
        FROM reel.reservations AS r
        JOIN reel.bookings AS b ON b.id = r.booking
        LEFT JOIN reel.requests AS q ON q.id = b.request
        WHERE r.is_tallied AND r.booking IS NOT NULL AND r.rounds && during
          AND (r.demand).resources[1] > 0 AND (r.demand).resources[1] = ANY (volumes));
END
$$;
COMMENT ON FUNCTION reel.stays_on IS 'What requests hold of an array in some rounds.';

CREATE FUNCTION reel.fit_partitions(partitioning reel.partitioning, capacity bigint,
                                    stays reel.stay[], length interval, disk_time bigint,
                                    since bigint, rounds bigint, OUT first_round bigint,
                                    OUT partition int, OUT missing bigint, OUT shares float8[])
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_fit_partitions';
COMMENT ON FUNCTION reel.fit_partitions IS
    'The first round in which partitions admit a request, or NULL; the rest is for round "since".';

CREATE FUNCTION reel.fill_partitions(partitioning reel.partitioning, capacity bigint,
                                     stays reel.stay[])
    RETURNS TABLE (partition int, at_least interval, shorter_than interval, size bigint,
                   used bigint)
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_fill_partitions';
COMMENT ON FUNCTION reel.fill_partitions IS 'Each partition, and what some stays take of it.';

CREATE FUNCTION reel.draw_for_clips(a reel.disk_arrays) RETURNS reel.partitioning
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT reel.draw_partitioning(
                       a.admission_policy, coalesce(a.shortest, min(p.length)),
                       coalesce(a.longest, max(p.length)), array_agg(p.length),
                       array_agg(coalesce(given.popularity, 0)))
            FROM reel.current_placements AS c JOIN reel.placement_facts AS p ON p.id = c.id
            LEFT JOIN reel.popularities AS given ON given.clip = c.clip
            WHERE p.disk_array = a.name AND p.is_original
            HAVING a.admission_policy IN ('sbp', 'dbp') OR count(given.popularity) > 0);
END
$$;
COMMENT ON FUNCTION reel.draw_for_clips IS
    'Partitions for the clips of an array. NULL with none, or if PBP is given no popularity.';

CREATE FUNCTION reel.draw_for_array(a reel.disk_arrays) RETURNS reel.partitioning
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    drawn reel.partitioning :=
        CASE WHEN a.admission_policy NOT IN ('wc', 'auto') THEN reel.draw_for_clips(a) END;
    past record;
BEGIN
    IF drawn.policy IS NOT NULL OR a.admission_policy = 'wc' THEN
        RETURN drawn;
    END IF;

    SELECT array_agg(h.arrival) AS arrivals, array_agg(h.held) AS held,
           array_agg((h.arrival).length) AS lengths, array_agg(1::float8) AS popularities,
           bool_or(h.status = 'rejected') AS was_full
    INTO past
    FROM (SELECT * FROM reel.admission_history WHERE disk_array = a.name
          ORDER BY request DESC LIMIT a.admission_window) AS h;

    IF past.arrivals IS NULL OR (a.admission_policy = 'auto' AND NOT past.was_full) THEN
        RETURN NULL;
    ELSIF a.admission_policy <> 'auto' AND a.shortest IS NOT NULL THEN
        RETURN reel.draw_partitioning(a.admission_policy, a.shortest, a.longest, past.lengths,
                                      past.popularities);
    END IF;
    RETURN reel.learn_partitioning(past.arrivals,
                                   reel.disk_time_for_requests(a.name, reel.round_at(reel.now())),
                                   a.admission_policy, past.held);
END
$$;
COMMENT ON FUNCTION reel.draw_for_array IS
    'An array''s partitions, drawn anew. NULL if there is nothing to draw them from.';

CREATE FUNCTION reel.partitioning_for_arrival(a reel.disk_arrays, is_full boolean)
    RETURNS reel.partitioning LANGUAGE plpgsql AS $$
DECLARE
    known reel.partitionings;
BEGIN
    INSERT INTO reel.partitionings
    SELECT a.name, (SELECT count(*) FROM (SELECT FROM reel.admission_history
                                          WHERE disk_array = a.name LIMIT a.admission_window) AS h)
    WHERE NOT EXISTS (SELECT FROM reel.partitionings WHERE disk_array = a.name);

    UPDATE reel.partitionings AS p
    SET arrivals = p.arrivals + 1,
        partitioning = CASE WHEN (p.partitioning).policy IS NULL
                                 OR reel.should_learn(p.arrivals, a.admission_window)
                            THEN reel.draw_for_array(a) ELSE p.partitioning END
    WHERE p.disk_array = a.name RETURNING * INTO known;

    IF (known.partitioning).policy IS NULL AND NOT is_full THEN
        DELETE FROM reel.partitionings WHERE disk_array = a.name;
    END IF;
    RETURN known.partitioning;
END
$$;
COMMENT ON FUNCTION reel.partitioning_for_arrival IS
    'Counts a request, and gives the partitions that judge it, or NULL.';

CREATE TYPE reel.room AS (starts_at timestamptz, shortage text, claim reel.claim);
COMMENT ON TYPE reel.room IS
    'The first start for a request, or NULL; and what kept it from the start that it wished for.';

CREATE FUNCTION reel.describe_partition(partitioning reel.partitioning, number int, array_name text,
                                        missing bigint)
    RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT format('partition %s of array "%s" (%s, lengths %s) is full%s', number,
                          array_name, partitioning.policy,
                          concat_ws(' to ', 'from ' || p.at_least, 'under ' || p.shorter_than),
                          ': ' || trim_scale(ceil(nullif(missing, 0) / 1e3) / 1e3)
                               || ' ms a round missing')
            FROM reel.fill_partitions(partitioning, 0, '{}') AS p WHERE p.partition = number);
END
$$;
COMMENT ON FUNCTION reel.describe_partition IS 'The reason for a policy''s refusal, in words.';

-- The ledger and the partitions each move the start on, until both will have it.
CREATE FUNCTION reel.narrow_room(room reel.room, partitioning reel.partitioning, lane reel.lane,
                                 length interval, wished timestamptz, horizon timestamptz,
                                 lacks_disk_time boolean)
    RETURNS reel.room LANGUAGE plpgsql AS $$
DECLARE
    claim reel.claim := room.claim;
    tried timestamptz := wished;
    reach timestamptz := wished; -- most requests start at once, so the first look is short
    since bigint;
    fit record;
BEGIN
    LOOP
        since := reel.round_at(tried) - 1;
        fit := reel.fit_partitions(
            partitioning, reel.disk_time_for_requests(claim.disk_array, since, lane.rounds),
            reel.stays_on(claim.disk_array, int8range(since, reel.round_at(reach) + lane.rounds)),
            length, claim.disk_time, since, lane.rounds);

        -- The longest requests may use every partition, so for them only the ledger runs out.
        IF tried = wished AND (fit.missing > 0 OR lacks_disk_time AND partitioning.policy <> 'sbp'
                               AND fit.partition + 1 = cardinality(partitioning.weights))
           OR room.shortage IS NULL AND fit.missing > 0
        THEN
            room.shortage := concat_ws('; ', reel.describe_partition(
                partitioning, fit.partition, claim.disk_array, fit.missing), room.shortage);
        END IF;
        EXIT WHEN room.starts_at IS NULL OR (tried = room.starts_at AND fit.missing = 0);

        tried := tried + (fit.first_round - since) * reel.round_length();
        IF tried IS NULL OR tried > horizon THEN
            room.starts_at := NULL;
            EXIT;
        ELSIF tried > room.starts_at THEN
            room.starts_at := tried + reel.round_length()
                                      * (reel.room_for_lane(lane, tried, horizon - tried)).delay;
            EXIT WHEN room.starts_at IS NULL;
        END IF;
        tried := room.starts_at;
        reach := horizon;
    END LOOP;

    claim.shares := fit.shares;
    room.claim := claim;
    RETURN room;
END
$$;
COMMENT ON FUNCTION reel.narrow_room IS 'Holds the room that the ledger has to some partitions.';

CREATE FUNCTION reel.room_under_policy(lane reel.lane, length interval, wished timestamptz,
                                       latest timestamptz, is_booked_ahead boolean)
    RETURNS reel.room LANGUAGE plpgsql AS $$
DECLARE
    horizon timestamptz := latest + interval '24 hours';
    fit record := reel.room_for_lane(lane, wished, latest - wished);
    asked record;
    partitioning reel.partitioning;
    room reel.room;
BEGIN
    IF fit.delay IS NULL THEN
        fit := reel.room_for_lane(lane, wished, horizon - wished);
    END IF;
    room.starts_at := wished + fit.delay * reel.round_length();

    SELECT a AS disk_array, most.disk_time,
           a.admission_policy <> 'wc' AND (a.admission_policy <> 'auto' OR EXISTS (
               SELECT FROM reel.partitionings AS p WHERE p.disk_array = a.name)) AS is_partitioned
    INTO asked
    FROM (SELECT v.disk_array, sum(reel.disk_time_of(d))::bigint AS disk_time
          FROM unnest(lane.reads) AS d JOIN reel.volumes AS v ON v.id = d.resources[1]
          GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 1) AS most
    JOIN reel.disk_arrays AS a ON a.name = most.disk_array;

    -- One that plays now gives its spare time back at its end, before the next ones ask.
    room.claim := ((asked.disk_array).name, asked.disk_time, reel.round_at(wished),
                   CASE WHEN is_booked_ahead THEN lane.rounds ELSE reel.rounds_in(length) + 1 END,
                   NULL)::reel.claim;

    IF fit.resource IS NOT NULL AND (room.starts_at IS NULL OR room.starts_at > latest) THEN
        room.shortage := reel.describe_shortage(fit.resource, fit.missing);
    END IF;
    IF asked.is_partitioned
       OR ((asked.disk_array).admission_policy = 'auto' AND room.shortage IS NOT NULL) THEN
        partitioning := reel.partitioning_for_arrival(asked.disk_array, room.shortage IS NOT NULL);
    END IF;
    IF cardinality(partitioning.weights) > 1 THEN
        RETURN reel.narrow_room(room, partitioning, lane, length, wished, horizon,
                                room.shortage IS NOT NULL AND fit.resource > 0);
    END IF;
    RETURN room;
END
$$;
COMMENT ON FUNCTION reel.room_under_policy IS
    'The first start, up to a day after the latest, that both the ledger and the policy allow.';
