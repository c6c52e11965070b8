
-- Steering a request once it is made, and keeping what it needs.

CREATE FUNCTION reel.lock_request(id bigint) RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    request reel.requests;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('id', id);
    SELECT * INTO request FROM reel.requests AS r
    WHERE r.id = lock_request.id AND reel.may_act_for(r.requested_by) FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('request %s does not exist', id),
            HINT = 'See reel.requests for the ids.';
    END IF;
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.lock_request IS
    'The request of an id, or an error that says there is none that the caller can see.';

CREATE FUNCTION reel.cancel(id bigint) RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    request reel.requests := reel.lock_request(id);
BEGIN
    IF request.status IN ('pending', 'accepted', 'playing') THEN
        UPDATE reel.requests AS r SET status = 'cancelled', reason = NULL WHERE r.id = cancel.id
        RETURNING * INTO request;
        DELETE FROM reel.bookings AS b WHERE b.request = cancel.id;
        PERFORM reel.announce('request.cancelled', id);
    END IF;
    RETURN request;
END
$$;
COMMENT ON FUNCTION reel.cancel IS
    'Ends a request and frees its reservation. One that has ended stays as it is.';

CREATE FUNCTION reel.steer(id bigint, action text, seek_to interval DEFAULT NULL) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    status text := (reel.lock_request(id)).status;
BEGIN
    IF status NOT IN ('accepted', 'playing') THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('request %s is %s', id, status),
            HINT = 'Only a request that is accepted or playing can be steered.';
    END IF;
    UPDATE reel.bookings AS b
    SET paused = CASE WHEN action = 'sought' THEN b.paused ELSE action = 'paused' END,
        seek_to = coalesce(steer.seek_to, b.seek_to),
        seek_count = b.seek_count + (action = 'sought')::int
    WHERE b.request = steer.id;
    PERFORM reel.announce('request.' || action, id, jsonb_build_object('position', seek_to));
END
$$;
COMMENT ON FUNCTION reel.steer IS 'The work of reel.pause, reel.resume and reel.seek.';

CREATE FUNCTION reel.pause(id bigint) RETURNS void LANGUAGE sql RETURN reel.steer(id, 'paused');
COMMENT ON FUNCTION reel.pause IS
    'Stops sending MPEG-TS to a request''s viewer, out of its pause budget.';

CREATE FUNCTION reel.resume(id bigint) RETURNS void LANGUAGE sql RETURN reel.steer(id, 'resumed');
COMMENT ON FUNCTION reel.resume IS 'Goes on from where reel.pause stopped.';

CREATE FUNCTION reel.seek(id bigint, "position" interval) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    length interval := (reel.lock_request(id)).length;
BEGIN
    PERFORM reel.require_value('position', "position");
    IF "position" < interval '0' OR "position" >= length THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('request %s has no position %s', id, "position"),
            HINT = format('Give a time from zero to under %s.', length);
    END IF;
    PERFORM reel.require_staged(id, "position"), reel.stop_sharing(id);
    PERFORM reel.steer(id, 'sought', "position");
END
$$;
COMMENT ON FUNCTION reel.seek IS
    'Sends a request''s viewer MPEG-TS from the keyframe at or before a time.';

-- The check runs after the row is locked, so it sees any request that held the clip meanwhile.
-- Under REPEATABLE READ, the cascade to the booking's parts fails to serialize in that case.
CREATE FUNCTION reel.protect_requested_clip() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    holder record;
BEGIN
    SELECT b.request, CASE WHEN q.parts IS NOT NULL THEN part.number END AS part INTO holder
    FROM reel.renditions AS r
    JOIN reel.placements AS p ON p.rendition = r.id
    JOIN reel.booking_parts AS part ON part.placement = p.id
    JOIN reel.bookings AS b ON b.id = part.booking
    JOIN reel.requests AS q ON q.id = b.request
    WHERE r.clip = OLD.id OR r.sound_clip = OLD.id
    UNION ALL
    SELECT q.id, part.ordinality::int
    FROM reel.requests AS q, unnest(q.parts) WITH ORDINALITY AS part
    WHERE q.status = 'pending' AND OLD.name IN (part.clip, part.sound_clip)
    ORDER BY 1, 2 LIMIT 1;
    IF FOUND THEN
        RAISE object_in_use USING
            MESSAGE = format('clip "%s" is booked by request %s%s', OLD.name, holder.request,
                             ', as part ' || holder.part),
            HINT = 'Wait for the request to end, or end it with reel.cancel().';
    END IF;
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_requested_clip IS 'Refuses to delete a clip that is promised.';

CREATE TRIGGER protect_requested BEFORE DELETE ON reel.clips
    FOR EACH ROW EXECUTE FUNCTION reel.protect_requested_clip();

CREATE FUNCTION reel.refuse_to_break(booking bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    holder bigint :=
        (SELECT q.id FROM reel.bookings AS b JOIN reel.requests AS q ON q.id = b.request
         WHERE b.id = booking AND q.status IN ('pending', 'accepted', 'playing'));
BEGIN
    IF holder IS NOT NULL THEN
        RAISE object_in_use USING
            MESSAGE = format('this is booked by request %s', holder),
            HINT = 'Wait for the request to end, or end it with reel.cancel().';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.refuse_to_break IS
    'Raises an error if a booking is that of a standing promise.';

CREATE FUNCTION reel.protect_booking() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.refuse_to_break(OLD.id);
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_booking IS
    'Without its booking, a request would stay accepted for ever.';

CREATE TRIGGER protect_requested BEFORE DELETE ON reel.bookings
    FOR EACH ROW WHEN (OLD.request IS NOT NULL) EXECUTE FUNCTION reel.protect_booking();

CREATE FUNCTION reel.protect_booked_part() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.refuse_to_break(OLD.booking);
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.protect_booked_part IS 'Refuses to delete a placement that is promised.';

CREATE TRIGGER protect_requested BEFORE UPDATE ON reel.booking_parts
    FOR EACH ROW WHEN (NEW.placement IS NULL) EXECUTE FUNCTION reel.protect_booked_part();
