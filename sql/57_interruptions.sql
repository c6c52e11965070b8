
-- Requests that a restart of the streamer interrupts.

-- One row holds them all, since each is out of date within seconds.
CREATE TABLE reel.bookmarks (marks jsonb NOT NULL, is_only boolean PRIMARY KEY CHECK (is_only));
COMMENT ON TABLE reel.bookmarks IS 'Where the viewers of running requests have got to.';
COMMENT ON COLUMN reel.bookmarks.marks IS
    'For each request, its position in microseconds and the number of seeks that came before.';

-- A streamer that has just started has yet to tell of the requests that are waiting for it.
CREATE FUNCTION reel.save_bookmarks(seen jsonb) RETURNS void LANGUAGE sql AS $$
    INSERT INTO reel.bookmarks AS old VALUES (seen, true)
    ON CONFLICT (is_only) DO UPDATE
    SET marks = seen || (
        SELECT coalesce(jsonb_object_agg(key, value), '{}')
        FROM jsonb_each(old.marks)
        WHERE NOT seen ? key AND EXISTS (SELECT FROM reel.bookings WHERE request = key::bigint))
$$;
COMMENT ON FUNCTION reel.save_bookmarks IS 'For the conductor: brings reel.bookmarks up to date.';

/*
 * A lane repeats itself every cycle, so its reservations can be moved on by whole cycles. As long
 * as none then begins in the future, that changes nothing for the viewer but the end.
 */
CREATE FUNCTION reel.prolong_lane(b reel.bookings, end_round bigint) RETURNS text
    LANGUAGE plpgsql AS $$
DECLARE
    delay bigint := least(end_round - b.first_round - b.rounds,
                          (SELECT reel.round_at(reel.clock()) - max(lower(r.rounds))
                           FROM reel.reservations AS r WHERE r.booking = b.id)) / b.cycle * b.cycle;
    wanted reel.demand[];
    room record;
BEGIN
    IF delay <= 0 THEN
        RETURN NULL;
    END IF;
    WITH freed AS (DELETE FROM reel.reservations WHERE booking = b.id RETURNING (demand).*)
    SELECT array_agg((resources, together, amount, first_round + delay, period, runs, steps, stride,
                      columns)::reel.demand)
    INTO wanted FROM freed;

    room := reel.find_room(wanted, 0);
    IF room.delay IS NULL THEN
        RAISE SQLSTATE 'RL001';
    END IF;
    PERFORM reel.book_reads(b.id, wanted, 0);
    UPDATE reel.bookings SET rounds = rounds + delay WHERE id = b.id;
    RETURN NULL;
EXCEPTION WHEN SQLSTATE 'RL001' THEN
    RETURN reel.describe_shortage(room.resource, room.missing);
END
$$;
COMMENT ON FUNCTION reel.prolong_lane IS
    'Books a running lane up to about a later round, or says why not. Take reel.lock_ledger first.';

-- The time that the server was away is not the viewer's to pay for.
CREATE FUNCTION reel.record_interruption(request_id bigint, position_us bigint) RETURNS boolean
    LANGUAGE plpgsql AS $$
DECLARE
    reached interval := position_us * interval '1 us';
    q reel.requests;
    b reel.bookings;
BEGIN
    PERFORM reel.lock_ledger();
    SELECT * INTO q FROM reel.requests WHERE id = request_id FOR NO KEY UPDATE;
    SELECT * INTO b FROM reel.bookings WHERE request = request_id FOR NO KEY UPDATE;
    IF FOUND THEN
        PERFORM reel.announce('request.interrupted', request_id, jsonb_build_object(
            'position', reached,
            'reason', reel.prolong_lane(b, reel.round_at(reel.clock()) + reel.lane_rounds(
                q.length - reached, b.cycle,
                q.grace_time + coalesce(q.pause_budget, q.length / 10)))));
    END IF;
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.record_interruption IS
    'For the conductor: books the time to play the rest of a request. False if it is locked out.';
