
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
    clip text,
    parts reel.part[],
    profile text,
    length interval,
    start_at timestamptz,
    deadline timestamptz,
    grace_time interval NOT NULL,
    pause_budget interval,
    join_by timestamptz,
    earliest_start timestamptz,
    requested_by name NOT NULL DEFAULT reel.caller(),
    requested_at timestamptz NOT NULL DEFAULT reel.clock(),
    claim reel.claim,
    token uuid UNIQUE
);
COMMENT ON TABLE reel.requests IS 'Every call of reel.request, and what became of it.';
COMMENT ON COLUMN reel.requests.id IS 'What reel.cancel and events call it.';
COMMENT ON COLUMN reel.requests.status IS
    'pending, accepted, playing, finished, rejected, cancelled or failed.';
COMMENT ON COLUMN reel.requests.reason IS 'Why it is pending, was rejected, or ended as it did.';
COMMENT ON COLUMN reel.requests.starts_at IS
    'The start that was promised. NULL unless it was accepted.';
COMMENT ON COLUMN reel.requests.url IS
    'Where to watch it as MPEG-TS. Anyone who has the address can.';
COMMENT ON COLUMN reel.requests.hls_url IS 'Where to watch it as HLS.';
COMMENT ON COLUMN reel.requests.late_units IS 'Units that missed their time: broken promises.';
COMMENT ON COLUMN reel.requests.clip IS
    'The clip that was asked for. NULL for a presentation, which has parts instead.';
COMMENT ON COLUMN reel.requests.parts IS 'The presentation that was asked for.';
COMMENT ON COLUMN reel.requests.profile IS
    'The profile that the presentation was asked for in, if any.';
COMMENT ON COLUMN reel.requests.length IS 'For how long it plays. NULL while it is pending.';
COMMENT ON COLUMN reel.requests.start_at IS
    'The start that was asked for. NULL is as soon as possible.';
COMMENT ON COLUMN reel.requests.deadline IS 'The latest start that would do.';
COMMENT ON COLUMN reel.requests.grace_time IS 'How long it waits for its viewer.';
COMMENT ON COLUMN reel.requests.pause_budget IS
    'For how long it may pause in all. NULL is a tenth of its length.';
COMMENT ON COLUMN reel.requests.join_by IS 'A viewer who comes by then sees the first frame.';
COMMENT ON COLUMN reel.requests.earliest_start IS
    'Of a rejected request: the first start that would work, if there is one within a day.';
COMMENT ON COLUMN reel.requests.requested_by IS 'The role that owns it.';
COMMENT ON COLUMN reel.requests.requested_at IS 'When it was made.';
COMMENT ON COLUMN reel.requests.claim IS
    'Internal: What it asks of its array, for the admission policy.';
COMMENT ON COLUMN reel.requests.token IS 'The secret in its addresses.';

ALTER TABLE reel.bookings ADD FOREIGN KEY (request) REFERENCES reel.requests ON DELETE CASCADE;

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
            MESSAGE = format('pause_budget must lie between zero and one day, not %s',
                             pause_budget),
            HINT = 'Leave it out to allow pauses of a tenth of the clip''s length.';
    ELSIF start_at > reel.now() + interval '10 years' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('start_at must lie within ten years, not at %s', start_at),
            HINT = 'Leave it out to start as soon as possible.';
    ELSIF start_at < reel.now() - current_setting('reel.grace_time')::interval THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('start_at %s has passed', start_at),
            HINT = 'Leave it out to start as soon as possible.';
    ELSIF deadline < coalesce(start_at, reel.now()) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('deadline %s comes before %s', deadline,
                             coalesce('start_at ' || start_at, 'the present')),
            HINT = 'The deadline is the latest start that you would take.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_request_times IS
    'For reel.request: refuses times that make no sense.';

CREATE FUNCTION reel.new_request(start_at timestamptz, deadline timestamptz,
                                 confirm_within interval, pause_budget interval)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    request reel.requests;
BEGIN
    PERFORM reel.require_server(),
            reel.check_request_times(start_at, deadline, confirm_within, pause_budget);
    request.id := nextval('reel.requests_id_seq');
    request.late_units := 0;
    request.start_at := start_at;
    request.deadline := deadline;
    request.grace_time := current_setting('reel.grace_time')::interval;
    request.pause_budget := pause_budget;
    request.requested_by := reel.caller();
    request.requested_at := reel.clock();
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.new_request IS
    'For reel.request: a checked request, not yet in the table.';

CREATE FUNCTION reel.answer(request reel.requests, status text, reason text DEFAULT NULL)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    address text;
BEGIN
    request.status := status;
    request.reason := reason;
    IF request.token IS NULL AND status IN ('pending', 'accepted') THEN
        request.token := gen_random_uuid();
        address := reel.base_url() || '/requests/' || replace(request.token::text, '-', '');
        request.url := address || '.ts';
        request.hls_url := address || '.m3u8';
    END IF;

    INSERT INTO reel.requests SELECT request.*
    ON CONFLICT (id) DO UPDATE
    SET (status, reason, length, starts_at, join_by, earliest_start, claim) =
        (request.status, request.reason, request.length, request.starts_at, request.join_by,
         request.earliest_start, request.claim);
    IF status IN ('rejected', 'failed') THEN
        DELETE FROM reel.bookings AS b WHERE b.request = (answer.request).id;
    END IF;
    PERFORM reel.announce('request.' || status, request.id, jsonb_build_object(
        'clip', request.clip, 'starts_at', request.starts_at, 'reason', reason));
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.answer IS 'Records and announces the answer to a new or pending request.';

CREATE FUNCTION reel.reject_for_waiting(request reel.requests, confirm_within interval)
    RETURNS reel.requests LANGUAGE sql
    RETURN reel.answer(request, 'rejected', format(
        'another transaction held the ledger for longer than confirm_within (%s)', confirm_within));
COMMENT ON FUNCTION reel.reject_for_waiting IS 'The answer when reel.lock_ledger has given up.';

CREATE FUNCTION reel.book_lane(request_id bigint, lane reel.lane, parts reel.lane_part[],
                               start reel.lane_start)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    booking_id bigint;
BEGIN
    INSERT INTO reel.bookings (request, first_round, rounds, cycle, memory, peak_rate)
    VALUES (request_id, start.first_round, lane.rounds, lane.cycle, lane.memory, lane.peak_rate)
    ON CONFLICT (request) DO UPDATE
    SET (first_round, rounds, cycle, memory, peak_rate) =
        (excluded.first_round, lane.rounds, lane.cycle, lane.memory, lane.peak_rate)
    RETURNING id INTO booking_id;

    INSERT INTO reel.booking_parts (booking, placement, first_keyframe, end_keyframe, number)
    SELECT booking_id, part.* FROM unnest(parts) WITH ORDINALITY AS part;
    INSERT INTO reel.reservations (booking, demand)
    SELECT booking_id, demand FROM unnest(start.demands) AS demand;
END
$$;
COMMENT ON FUNCTION reel.book_lane IS 'Enters the lane of an accepted request in the ledger.';

CREATE FUNCTION reel.admit(request reel.requests, parts reel.lane_part[], length interval)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    spare interval := request.grace_time + coalesce(request.pause_budget, length / 10);
    is_whole boolean := (parts[1]).end_keyframe IS NULL;
    soonest timestamptz :=
        greatest(request.start_at, reel.round_start(reel.first_bookable_round() + 1));
    mid_round boolean := soonest <> reel.round_start(reel.round_at(soonest));
    lane reel.lane;
    latest timestamptz;
    in_slot timestamptz;
    room reel.room;
    start reel.lane_start;
BEGIN
    request.length := length;
    lane := CASE WHEN is_whole THEN reel.clip_lane((parts[1]).placement, spare, mid_round)
                 ELSE reel.presentation_lane(parts, spare, mid_round) END;

    -- Without a time, any phase of the rotation counts as now.
    latest := coalesce(request.deadline,
                       CASE WHEN soonest = request.start_at THEN soonest
                            ELSE soonest + (lane.cycle - 1) * reel.round_length() END);
    latest := least(latest, soonest + interval '7 days');

    -- One that cannot wait for the turn of its region pays for reading out of turn.
    IF soonest + reel.wait_for_turn(lane, soonest) > greatest(latest, soonest) THEN
        lane := reel.clip_lane((parts[1]).placement, spare, mid_round, may_wait_for_turn => false);
    END IF;
    soonest := soonest + reel.wait_for_turn(lane, soonest);

    IF is_whole AND (lane.reads[1]).stride > 1 AND request.start_at IS NULL THEN
        in_slot := reel.round_start(
            reel.lane_slot((parts[1]).placement, lane.cycle, reel.round_at(soonest) - 1) + 1);
        soonest := CASE WHEN in_slot <= latest THEN in_slot ELSE soonest END;
    END IF;

    room := reel.room_under_policy(lane, length, soonest, latest, request.start_at IS NOT NULL);
    request.claim := room.claim;
    soonest := room.starts_at;

    IF soonest <= latest THEN
        start := CASE WHEN is_whole AND NOT mid_round
                      THEN reel.choose_group(lane, soonest, request.start_at, latest)
                      ELSE reel.plain_start(lane, soonest) END;
        request.starts_at := start.starts_at;
        request.join_by := start.starts_at + request.grace_time;
        request := reel.answer(request, 'accepted');
        PERFORM reel.book_lane(request.id, lane, parts, start);
        RETURN request;
    END IF;
    request.earliest_start := soonest;
    RETURN reel.answer(request, 'rejected', concat(
        coalesce(room.shortage, 'the deadline leaves no round for the first read'),
        '; the earliest start is ' || soonest));
END
$$;
COMMENT ON FUNCTION reel.admit IS
    'Accepts a request whole, or rejects it. Take reel.lock_ledger first.';

CREATE FUNCTION reel.request(clip text, start_at timestamptz DEFAULT NULL,
                             deadline timestamptz DEFAULT NULL,
                             confirm_within interval DEFAULT '30 s',
                             pause_budget interval DEFAULT NULL)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    asked reel.requests := reel.new_request(start_at, deadline, confirm_within, pause_budget);
    held reel.clips;
    placement bigint;
BEGIN
    asked.clip := (reel.find_clip(clip)).name;
    IF NOT reel.lock_ledger(confirm_within) THEN
        RETURN reel.reject_for_waiting(asked, confirm_within);
    ELSIF reel.has_used_quota(asked.requested_by) THEN
        RETURN reel.reject_for_quota(asked);
    END IF;

    -- The clip may have been deleted during the wait. From here on, it cannot be.
    PERFORM FROM reel.clips AS c WHERE c.name = asked.clip FOR KEY SHARE;
    held := reel.find_clip(clip);
    SELECT reel.placement_of(r.id) INTO placement FROM reel.renditions AS r
    WHERE r.clip = held.id AND r.is_original;
    IF placement IS NULL THEN
        RETURN reel.recall_clip(asked, confirm_within);
    END IF;
    RETURN reel.admit_clip(asked, placement, held.length, confirm_within);
END
$$;
COMMENT ON FUNCTION reel.request(text, timestamptz, timestamptz, interval, interval) IS
    'Books a clip for one viewer: now, at start_at, or as early as possible up to deadline.';

CREATE FUNCTION reel.check_commit_time() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF reel.clock() > NEW.join_by THEN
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
    WHEN (NEW.status = 'accepted' AND NEW.requested_at >= reel.now())
    EXECUTE FUNCTION reel.check_commit_time();
