
-- What the conductor does for sharing. It never waits for a user: what is locked is left for later.

CREATE FUNCTION reel.rescue_stranded(booking_id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    is_new boolean := EXISTS (SELECT FROM reel.legs WHERE booking = booking_id);
    request_id bigint;
    shortage text;
BEGIN
    PERFORM reel.lock_ledger();
    SELECT b.request INTO request_id
    FROM reel.bookings AS b JOIN reel.sharers AS m ON m.booking = b.id WHERE b.id = booking_id
    FOR NO KEY UPDATE SKIP LOCKED;
    IF FOUND THEN
        shortage := reel.give_own_lane(booking_id);
    END IF;
    IF is_new AND shortage IS NOT NULL THEN
        PERFORM reel.announce('request.stranded', request_id,
                              jsonb_build_object('reason', shortage));
    END IF;
END
$$;
COMMENT ON FUNCTION reel.rescue_stranded IS
    'Looks for a lane for a request that has fallen out of its read.';

-- Requests and the handover wait for this, so it soon leaves the rest to the next round.
CREATE FUNCTION reel.tend_sharing(is_new_round boolean) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    give_up_at timestamptz := reel.clock() + reel.round_length() / 4;
    chore record;
BEGIN
    -- The conductor comes here after every commit, and planning the rest costs more than a request.
    IF NOT (EXISTS (SELECT FROM reel.shared_reads) OR EXISTS (SELECT FROM reel.sharers)
            OR EXISTS (SELECT FROM reel.batched_requests)) THEN
        RETURN false;
    END IF;

    -- The last two on a read, if they leave at once, each leave it to the other.
    DELETE FROM reel.shared_reads WHERE id IN (
        SELECT s.id FROM reel.shared_reads AS s
        WHERE NOT EXISTS (SELECT FROM reel.legs AS l WHERE l.shared_read = s.id)
        FOR UPDATE SKIP LOCKED);

    FOR chore IN
        SELECT 1 AS kind, m.booking AS id, m.booking AS rank FROM reel.sharers AS m
        WHERE m.standing = 'stranded'
          AND (is_new_round OR EXISTS (SELECT FROM reel.legs AS l WHERE l.booking = m.booking))
        UNION ALL
        SELECT 0, w.rendition, min(w.booking) FROM reel.batched_requests AS w GROUP BY w.rendition
        UNION ALL
        SELECT 2, r.clip, random() * 1e6
        FROM reel.shared_reads AS s JOIN reel.placements AS p ON p.id = s.placement
        JOIN reel.renditions AS r ON r.id = p.rendition
        WHERE is_new_round AND EXISTS (SELECT FROM reel.sharing_terms WHERE merge_policy <> 'none')
        GROUP BY r.clip
        ORDER BY kind, rank
    LOOP
        EXIT WHEN reel.clock() > give_up_at;
        BEGIN
            CASE chore.kind
                WHEN 0 THEN PERFORM reel.start_batch(chore.id);
                WHEN 1 THEN PERFORM reel.rescue_stranded(chore.id);
                ELSE PERFORM reel.steer_clip(chore.id, give_up_at);
            END CASE;
        EXCEPTION WHEN lock_not_available THEN
            CONTINUE;
        END;
    END LOOP;
    RETURN EXISTS (SELECT FROM reel.sharers) OR EXISTS (SELECT FROM reel.batched_requests);
END
$$;
COMMENT ON FUNCTION reel.tend_sharing IS
    'For the conductor: starts batches, finds lanes and merges. True if it is due next round.';
