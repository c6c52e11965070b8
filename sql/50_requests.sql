
-- On-demand requests.

CREATE TABLE reel.requests (
    id bigserial PRIMARY KEY,
    status text NOT NULL CHECK (status IN (
        'pending', 'accepted', 'playing', 'finished', 'rejected', 'cancelled', 'failed')),
    reason text,
    starts_at timestamptz,
    url text,
    hls_url text,
    late_units bigint NOT NULL DEFAULT 0,
    clip text NOT NULL,
    join_by timestamptz,
    earliest_start timestamptz,
    requested_by name NOT NULL DEFAULT current_user,
    requested_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    token uuid UNIQUE
);
COMMENT ON TABLE reel.requests IS 'Every call of reel.request, and what became of it.';
COMMENT ON COLUMN reel.requests.late_units IS 'Units that missed their time: broken promises.';
COMMENT ON COLUMN reel.requests.join_by IS 'A viewer who comes by then sees the first frame.';
COMMENT ON COLUMN reel.requests.earliest_start IS
    'Of a rejected request: the first start that would work, if there is one within a day.';

ALTER TABLE reel.bookings ADD FOREIGN KEY (request) REFERENCES reel.requests ON DELETE CASCADE;

-- A lane follows the placement's rotation, so that a viewer can enter it again after a pause.
-- Its memory is booked into the round that frees it, since others may read first in that round.
CREATE FUNCTION reel.lane_demands(placement bigint, first_round bigint, steps bigint,
                                  units_held int)
    RETURNS reel.demand[] STABLE LANGUAGE sql AS $$
    SELECT ARRAY[
        (p.volumes, p.layout = 'fine' OR p.breaks_rotation,
         reel.read_ns(p.volumes, p.largest_read), first_round, 1, 1, steps, p.stride, steps),
        (ARRAY[reel.memory_resource()], true, units_held * p.unit_memory,
         first_round, 1, 1, steps * p.stride + units_held, 1, 1),
        (ARRAY[reel.network_resource()], true, r.peak_rate,
         first_round + 1, 1, 1, steps * p.stride + units_held - 2, 1, 1)
    ]::reel.demand[]
    FROM reel.placements AS p JOIN reel.renditions AS r ON r.id = p.rendition
    WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.lane_demands IS 'What one on-demand stream takes.';

CREATE FUNCTION reel.tree_slot(periods bigint[], slots bigint[], model reel.disk_model,
                               block_size bigint, period int, earliest bigint)
    RETURNS bigint IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_tree_slot';
COMMENT ON FUNCTION reel.tree_slot IS
    'The first round from earliest that a disk''s scheduling trees have free for a new stream.';

-- Streams that read a block every few rounds take the slots of scheduling trees. The first round
-- with room would do for this one, but would scatter the rounds that others could have shared.
CREATE FUNCTION reel.lane_slot(placement bigint, cycle int, earliest bigint) RETURNS bigint
    STABLE LANGUAGE sql AS $$
    SELECT reel.tree_slot(coalesce(live.periods, '{}'), coalesce(live.slots, '{}'), v.model,
                          p.largest_read, cycle, earliest)
    FROM reel.placements AS p JOIN reel.volumes AS v ON v.id = p.volumes[1],
    LATERAL (
        SELECT array_agg(d.stride::bigint * turns ORDER BY r.booking) AS periods,
               array_agg(d.first_round + (array_position(d.resources, v.id) - 1) % turns * d.stride
                         ORDER BY r.booking) AS slots
        FROM reel.reservations AS r, LATERAL (SELECT (r.demand).*) AS d,
             LATERAL (SELECT CASE WHEN d.together THEN 1 ELSE cardinality(d.resources) END) AS t (turns)
        WHERE r.booking IS NOT NULL AND r.rounds && int8range(earliest, earliest + cycle)
          AND v.id = ANY (d.resources)) AS live
    WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.lane_slot IS 'The round in which a stream of blocks should first read.';

CREATE FUNCTION reel.check_request_times(start_at timestamptz, deadline timestamptz,
                                         confirm_within interval, pause_budget interval)
    RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value('confirm_within', confirm_within);
    IF confirm_within < interval '0' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('confirm_within must not be negative, as %s is', confirm_within),
            HINT = 'Give the longest time that you would wait for an answer.';
    ELSIF pause_budget NOT BETWEEN interval '0' AND interval '1 day' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('pause_budget must lie between zero and one day, not %s', pause_budget),
            HINT = 'Leave it out to allow pauses of a tenth of the clip''s length.';
    ELSIF start_at > now() + interval '10 years' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('start_at must lie within ten years, not at %s', start_at),
            HINT = 'Leave it out to start as soon as possible.';
    ELSIF start_at < now() - current_setting('reel.grace_time')::interval THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('start_at %s has passed', start_at),
            HINT = 'Leave it out to start as soon as possible.';
    ELSIF deadline < coalesce(start_at, now()) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('deadline %s comes before %s', deadline,
                             coalesce('start_at ' || start_at, 'the present')),
            HINT = 'The deadline is the latest start that you would take.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_request_times IS 'For reel.request: refuses times that make no sense.';

CREATE FUNCTION reel.reject(clip text, reason text, earliest_start timestamptz)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    request reel.requests;
BEGIN
    INSERT INTO reel.requests (status, reason, clip, earliest_start)
    VALUES ('rejected', reason || coalesce('; the earliest start is ' || earliest_start, ''),
            clip, earliest_start)
    RETURNING * INTO request;
    PERFORM reel.announce('request.rejected', request.id,
                          jsonb_build_object('clip', clip, 'reason', request.reason));
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.reject IS 'For reel.request: records a refusal.';

CREATE FUNCTION reel.accept(clip text, placement bigint, starts_at timestamptz, steps bigint,
                            units_held int)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    token uuid := gen_random_uuid();
    address text := reel.base_url() || '/requests/' || replace(token::text, '-', '');
    first_round bigint := reel.round_at(starts_at) - 1;
    request reel.requests;
    booking bigint;
BEGIN
    INSERT INTO reel.requests (status, starts_at, url, hls_url, clip, join_by, token)
    VALUES ('accepted', starts_at, address || '.ts', address || '.m3u8', clip,
            starts_at + current_setting('reel.grace_time')::interval, token)
    RETURNING * INTO request;
    INSERT INTO reel.bookings (placement, request, first_round, steps)
    VALUES (placement, request.id, first_round, steps)
    RETURNING id INTO booking;
    INSERT INTO reel.reservations (booking, demand)
    SELECT booking, demand
    FROM unnest(reel.lane_demands(placement, first_round, steps, units_held)) AS demand;

    PERFORM reel.announce('request.accepted', request.id,
                          jsonb_build_object('clip', clip, 'starts_at', starts_at));
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.accept IS 'For reel.request: records a promise and books its lane.';

CREATE FUNCTION reel.request(clip text, start_at timestamptz DEFAULT NULL,
                             deadline timestamptz DEFAULT NULL,
                             confirm_within interval DEFAULT '30 s',
                             pause_budget interval DEFAULT NULL)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    length interval;
    placement record;
    soonest timestamptz;
    latest timestamptz;
    steps bigint;
    units_held int;
    wanted reel.demand[];
    room record;
    starts_at timestamptz;
BEGIN
    PERFORM reel.require_server(),
            reel.check_request_times(start_at, deadline, confirm_within, pause_budget);
    length := (reel.find_clip(clip)).length;
    IF NOT reel.lock_ledger(confirm_within) THEN
        RETURN reel.reject(clip, format(
            'another transaction held the ledger for longer than confirm_within (%s)',
            confirm_within), NULL);
    END IF;

    -- The clip may have been deleted during the wait. From here on, it cannot be.
    PERFORM FROM reel.clips AS c WHERE c.name = request.clip FOR KEY SHARE;
    PERFORM reel.find_clip(clip);
    SELECT p.id, p.unit_count, p.stride,
           p.stride * CASE p.layout WHEN 'coarse' THEN cardinality(p.volumes) ELSE 1 END AS cycle
    INTO STRICT placement FROM reel.current_placements AS p WHERE p.clip = request.clip AND p.is_original;

    -- Without a time, any phase of the rotation counts as now.
    soonest := greatest(start_at, reel.round_start(reel.first_bookable_round() + 1));
    latest := coalesce(deadline, CASE WHEN soonest = start_at THEN soonest
                                      ELSE soonest + (placement.cycle - 1) * reel.round_length() END);
    latest := least(latest, soonest + interval '7 days');

    IF placement.stride > 1 AND start_at IS NULL THEN
        starts_at := reel.round_start(
            reel.lane_slot(placement.id, placement.cycle, reel.round_at(soonest) - 1) + 1);
        soonest := CASE WHEN starts_at <= latest THEN starts_at ELSE soonest END;
    END IF;

    steps := placement.unit_count + 1
           + (reel.rounds_in(current_setting('reel.grace_time')::interval
                             + coalesce(pause_budget, length / 10))
              + 2 * placement.cycle) / placement.stride;
    -- A start in mid-round keeps each unit into a third round.
    units_held := CASE WHEN soonest = reel.round_start(reel.round_at(soonest)) THEN 2 ELSE 3 END;
    wanted := reel.lane_demands(placement.id, reel.round_at(soonest) - 1, steps, units_held);

    room := reel.find_room(wanted, greatest(reel.rounds_in(latest - soonest), 0));
    IF room.delay IS NULL THEN
        room := reel.find_room(wanted, reel.rounds_in(latest - soonest + interval '1 day'));
    END IF;
    starts_at := soonest + room.delay * reel.round_length();

    IF starts_at <= latest THEN
        RETURN reel.accept(clip, placement.id, starts_at, steps, units_held);
    END IF;
    RETURN reel.reject(clip, coalesce(reel.describe_shortage(room.resource, room.missing),
                                      'the deadline leaves no round for the first read'), starts_at);
END
$$;
COMMENT ON FUNCTION reel.request IS
    'Books a clip for one viewer: now, at start_at, or as early as possible up to deadline.';

CREATE FUNCTION reel.check_commit_time() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF clock_timestamp() > NEW.join_by THEN
        RAISE serialization_failure USING
            MESSAGE = format('request %s was committed too late', NEW.id),
            DETAIL = format('It starts at %s, and its grace time ended at %s.',
                            NEW.starts_at, NEW.join_by),
            HINT = 'Request it again, and commit sooner.';
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.check_commit_time IS 'Refuses to commit a promise that is already broken.';

-- A restore brings requests of other times, which were committed long ago.
CREATE CONSTRAINT TRIGGER check_commit_time AFTER INSERT ON reel.requests
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW
    WHEN (NEW.status = 'accepted' AND NEW.requested_at >= now())
    EXECUTE FUNCTION reel.check_commit_time();

CREATE FUNCTION reel.cancel(id bigint) RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    request reel.requests;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('id', id);
    SELECT * INTO request FROM reel.requests AS r WHERE r.id = cancel.id FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('request %s does not exist', id),
            HINT = 'See reel.requests for the ids.';
    END IF;

    IF request.status IN ('pending', 'accepted', 'playing') THEN
        UPDATE reel.requests AS r SET status = 'cancelled' WHERE r.id = cancel.id
        RETURNING * INTO request;
        DELETE FROM reel.bookings AS b WHERE b.request = cancel.id;
        PERFORM reel.announce('request.cancelled', id);
    END IF;
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.cancel IS
    'Ends a request and frees its reservation. One that has ended stays as it is.';

-- The check runs after the row is locked, so it sees any request that held the clip meanwhile.
-- Under REPEATABLE READ, the cascade to the booking fails to serialize in that case.
CREATE FUNCTION reel.protect_requested_clip() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    holder bigint;
BEGIN
    SELECT min(b.request) INTO holder
    FROM reel.renditions AS r
    JOIN reel.placements AS p ON p.rendition = r.id
    JOIN reel.bookings AS b ON b.placement = p.id
    WHERE r.clip = OLD.id;
    IF holder IS NOT NULL THEN
        RAISE object_in_use USING
            MESSAGE = format('clip "%s" is booked by request %s', OLD.name, holder),
            HINT = 'Wait for the request to end, or end it with reel.cancel().';
    END IF;
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_requested_clip IS 'Refuses to delete a clip that is promised.';

CREATE TRIGGER protect_requested BEFORE DELETE ON reel.clips
    FOR EACH ROW EXECUTE FUNCTION reel.protect_requested_clip();

-- The cascade from a placement or a rendition would leave a request accepted for ever.
CREATE FUNCTION reel.protect_booking() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM reel.requests AS r
               WHERE r.id = OLD.request AND r.status IN ('accepted', 'playing')) THEN
        RAISE object_in_use USING
            MESSAGE = format('placement %s is booked by request %s', OLD.placement, OLD.request),
            HINT = 'Wait for the request to end, or end it with reel.cancel().';
    END IF;
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_booking IS 'Refuses to delete the booking of a standing promise.';

CREATE TRIGGER protect_requested BEFORE DELETE ON reel.bookings
    FOR EACH ROW WHEN (OLD.request IS NOT NULL) EXECUTE FUNCTION reel.protect_booking();
