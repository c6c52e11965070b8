
-- Sharing at admission: the terms, batching and bridging.

CREATE TABLE reel.sharing_terms (
    clip text UNIQUE REFERENCES reel.clips ON UPDATE CASCADE ON DELETE CASCADE,
    disk_array text UNIQUE REFERENCES reel.disk_arrays ON UPDATE CASCADE ON DELETE CASCADE,
    batch_delay interval NOT NULL,
    batch_size int,
    bridge interval NOT NULL,
    leeway interval NOT NULL,
    merge_policy text NOT NULL,
    merge_limit interval
);
COMMENT ON TABLE reel.sharing_terms IS
    'How the requests for a clip, or else for the clips of an array, share reads. See reel.share.';
COMMENT ON COLUMN reel.sharing_terms.clip IS
    'The clip that they are for, unless they are for an array.';
COMMENT ON COLUMN reel.sharing_terms.disk_array IS
    'The array whose clips they are for, unless they are for one clip.';
COMMENT ON COLUMN reel.sharing_terms.batch_delay IS
    'How long a request may be kept waiting for others to start with.';
COMMENT ON COLUMN reel.sharing_terms.batch_size IS
    'The waiting requests that start a batch. NULL goes by batch_delay alone.';
COMMENT ON COLUMN reel.sharing_terms.bridge IS
    'How long after a read has begun a request may still join it, from memory.';
COMMENT ON COLUMN reel.sharing_terms.leeway IS
    'How far a viewer may fall behind before it needs a lane of its own.';
COMMENT ON COLUMN reel.sharing_terms.merge_policy IS 'none, odd_even, simple, greedy or auto.';
COMMENT ON COLUMN reel.sharing_terms.merge_limit IS
    'How far into the clip streams may merge. NULL is all of it.';

CREATE FUNCTION reel.require_span(name text, span interval, shortest interval, longest interval)
    RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF span NOT BETWEEN shortest AND longest OR date_trunc('month', span) <> interval '0' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s must lie between %s and %s, not %s', name, shortest, longest,
                             span),
            HINT = 'Give it in hours, minutes and seconds.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_span IS 'Raises an error that names a span that is out of range.';

CREATE FUNCTION reel.check_sharing_terms() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value('batch_delay', NEW.batch_delay),
            reel.require_value('bridge', NEW.bridge), reel.require_value('leeway', NEW.leeway),
            reel.require_value('merge_policy', NEW.merge_policy),
            reel.require_span('batch_delay', NEW.batch_delay, '0', '1 hour'),
            reel.require_span('bridge', NEW.bridge, '0', '1 hour'),
            reel.require_span('leeway', NEW.leeway, '1 s', '1 hour'),
            reel.require_span('merge_limit', NEW.merge_limit, '1 s', '24 hours');
    PERFORM reel.check_merge_policy(NEW.merge_policy);
    IF num_nonnulls(NEW.clip, NEW.disk_array) <> 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'terms of sharing are for either a clip or a disk array',
            HINT = 'Give clip or disk_array, but not both.';
    ELSIF NEW.batch_size < 2 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('batch_size must be at least 2, not %s', NEW.batch_size),
            HINT = 'Leave it out to batch by batch_delay alone.';
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.check_sharing_terms IS 'Refuses terms that make no sense.';

CREATE TRIGGER check_terms BEFORE INSERT OR UPDATE ON reel.sharing_terms
    FOR EACH ROW EXECUTE FUNCTION reel.check_sharing_terms();

CREATE FUNCTION reel.share(clip text DEFAULT NULL, disk_array text DEFAULT NULL,
                           batch_delay interval DEFAULT '0', batch_size int DEFAULT NULL,
                           bridge interval DEFAULT '30 s', leeway interval DEFAULT '10 s',
                           merge_policy text DEFAULT 'none', merge_limit interval DEFAULT NULL)
    RETURNS reel.sharing_terms LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    terms reel.sharing_terms;
BEGIN
    PERFORM reel.find_clip(clip) WHERE clip IS NOT NULL;
    IF disk_array <> ALL (SELECT a.name FROM reel.disk_arrays AS a) AND disk_array IS NOT NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('disk array "%s" does not exist', disk_array),
            HINT = 'See reel.disk_arrays for the names.';
    END IF;

    LOCK reel.sharing_terms IN SHARE ROW EXCLUSIVE MODE;
    DELETE FROM reel.sharing_terms AS t WHERE t.clip = clip OR t.disk_array = disk_array;
    INSERT INTO reel.sharing_terms
    VALUES (clip, disk_array, batch_delay, batch_size, bridge, leeway, merge_policy, merge_limit)
    RETURNING * INTO terms;
    PERFORM reel.prepare_to_merge(c.id, terms) FROM reel.clips AS c WHERE c.name = clip;
    RETURN terms;
END
$$;
COMMENT ON FUNCTION reel.share IS
    'Lets the requests for a clip, or for the clips of an array, share reads from now on.';

-- Terms that allow nothing exempt a clip from those of its array.
CREATE FUNCTION reel.terms_of_sharing(placement bigint) RETURNS reel.sharing_terms
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    terms reel.sharing_terms;
BEGIN
    IF EXISTS (SELECT FROM reel.sharing_terms) THEN
        SELECT t.* INTO terms
        FROM reel.placement_facts AS p JOIN reel.clips AS c ON c.id = p.clip
        JOIN reel.sharing_terms AS t ON t.clip = c.name OR t.disk_array = p.disk_array
        WHERE p.id = placement ORDER BY t.clip LIMIT 1;
    END IF;
    RETURN CASE WHEN terms.batch_delay + terms.bridge > interval '0' OR terms.batch_size > 0
                     OR terms.merge_policy <> 'none' THEN terms END;
END
$$;
COMMENT ON FUNCTION reel.terms_of_sharing IS 'Those in force for a placement, or NULL.';

-- Bridging

CREATE FUNCTION reel.enter_shared_read(request reel.requests, s reel.shared_reads) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    booking_id bigint := (SELECT b.id FROM reel.bookings AS b WHERE b.request = ($1).id);
BEGIN
    INSERT INTO reel.sharers VALUES (booking_id, s.whole_until - s.open_until);
    INSERT INTO reel.legs
    VALUES (booking_id, 1, s.id, '0', '0', (request.length, '0', 0, s.end_unit));
    PERFORM reel.fit_shared_read(s.id, may_grow => true);
END
$$;
COMMENT ON FUNCTION reel.enter_shared_read IS 'Has a read feed a request from end to end.';

-- With no memory for the window, the request keeps the lane that it has.
CREATE FUNCTION reel.open_shared_read(request reel.requests, p reel.placement_facts,
                                      terms reel.sharing_terms)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    own reel.bookings := (SELECT b FROM reel.bookings AS b WHERE b.request = ($1).id);
    last_join bigint := own.first_round + reel.rounds_in(terms.bridge);
    s reel.shared_reads;
    read_booking bigint;
BEGIN
    INSERT INTO reel.shared_reads (placement, origin, ready_at, end_unit, open_until, whole_until)
    VALUES (p.id, own.first_round, least(request.starts_at, reel.round_start(own.first_round + 1)),
            p.unit_count, last_join, last_join + reel.rounds_in(terms.leeway) + 1)
    RETURNING * INTO s;
    INSERT INTO reel.bookings (shared_read) VALUES (s.id) RETURNING id INTO read_booking;
    UPDATE reel.reservations AS r SET booking = read_booking
    WHERE r.booking = own.id AND (r.demand).resources[1] > 0;
    PERFORM reel.enter_shared_read(request, s);

    -- One that plays from the end of a subcycle starts in mid-round, should it leave the read.
    IF s.ready_at < reel.round_start(s.origin + 1) THEN
        UPDATE reel.bookings SET memory = memory + p.unit_memory WHERE id = own.id;
        PERFORM reel.rebook_lane_buffers(own.id);
    END IF;
EXCEPTION WHEN SQLSTATE 'RL002' THEN
    RETURN;
END
$$;
COMMENT ON FUNCTION reel.open_shared_read IS
    'Makes the lane of a request that has just been accepted into a read that others can join.';

CREATE FUNCTION reel.join_shared_read(request reel.requests, p reel.placement_facts,
                                      soonest timestamptz, latest timestamptz)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    s reel.shared_reads;
    lane reel.lane;
BEGIN
    SELECT * INTO s FROM reel.shared_reads AS r
    WHERE r.placement = p.id AND r.open_until >= reel.round_at(soonest) - 1
      AND r.end_unit = p.unit_count AND greatest(soonest, reel.round_start(r.origin + 1)) <= latest
    ORDER BY greatest(r.origin, reel.round_at(soonest) - 1), r.origin DESC
    LIMIT 1 FOR UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN NULL;
    END IF;

    request.length := p.length;
    request.starts_at := greatest(soonest, reel.round_start(s.origin + 1));
    request.join_by := request.starts_at + request.grace_time;
    lane := reel.clip_lane(p.id, request.grace_time + p.length / 10,
                           request.starts_at <> reel.round_start(reel.round_at(request.starts_at)));
    lane.reads := '{}';
    PERFORM reel.require_room(reel.lane_demands(lane, request.starts_at));

    request := reel.answer(request, 'accepted');
    PERFORM reel.book_lane(request.id, lane, ARRAY[(p.id, NULL, NULL)::reel.lane_part],
                           reel.plain_start(lane, request.starts_at));
    PERFORM reel.enter_shared_read(request, s);
    PERFORM reel.announce('request.joined', request.id, jsonb_build_object('shared_read', s.id));
    RETURN request;
EXCEPTION WHEN SQLSTATE 'RL002' THEN
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.join_shared_read IS
    'Accepts a request onto the read that can start it soonest between two times, or gives NULL.';

-- Admission

-- A change of speed reads twice in a round or two, so on full disks nothing could ever merge.
CREATE FUNCTION reel.hold_spare_lane(p reel.placement_facts, lane reel.lane, starts_at timestamptz)
    RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    wanted reel.demand[] := reel.unit_demands(lane, reel.round_at(starts_at), 0, p.unit_count, 0);
    delay bigint := (reel.find_room(wanted, lane.cycle - 1)).delay;
    spare bigint;
    booking_id bigint;
BEGIN
    IF delay IS NULL OR NOT EXISTS (
        SELECT FROM reel.shared_reads AS s JOIN reel.placements AS o ON o.id = s.placement
        WHERE o.volumes && p.volumes)
    THEN
        RETURN NULL;
    END IF;
    INSERT INTO reel.shared_reads (placement, origin, ready_at, end_unit)
    VALUES (p.id, 0, starts_at, 0) RETURNING id INTO spare;
    INSERT INTO reel.bookings (shared_read) VALUES (spare) RETURNING id INTO booking_id;
    PERFORM reel.book_reads(booking_id, wanted, delay);
    RETURN spare;
END
$$;
COMMENT ON FUNCTION reel.hold_spare_lane IS
    'Books a read for nobody, if others are on the disks, for the caller to delete.';

CREATE FUNCTION reel.admit_alone(request reel.requests, p reel.placement_facts)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
BEGIN
    RETURN reel.admit(request, ARRAY[(p.id, NULL, NULL)::reel.lane_part], p.length);
END
$$;
COMMENT ON FUNCTION reel.admit_alone IS 'reel.admit for a whole clip.';

CREATE FUNCTION reel.admit_sharing(asked reel.requests, p reel.placement_facts,
                                   terms reel.sharing_terms, batch_start timestamptz)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    lane reel.lane := reel.clip_lane(p.id, asked.grace_time + p.length / 10, false);
    rotation interval := (lane.cycle - 1) * reel.round_length();
    soonest timestamptz :=
        greatest(asked.start_at, reel.round_start(reel.first_bookable_round() + 1));
    wished timestamptz := greatest(soonest, reel.round_start(reel.round_at(
        least(coalesce(batch_start, soonest), asked.deadline - rotation))));
    latest timestamptz := least(
        coalesce(asked.deadline,
                 CASE WHEN soonest = asked.start_at THEN soonest ELSE wished + rotation END),
        soonest + interval '7 days');
    request reel.requests := reel.join_shared_read(asked, p, soonest,
                                                   least(latest, wished + rotation));
    spare bigint;
    own_start timestamptz;
BEGIN
    IF request.id IS NOT NULL THEN
        RETURN request;
    END IF;
    IF (reel.speeds_of(p.id, terms)).end_keyframe > 0 THEN
        spare := reel.hold_spare_lane(p, lane, wished);
    END IF;

    -- One who has to queue takes the read of another, unless a new one would start sooner.
    own_start := wished + reel.round_length() * (
        reel.room_for_lane(lane, wished, latest - wished)).delay;
    request := reel.join_shared_read(asked, p, soonest, least(latest, own_start));

    IF request.id IS NULL THEN
        request := asked;
        request.start_at := CASE WHEN wished > soonest AND own_start <= latest THEN own_start
                                 ELSE asked.start_at END;
        request := reel.admit_alone(request, p);
        UPDATE reel.requests SET start_at = asked.start_at WHERE id = asked.id
        RETURNING * INTO request;
        PERFORM reel.open_shared_read(request, p, terms) WHERE request.status = 'accepted';
    END IF;
    DELETE FROM reel.shared_reads WHERE id = spare;
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.admit_sharing IS
    'Puts a request on an open read, or else opens one, at batch_start if that is given.';

-- Batching

CREATE FUNCTION reel.first_batch(timeout interval, size int, arrivals bigint[], deadlines bigint[],
                                 OUT count int, OUT starts_at timestamptz)
    IMMUTABLE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_first_batch';
COMMENT ON FUNCTION reel.first_batch IS
    'How many waiting requests go together, and when. Their times are in microseconds.';

CREATE TABLE reel.batched_requests (
    booking bigint PRIMARY KEY REFERENCES reel.bookings ON DELETE CASCADE,
    rendition bigint NOT NULL,
    answer_by timestamptz NOT NULL
);
COMMENT ON TABLE reel.batched_requests IS 'Requests that are pending until their batch is full.';

-- The start of a batch by size is not known ahead, and a start that is promised never moves.
CREATE FUNCTION reel.wait_for_batch(asked reel.requests, p reel.placement_facts,
                                    terms reel.sharing_terms, confirm_within interval)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    soonest timestamptz := reel.round_start(reel.first_bookable_round() + 1);
    answer_by timestamptz := least(
        asked.requested_at + least(confirm_within, interval '1 day'),
        asked.deadline - ((reel.clip_lane(p.id, '0', false)).cycle + 3) * reel.round_length());
    request reel.requests;
BEGIN
    IF answer_by < soonest THEN
        RETURN reel.admit_sharing(asked, p, terms, NULL);
    END IF;
    request := reel.join_shared_read(asked, p, soonest, soonest + reel.round_length());
    IF request.id IS NULL THEN
        request := reel.answer(asked, 'pending', 'it is waiting for its batch to fill');
        WITH booked AS (INSERT INTO reel.bookings (request) VALUES (asked.id) RETURNING id)
        INSERT INTO reel.batched_requests SELECT id, p.rendition, answer_by FROM booked;
    END IF;
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.wait_for_batch IS
    'Leaves a request pending, unless it has no time for that or can join a read at once.';

CREATE FUNCTION reel.start_batch(rendition_id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    p reel.placement_facts :=
        (SELECT f FROM reel.placement_facts AS f WHERE f.id = reel.placement_of(rendition_id));
    terms reel.sharing_terms := reel.terms_of_sharing(p.id);
    waiting bigint[];
    starts_at timestamptz;
    request reel.requests;
BEGIN
    SELECT queue.ids[:batch.count], batch.starts_at INTO waiting, starts_at
    FROM (SELECT array_agg(q.id ORDER BY q.id),
                 array_agg(reel.microseconds(q.requested_at) ORDER BY q.id),
                 array_agg(reel.microseconds(w.answer_by) ORDER BY q.id)
          FROM reel.batched_requests AS w JOIN reel.bookings AS b ON b.id = w.booking
          JOIN reel.requests AS q ON q.id = b.request
          WHERE w.rendition = rendition_id HAVING count(*) > 0) AS queue (ids, arrivals, deadlines),
         reel.first_batch(nullif(terms.batch_delay, '0'), coalesce(terms.batch_size, 1),
                          queue.arrivals, queue.deadlines) AS batch;

    -- The conductor looks only once a round. The start leaves it time to book them all.
    IF NOT FOUND OR starts_at > reel.clock() + reel.round_length() THEN
        RETURN;
    END IF;
    PERFORM reel.lock_ledger();
    starts_at := reel.round_start(reel.first_bookable_round() + 2);
    FOR request IN SELECT * FROM reel.requests AS q WHERE q.id = ANY (waiting)
                   AND q.status = 'pending' ORDER BY q.deadline, q.id FOR NO KEY UPDATE SKIP LOCKED
    LOOP
        DELETE FROM reel.batched_requests AS w USING reel.bookings AS b
        WHERE b.id = w.booking AND b.request = request.id;
        IF p.id IS NULL THEN
            PERFORM reel.answer(request, 'failed', 'its clip has left the disks');
        ELSIF terms.leeway IS NULL THEN
            PERFORM reel.admit_alone(request, p);
        ELSE
            PERFORM reel.admit_sharing(request, p, terms, starts_at);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.start_batch IS 'Answers the first batch of a clip, if its time has come.';

-- A shared read cannot wait for a pause, so one who asks for a budget gets a lane.
CREATE FUNCTION reel.admit_clip(asked reel.requests, placement bigint, length interval,
                                confirm_within interval)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    terms reel.sharing_terms := reel.terms_of_sharing(placement);
    p reel.placement_facts;
    fault text := reel.fault_in(ARRAY[placement], in_cuts => false);
BEGIN
    IF fault IS NOT NULL THEN
        RETURN reel.answer(asked, 'rejected', fault);
    ELSIF terms.leeway IS NULL OR asked.pause_budget IS NOT NULL THEN
        RETURN reel.admit(asked, ARRAY[(placement, NULL, NULL)::reel.lane_part], length);
    END IF;
    SELECT * INTO p FROM reel.placement_facts AS f WHERE f.id = placement;
    asked.grace_time := least(asked.grace_time, terms.leeway);
    PERFORM reel.prepare_to_merge(p.clip, terms);
    IF asked.start_at IS NOT NULL THEN
        RETURN reel.admit_sharing(asked, p, terms, NULL);
    ELSIF terms.batch_size IS NOT NULL THEN
        RETURN reel.wait_for_batch(asked, p, terms, confirm_within);
    END IF;
    RETURN reel.admit_sharing(asked, p, terms, (reel.first_batch(
        terms.batch_delay, NULL, ARRAY[reel.microseconds(asked.requested_at)],
        ARRAY[reel.microseconds(coalesce(asked.deadline, 'infinity'))])).starts_at);
END
$$;
COMMENT ON FUNCTION reel.admit_clip IS
    'Answers a request for a whole clip under its terms of sharing. Take reel.lock_ledger first.';
