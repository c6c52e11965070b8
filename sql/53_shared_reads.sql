
-- Shared reads: one stream from the disks that feeds many requests. bgworker/streamer/shared_read.h
-- says how one runs. It holds the disk time and the memory of its window; a request keeps only its
-- own two units and its bandwidth. All that a read books follows from the legs that it feeds.
--
-- Speeds are -1, 0 and 1 here, as in storage/media/speed.h.

CREATE TABLE reel.shared_reads (
    id bigserial PRIMARY KEY,
    placement bigint NOT NULL REFERENCES reel.placements ON DELETE CASCADE,
    speed int NOT NULL DEFAULT 0,
    retiming int NOT NULL DEFAULT 0,
    origin bigint NOT NULL,
    ready_at timestamptz NOT NULL,
    first_unit int NOT NULL DEFAULT 0,
    end_unit int NOT NULL,
    kept_rounds int NOT NULL DEFAULT 0,
    open_until bigint,
    whole_until bigint,
    party_speed int NOT NULL DEFAULT 0,
    advice int
);
CREATE INDEX ON reel.shared_reads (placement);
COMMENT ON TABLE reel.shared_reads IS 'Ranges of placements that are read once for many requests.';
COMMENT ON COLUMN reel.shared_reads.speed IS 'At which its viewers see the clip.';
COMMENT ON COLUMN reel.shared_reads.retiming IS 'The speed, if it is made on the fly; else zero.';
COMMENT ON COLUMN reel.shared_reads.origin IS 'The round in which it reads unit zero, or would.';
COMMENT ON COLUMN reel.shared_reads.ready_at IS 'When that read is done.';
COMMENT ON COLUMN reel.shared_reads.kept_rounds IS 'For how long it keeps a unit that it has read.';
COMMENT ON COLUMN reel.shared_reads.open_until IS
    'The last first round of a request that may join it. NULL if it begins in mid-clip.';
COMMENT ON COLUMN reel.shared_reads.whole_until IS 'Until then it keeps every unit, for those.';
COMMENT ON COLUMN reel.shared_reads.party_speed IS
    'The speed last given to the requests that end on this read.';
COMMENT ON COLUMN reel.shared_reads.advice IS 'The speed that the merging policy wants for them.';

ALTER TABLE reel.bookings
    ADD FOREIGN KEY (shared_read) REFERENCES reel.shared_reads ON DELETE CASCADE;

CREATE TABLE reel.sharers (
    booking bigint PRIMARY KEY REFERENCES reel.bookings ON DELETE CASCADE,
    leeway int NOT NULL,
    standing text CHECK (standing IN ('viewer', 'hls', 'stranded'))
);
COMMENT ON TABLE reel.sharers IS 'The bookings of requests that have no disk time of their own.';
COMMENT ON COLUMN reel.sharers.leeway IS 'The rounds by which it may fall behind its reads.';
COMMENT ON COLUMN reel.sharers.standing IS 'As the streamer reports it. NULL until a reader comes.';

CREATE TYPE reel.leg_shape AS (length interval, shift interval, first_unit int, end_unit int);
COMMENT ON TYPE reel.leg_shape IS
    'How long a cut plays, when its rendition''s time zero would, from its start, and its units.';

CREATE TABLE reel.legs (
    booking bigint,
    number int,
    shared_read bigint NOT NULL REFERENCES reel.shared_reads ON DELETE CASCADE,
    begins interval NOT NULL,
    "position" interval NOT NULL,
    shape reel.leg_shape NOT NULL,
    PRIMARY KEY (booking, number),
    FOREIGN KEY (booking, number) REFERENCES reel.booking_parts ON DELETE CASCADE
);
CREATE INDEX ON reel.legs (shared_read);
COMMENT ON TABLE reel.legs IS 'The parts of sharers, each with the read that feeds it.';
COMMENT ON COLUMN reel.legs.begins IS 'After the start of the request.';
COMMENT ON COLUMN reel.legs.position IS 'Where it begins in the clip at normal speed.';

CREATE FUNCTION reel.read_delay(unit int, stride int, retiming int) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_read_delay';
COMMENT ON FUNCTION reel.read_delay IS
    'The rounds after its origin at which a read reaches a unit.';

/*
 * A leg wants each unit in the round before it plays, but those at its two ends no sooner than it
 * begins and no later than it ends (see script_step). Retiming rounds a time either way.
 */
CREATE VIEW reel.leg_needs AS
SELECT l.booking, l.shared_read, (l.shape).end_unit,
       least(q.starts_at - clock, reel.round_length()) + reel.round_start(least(
           reel.round_at(zero - abs(s.retiming) * interval '1 ms'),
           reel.round_at(clock + l.begins + (l.shape).length - interval '1 us')
               - reel.read_delay((l.shape).end_unit - 1, p.stride, s.retiming))) AS ready_by,
       m.leeway + greatest(
           reel.round_at(zero) + abs(s.retiming) * (p.stride + 1),
           reel.round_at(clock + l.begins)
               - reel.read_delay((l.shape).first_unit, p.stride, s.retiming)) AS last_origin
FROM reel.legs AS l
JOIN reel.shared_reads AS s ON s.id = l.shared_read
JOIN reel.placements AS p ON p.id = s.placement
JOIN reel.sharers AS m ON m.booking = l.booking
JOIN reel.bookings AS b ON b.id = l.booking
JOIN reel.requests AS q ON q.id = b.request,
reel.round_start(b.first_round) AS clock,
LATERAL (SELECT clock + l.begins + (l.shape).shift) AS z (zero);
COMMENT ON VIEW reel.leg_needs IS
    'How soon each leg wants its units, and how late it may, both as the read of a unit zero.';

-- Booking

CREATE FUNCTION reel.require_room(wanted reel.demand[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    room record := reel.find_room(wanted, 0);
BEGIN
    IF room.delay IS NULL THEN
        RAISE SQLSTATE 'RL002' USING MESSAGE = reel.describe_shortage(room.resource, room.missing);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_room IS
    'Raises RL002, which undoes a step of sharing, unless demands fit the ledger.';

CREATE FUNCTION reel.demand_until(resource int, amount bigint, since bigint, until bigint)
    RETURNS reel.demand[] LANGUAGE plpgsql AS $$
BEGIN
    since := greatest(since, reel.round_at(reel.clock()));
    RETURN ARRAY(SELECT (ARRAY[resource], true, amount, since, 1, 1, until - since, 1,
                         1)::reel.demand
                 WHERE until > since AND amount > 0);
END
$$;
COMMENT ON FUNCTION reel.demand_until IS 'An even demand, without the rounds that have passed.';

CREATE FUNCTION reel.rebook_buffers(booking_id bigint, wanted reel.demand[], may_grow boolean)
    RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM reel.reservations AS r WHERE r.booking = booking_id AND (r.demand).resources[1] < 0;
    IF may_grow AND cardinality(wanted) > 0 THEN
        PERFORM reel.require_room(wanted);
    END IF;
    INSERT INTO reel.reservations (booking, demand) SELECT booking_id, d FROM unnest(wanted) AS d;
END
$$;
COMMENT ON FUNCTION reel.rebook_buffers IS 'Replaces the memory and the bandwidth of a booking.';

CREATE FUNCTION reel.rebook_lane_buffers(booking_id bigint) RETURNS void LANGUAGE sql AS $$
    SELECT reel.rebook_buffers(b.id,
        reel.demand_until(reel.memory_resource(), b.memory, b.first_round,
                          b.first_round + b.rounds + 2)
        || reel.demand_until(reel.network_resource(), b.peak_rate, b.first_round,
                             b.first_round + b.rounds + 1),
        may_grow => true)
    FROM reel.bookings AS b WHERE b.id = booking_id
$$;
COMMENT ON FUNCTION reel.rebook_lane_buffers IS 'Books what a sharer''s row says that it takes.';

-- A retimed read gains or loses a round in twenty, and so falls into runs.
CREATE FUNCTION reel.unit_demands(lane reel.lane, origin bigint, first_unit int, end_unit int,
                                  retiming int)
    RETURNS reel.demand[] IMMUTABLE LANGUAGE sql AS $$
    SELECT array_agg((d.resources[turned + 1:] || d.resources[:turned], d.together, d.amount,
                      origin + reel.read_delay(run.first, d.stride, retiming), 1, 1, run.steps,
                      d.stride, run.steps)::reel.demand)
    FROM (SELECT min(unit) AS first, count(*) AS steps
          FROM generate_series(first_unit, end_unit - 1) AS unit
          GROUP BY reel.read_delay(unit, 1, retiming) - unit) AS run,
         unnest(lane.reads) AS d, mod(run.first, cardinality(d.resources)) AS turned
$$;
COMMENT ON FUNCTION reel.unit_demands IS 'The disk time of some of the units of a lane.';

CREATE FUNCTION reel.book_reads(booking_id bigint, wanted reel.demand[], delay bigint) RETURNS void
    LANGUAGE sql AS $$
    INSERT INTO reel.reservations (booking, demand)
    SELECT booking_id, (d.resources, d.together, d.amount, d.first_round + delay, d.period, d.runs,
                        d.steps, d.stride, d.columns)::reel.demand
    FROM unnest(wanted) AS d
$$;
COMMENT ON FUNCTION reel.book_reads IS 'Enters disk time at the delay that reel.find_room gave.';

CREATE FUNCTION reel.window_memory(s reel.shared_reads, p reel.placements, rounds bigint)
    RETURNS bigint IMMUTABLE LANGUAGE sql
    RETURN p.unit_memory * least(rounds / p.stride + 1
                                     + CASE s.retiming WHEN 1 THEN rounds / p.stride / 20 + 1
                                                       ELSE 0 END,
                                 s.end_unit - s.first_unit);
COMMENT ON FUNCTION reel.window_memory IS 'The pool that a read takes to keep each unit so long.';

-- Its disk time only ever ends sooner, so a read that may not grow needs no turn at the ledger.
CREATE FUNCTION reel.fit_shared_read(read_id bigint, may_grow boolean) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    s reel.shared_reads;
    p reel.placements;
    booking_id bigint;
    needs record;
    end_round bigint;
    kept bigint;
    opening bigint;
BEGIN
    SELECT max(n.end_unit) AS end_unit, max(n.last_origin) AS last_origin INTO needs
    FROM reel.leg_needs AS n WHERE n.shared_read = read_id;
    IF needs.end_unit IS NULL THEN
        DELETE FROM reel.shared_reads WHERE id = read_id;
        RETURN;
    END IF;
    UPDATE reel.shared_reads SET end_unit = needs.end_unit, kept_rounds = needs.last_origin - origin
    WHERE id = read_id RETURNING * INTO s;

    SELECT id, stride, unit_memory INTO p.id, p.stride, p.unit_memory
    FROM reel.placements WHERE id = s.placement;
    end_round := s.origin + reel.read_delay(s.end_unit - 1, p.stride, s.retiming) + 1;
    kept := reel.window_memory(s, p, s.kept_rounds);
    opening := reel.window_memory(s, p, coalesce(s.whole_until - s.origin, 0));
    UPDATE reel.bookings SET memory = greatest(kept, opening) WHERE shared_read = read_id
    RETURNING id INTO booking_id;

    DELETE FROM reel.reservations AS r
    WHERE r.booking = booking_id AND lower(r.rounds) >= end_round;
    UPDATE reel.reservations AS r
    SET demand.steps = reel.runs_before((r.demand).first_round, (r.demand).stride, end_round)
    WHERE r.booking = booking_id AND upper(r.rounds) > end_round;

    -- Memory is booked into the round that frees it.
    PERFORM reel.rebook_buffers(booking_id,
        reel.demand_until(reel.memory_resource(), kept,
                          s.origin + reel.read_delay(s.first_unit, p.stride, s.retiming),
                          greatest(end_round + s.kept_rounds, s.whole_until + 1) + 1)
        || reel.demand_until(reel.memory_resource(), opening - kept, s.origin, s.whole_until + 2),
        may_grow);
END
$$;
COMMENT ON FUNCTION reel.fit_shared_read IS
    'Makes a read as long and as deep as its legs need, or ends it if it has none.';

-- A read that another transaction holds is being joined, or is left to reel.tend_sharing.
CREATE FUNCTION reel.shrink_shared_reads() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    read_id bigint;
BEGIN
    FOR read_id IN SELECT s.id FROM reel.shared_reads AS s
                   WHERE s.id IN (SELECT shared_read FROM gone) FOR UPDATE SKIP LOCKED
    LOOP
        PERFORM reel.fit_shared_read(read_id, may_grow => false);
    END LOOP;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.shrink_shared_reads IS 'Frees what only the legs that have gone needed.';

CREATE TRIGGER shrink_reads AFTER DELETE ON reel.legs REFERENCING OLD TABLE AS gone
    EXECUTE FUNCTION reel.shrink_shared_reads();

CREATE FUNCTION reel.protect_shared_read() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.refuse_to_break(l.booking) FROM reel.legs AS l WHERE l.shared_read = OLD.id;
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_shared_read IS 'Refuses to delete a read that is promised.';

CREATE TRIGGER protect_requested BEFORE DELETE ON reel.shared_reads
    FOR EACH ROW EXECUTE FUNCTION reel.protect_shared_read();

-- Leaving

CREATE FUNCTION reel.give_own_lane(booking_id bigint) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    b reel.bookings := (SELECT k FROM reel.bookings AS k WHERE k.id = booking_id);
    lane reel.lane := (SELECT reel.clip_lane(p.placement, '0', false) FROM reel.booking_parts AS p
                       WHERE p.booking = booking_id AND p.number = 1);
    stride int := (lane.reads[1]).stride;
    soonest bigint := greatest(reel.first_bookable_round(), b.first_round);
    wanted reel.demand[];
    room record;
BEGIN
    -- One who was alone on a read makes room for the lane by leaving it.
    DELETE FROM reel.legs AS l WHERE l.booking = booking_id;
    IF FOUND THEN
        DELETE FROM reel.booking_parts WHERE booking = booking_id AND number > 1;
        UPDATE reel.booking_parts SET first_keyframe = NULL, end_keyframe = NULL
        WHERE booking = booking_id;
        INSERT INTO reel.changed_bookings VALUES (booking_id);
    END IF;

    soonest := soonest + reel.rounds_in(reel.wait_for_turn(lane, reel.round_start(soonest + 1)));
    wanted := reel.unit_demands(
        lane, soonest, 0,
        greatest(reel.runs_before(soonest, stride, b.first_round + b.rounds), 1)::int, 0);
    room := reel.find_room(wanted, lane.cycle - 1, stride, lane.turns, lane.first_turn);
    IF room.delay IS NULL THEN
        RETURN reel.describe_shortage(room.resource, room.missing);
    END IF;

    PERFORM reel.book_reads(booking_id, wanted, room.delay);

    -- The lane is in no group, so its reads are due only at the ends of rounds.
    UPDATE reel.bookings AS k
    SET cycle = lane.cycle, reads_from = soonest + room.delay,
        first_round = reel.round_at(q.starts_at) - 1
    FROM reel.requests AS q WHERE k.id = booking_id AND q.id = k.request;
    DELETE FROM reel.sharers WHERE booking = booking_id;
    PERFORM reel.announce('request.parted', b.request);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.give_own_lane IS
    'Takes a sharer off its reads. Says what is short, unless it has then booked a lane.';

CREATE FUNCTION reel.stop_sharing(request_id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    booking_id bigint := (SELECT b.id FROM reel.bookings AS b WHERE b.request = request_id);
    shortage text;
BEGIN
    IF NOT EXISTS (SELECT FROM reel.sharers WHERE booking = booking_id) THEN
        RETURN;
    END IF;
    PERFORM reel.lock_ledger();
    SELECT reel.give_own_lane(booking) INTO shortage FROM reel.sharers WHERE booking = booking_id;
    IF shortage IS NOT NULL THEN
        RAISE insufficient_resources USING
            MESSAGE = format('request %s cannot leave its shared read', request_id),
            DETAIL = format('It would need a lane of its own, and there is %s.', shortage),
            HINT = 'It plays on as before. Try again later, or name a pause_budget when you '
                   'request a clip.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.stop_sharing IS
    'For reel.seek: gives a request a lane of its own, or raises an error and changes nothing.';

CREATE FUNCTION reel.record_standing(request_id bigint, standing text) RETURNS void
    LANGUAGE sql AS $$
    UPDATE reel.sharers AS m SET standing = $2 FROM reel.bookings AS b
    WHERE b.id = m.booking AND b.request = request_id AND m.standing IS DISTINCT FROM $2
$$;
COMMENT ON FUNCTION reel.record_standing IS 'For the conductor: stores how a sharer is being read.';

CREATE VIEW reel.shares AS
SELECT DISTINCT ON (b.request) s.id AS shared_read, q.clip,
       (enum_range(NULL::reel.speed))[s.speed + 2] AS speed, b.request,
       q.starts_at + l.begins + (l.shape).shift - s.ready_at AS behind
FROM reel.sharers AS m
JOIN reel.bookings AS b ON b.id = m.booking
JOIN reel.requests AS q ON q.id = b.request
LEFT JOIN reel.legs AS l
    ON l.booking = m.booking AND (l.number = 1 OR q.starts_at + l.begins <= reel.clock())
LEFT JOIN reel.shared_reads AS s ON s.id = l.shared_read
ORDER BY b.request, l.number DESC;
COMMENT ON VIEW reel.shares IS 'Who shares which read now. A stranded request has none.';
COMMENT ON COLUMN reel.shares.shared_read IS
    'The id of the read that feeds it now. NULL if it is stranded.';
COMMENT ON COLUMN reel.shares.clip IS 'The clip that it plays.';
COMMENT ON COLUMN reel.shares.speed IS 'At which its viewer sees the clip now.';
COMMENT ON COLUMN reel.shares.request IS 'The id of the request.';
COMMENT ON COLUMN reel.shares.behind IS 'How long after the read a viewer who is on time follows.';
