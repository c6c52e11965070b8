
-- Requests for presentations. One that lacks renditions is pending until they have been made.

CREATE INDEX ON reel.requests (id) WHERE status = 'pending';

CREATE FUNCTION reel.last_chance(request reel.requests) RETURNS timestamptz STABLE LANGUAGE sql
    RETURN coalesce(request.deadline, request.start_at + request.grace_time, 'infinity');
COMMENT ON FUNCTION reel.last_chance IS 'When a pending request is given up on.';

-- NULL while it has to wait. The ledger is taken only once there is something to book.
CREATE FUNCTION reel.settle_presentation(request reel.requests, patience interval)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    resolved record;
    fault text;
BEGIN
    SELECT array_agg(r.rendition ORDER BY r.number) AS renditions,
           array_agg(r::reel.resolved_part ORDER BY r.number) AS parts,
           sum(r.stop - r.start) AS length, count(r.rendition) = count(*) AS is_ready,
           (array_agg(format('part %s: %s', r.number, r.problem) ORDER BY r.number)
                FILTER (WHERE r.problem IS NOT NULL))[1] AS problem
    INTO resolved FROM reel.resolve(request.parts, request.profile) AS r;

    IF resolved.problem IS NOT NULL THEN
        RETURN reel.answer(request, 'failed', resolved.problem);
    ELSIF NOT resolved.is_ready THEN
        RETURN NULL;
    ELSIF NOT reel.lock_ledger(patience) THEN
        RETURN reel.reject_for_waiting(request, patience);
    END IF;

    PERFORM FROM reel.renditions WHERE id = ANY (resolved.renditions) FOR KEY SHARE;
    IF reel.needs_jukebox(request.id, resolved.renditions) THEN
        RETURN reel.recall_for(request, resolved.parts, coalesce(patience, '30 s'));
    END IF;
    fault := reel.fault_in(ARRAY(SELECT reel.placement_of(unnest(resolved.renditions))),
                           in_cuts => true);
    IF fault IS NOT NULL THEN
        RETURN reel.answer(request, 'rejected', fault);
    END IF;
    RETURN reel.admit(request,
        ARRAY(SELECT (reel.placement_of(rendition), first_keyframe, end_keyframe)::reel.lane_part
              FROM unnest(resolved.parts) ORDER BY number),
        resolved.length);
END
$$;
COMMENT ON FUNCTION reel.settle_presentation IS
    'Answers a presentation, unless renditions are missing.';

CREATE TYPE reel.delivery AS (file text, path text, due interval);
COMMENT ON TYPE reel.delivery IS
    'An archived file, the new file to fetch it into, and how long after the start it is due.';
COMMENT ON COLUMN reel.delivery.file IS 'Its name in reel.files.';
COMMENT ON COLUMN reel.delivery.path IS 'The new file on the server.';
COMMENT ON COLUMN reel.delivery.due IS 'How long after the request''s start it must be there.';

CREATE FUNCTION reel.request(parts reel.part[], start_at timestamptz DEFAULT NULL,
                             deadline timestamptz DEFAULT NULL,
                             confirm_within interval DEFAULT '30 s',
                             pause_budget interval DEFAULT NULL, profile text DEFAULT NULL,
                             files reel.delivery[] DEFAULT NULL)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
DECLARE
    asked reel.requests := reel.new_request(start_at, deadline, confirm_within, pause_budget);
    answered reel.requests;
BEGIN
    asked.parts := parts;
    asked.profile := profile;
    IF reel.quota_of(asked.requested_by) IS NOT NULL THEN
        IF NOT reel.lock_ledger(confirm_within) THEN
            RETURN reel.reject_for_waiting(asked, confirm_within);
        ELSIF reel.has_used_quota(asked.requested_by) THEN
            RETURN reel.reject_for_quota(asked);
        END IF;
    END IF;
    IF cardinality(files) > 0 THEN
        asked := reel.await_jukebox(asked);
        PERFORM reel.add_deliveries(r.id, files) FROM reel.recalls AS r WHERE r.request = asked.id;
    END IF;
    answered := reel.settle_presentation(asked, confirm_within);
    IF answered.id IS NOT NULL THEN
        RETURN answered;
    END IF;

    -- A booking with no parts lets the streamer hold a viewer who comes early.
    answered := reel.answer(asked, 'pending', 'some of its renditions are being made');
    INSERT INTO reel.bookings (request) VALUES (answered.id) ON CONFLICT DO NOTHING;
    PERFORM reel.ask_for_survey();
    IF reel.last_chance(asked) < reel.now() + interval '10 years' THEN
        PERFORM reel.ask_for_survey(reel.last_chance(asked) - reel.clock() + interval '1 ms');
    END IF;
    RETURN answered;
END
$$;
COMMENT ON FUNCTION reel.request(reel.part[], timestamptz, timestamptz, interval, interval, text,
                                 reel.delivery[]) IS
    'Books cuts to be played one after another as one stream. It is admitted whole or not at all.';

CREATE FUNCTION reel.admit_next_pending() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    request reel.requests;
    answered reel.requests;
BEGIN
    FOR request IN
        SELECT * FROM reel.requests AS q
        WHERE q.status = 'pending'
          AND NOT EXISTS (SELECT FROM reel.recalls AS r WHERE r.request = q.id AND r.is_listed)
          AND q.id NOT IN (SELECT b.request FROM reel.batched_requests AS w
                           JOIN reel.bookings AS b ON b.id = w.booking)
        ORDER BY q.id FOR NO KEY UPDATE SKIP LOCKED
    LOOP
        IF reel.clock() > reel.last_chance(request) THEN
            answered := reel.answer(request, 'rejected', 'its renditions were not made in time');
        ELSE
            BEGIN
                answered := reel.settle_presentation(request, NULL);
            EXCEPTION WHEN undefined_object OR data_exception OR program_limit_exceeded THEN
                answered := reel.answer(request, 'failed', SQLERRM);
            END;
        END IF;
        IF answered.id IS NOT NULL THEN
            RETURN true;
        END IF;
    END LOOP;
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.admit_next_pending IS
    'For the mover: answers a request that need wait no more.';
