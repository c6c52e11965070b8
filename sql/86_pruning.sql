
-- Pruning what has only been kept for the record.

CREATE FUNCTION reel.prune_history(before timestamptz, most int) RETURNS boolean
    STRICT LANGUAGE sql AS $$
    WITH events AS (
        DELETE FROM reel.events WHERE seq IN (
            SELECT seq FROM reel.events WHERE happened_at < before
            ORDER BY seq LIMIT most FOR UPDATE SKIP LOCKED)
        RETURNING 1),
    requests AS (
        DELETE FROM reel.requests WHERE id IN (
            SELECT id FROM reel.requests AS r
            WHERE status NOT IN ('pending', 'accepted', 'playing') AND requested_at < before
              AND (status IN ('rejected', 'cancelled') OR coalesce(join_by + length < before, true))
              AND NOT EXISTS (SELECT FROM reel.bookings AS b WHERE b.request = r.id)
            LIMIT most FOR UPDATE SKIP LOCKED)
        RETURNING 1),
    as_run AS (
        DELETE FROM reel.as_run WHERE (channel_id, started_at) IN (
            SELECT channel_id, started_at FROM reel.as_run AS r
            WHERE started_at < before AND coalesce(ended_at < before, EXISTS (
                SELECT FROM reel.as_run AS later
                WHERE later.channel_id = r.channel_id AND later.started_at > r.started_at))
            LIMIT most FOR UPDATE SKIP LOCKED)
        RETURNING 1),
    -- One that has its capture can still be made into a clip.
    recordings AS (
        DELETE FROM reel.recordings WHERE id IN (
            SELECT id FROM reel.recordings AS r
            WHERE status IN ('finished', 'rejected', 'cancelled', 'failed')
              AND coalesce(ended_at, requested_at) < before
              AND NOT EXISTS (SELECT FROM reel.captures AS c WHERE c.recording = r.id)
            LIMIT most FOR UPDATE SKIP LOCKED)
        RETURNING 1),
    -- Only the latest use of a rendition is ever read.
    uses AS (
        DELETE FROM reel.uses WHERE ctid IN (
            SELECT ctid FROM reel.uses AS u
            WHERE EXISTS (SELECT FROM reel.uses AS later
                          WHERE later.rendition = u.rendition AND later.ended_at > u.ended_at)
               OR NOT EXISTS (SELECT FROM reel.renditions AS r WHERE r.id = u.rendition)
            LIMIT most FOR UPDATE SKIP LOCKED)
        RETURNING 1)
    SELECT most IN ((SELECT count(*) FROM events), (SELECT count(*) FROM requests),
                    (SELECT count(*) FROM as_run), (SELECT count(*) FROM recordings),
                    (SELECT count(*) FROM uses))
$$;
COMMENT ON FUNCTION reel.prune_history IS
    'For the mover: deletes some of what ended before an instant. True if more may be left.';
