
-- Recalls: what the jukeboxes are asked to bring, and by when. Their callers only add rows. The
-- jukebox worker alone makes stagings, so no request waits for another's transaction to share one.

CREATE TABLE reel.recalls (
    id bigserial PRIMARY KEY,
    status text NOT NULL DEFAULT 'pending' CHECK (status IN (
        'pending', 'confirmed', 'finished', 'rejected', 'cancelled', 'failed')),
    reason text,
    starts_at timestamptz,
    request bigint UNIQUE REFERENCES reel.requests ON DELETE CASCADE,
    start_at timestamptz,
    deadline timestamptz,
    confirm_by timestamptz,
    is_automatic boolean NOT NULL DEFAULT false,
    is_listed boolean NOT NULL DEFAULT true,
    lead interval,
    version bigint NOT NULL DEFAULT 0,
    ended_at timestamptz
);
CREATE INDEX ON reel.recalls (ended_at);
COMMENT ON TABLE reel.recalls IS 'Requests to the jukeboxes. A row stays for a week after it ends.';
COMMENT ON COLUMN reel.recalls.id IS 'What reel.cancel_recall and events call it.';
COMMENT ON COLUMN reel.recalls.status IS
    'pending, confirmed, finished, rejected, cancelled or failed.';
COMMENT ON COLUMN reel.recalls.reason IS 'Why it was rejected or failed.';
COMMENT ON COLUMN reel.recalls.starts_at IS 'As confirmed. The times of its parts count from it.';
COMMENT ON COLUMN reel.recalls.request IS 'The id of the request that it is for, if any.';
COMMENT ON COLUMN reel.recalls.start_at IS
    'The start that was asked for. NULL is as soon as possible.';
COMMENT ON COLUMN reel.recalls.deadline IS 'The latest start that would do.';
COMMENT ON COLUMN reel.recalls.confirm_by IS 'It is rejected unless it is confirmed by then.';
COMMENT ON COLUMN reel.recalls.is_automatic IS 'The server made it, to stage something ahead.';
COMMENT ON COLUMN reel.recalls.is_listed IS
    'Internal: False while its request waits for renditions.';
COMMENT ON COLUMN reel.recalls.lead IS
    'Internal: How long before they play its bytes must be read. NULL until it is laid out.';
COMMENT ON COLUMN reel.recalls.version IS
    'Internal: Rises whenever it is to be read from other copies.';
COMMENT ON COLUMN reel.recalls.ended_at IS 'NULL while it is pending or confirmed.';

CREATE TRIGGER wake_workers AFTER INSERT OR UPDATE ON reel.recalls
    FOR EACH ROW EXECUTE FUNCTION reel.wake_workers();

CREATE TABLE reel.recall_parts (
    id bigserial PRIMARY KEY,
    recall bigint NOT NULL REFERENCES reel.recalls ON DELETE CASCADE,
    due interval NOT NULL DEFAULT '0',
    rendition bigint REFERENCES reel.renditions ON DELETE CASCADE,
    first_keyframe int,
    end_keyframe int,
    start interval,
    stop interval,
    file bigint REFERENCES reel.files (id) ON DELETE CASCADE,
    path text,
    is_delivered boolean NOT NULL DEFAULT false,
    CHECK (num_nonnulls(rendition, file) = 1 AND (file IS NULL) = (path IS NULL))
);
CREATE INDEX ON reel.recall_parts (recall);
CREATE INDEX ON reel.recall_parts (rendition);
CREATE INDEX ON reel.recall_parts (file);
COMMENT ON TABLE reel.recall_parts IS
    'The cuts of a recall in playing order, on the disks or not, and its plain files.';
COMMENT ON COLUMN reel.recall_parts.start IS 'NULL if all of it is due at once.';
COMMENT ON COLUMN reel.recall_parts.path IS 'The new file that a plain file is fetched into.';

CREATE FUNCTION reel.check_new_file(path text) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_check_new_file';
COMMENT ON FUNCTION reel.check_new_file IS 'Raises an error unless the caller may create a file.';

CREATE FUNCTION reel.protect_path() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.check_new_file(NEW.path) WHERE NOT reel.caller_has('pg_write_server_files');
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.protect_path IS
    'The worker writes as the server, so only those who may do that can give it a path.';

CREATE TRIGGER protect_path BEFORE INSERT OR UPDATE ON reel.recall_parts
    FOR EACH ROW WHEN (NEW.path IS NOT NULL) EXECUTE FUNCTION reel.protect_path();

CREATE TABLE reel.promises (
    recall bigint REFERENCES reel.recalls ON DELETE CASCADE,
    jukebox int REFERENCES reel.jukeboxes ON DELETE CASCADE,
    starts_at timestamptz NOT NULL,
    PRIMARY KEY (recall, jukebox)
);
COMMENT ON TABLE reel.promises IS 'The start that each jukebox has confirmed for its share.';

CREATE TABLE reel.stagings (
    id bigserial PRIMARY KEY,
    copy bigint NOT NULL REFERENCES reel.copies ON DELETE CASCADE,
    rendition bigint UNIQUE,
    placement bigint UNIQUE REFERENCES reel.placements ON DELETE CASCADE,
    part bigint UNIQUE REFERENCES reel.recall_parts ON DELETE CASCADE,
    chunk_ends bigint[] NOT NULL,
    chunk_length interval NOT NULL,
    staged bigint NOT NULL DEFAULT 0,
    is_open boolean NOT NULL DEFAULT false,
    CHECK (num_nonnulls(placement, part) = 1)
);
COMMENT ON TABLE reel.stagings IS
    'Copies on their way: into a placement, which all its recalls share, or into a plain file.';
COMMENT ON COLUMN reel.stagings.chunk_ends IS 'Each chunk of its bytes has a deadline of its own.';
COMMENT ON COLUMN reel.stagings.chunk_length IS 'For how long a chunk plays.';
COMMENT ON COLUMN reel.stagings.staged IS 'The bytes, from the first on, that are durable.';
COMMENT ON COLUMN reel.stagings.is_open IS 'Writes to its extents may be under way.';

CREATE FUNCTION reel.protect_staging() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE object_in_use USING
        MESSAGE = 'a jukebox is staging this now',
        HINT = 'Wait until it has left reel.staging_progress, or end it with reel.cancel_recall().';
END
$$;
COMMENT ON FUNCTION reel.protect_staging IS 'Keeps space from being freed under a write.';

CREATE TRIGGER protect_staging BEFORE DELETE ON reel.stagings
    FOR EACH ROW WHEN (OLD.is_open AND OLD.placement IS NOT NULL)
    EXECUTE FUNCTION reel.protect_staging();

CREATE VIEW reel.recall_needs AS
SELECT p.*, s.id AS staging, c.jukebox
FROM reel.recalls AS r
JOIN reel.recall_parts AS p ON p.recall = r.id
LEFT JOIN reel.stagings AS of_clip ON of_clip.rendition = p.rendition
LEFT JOIN reel.stagings AS of_file ON of_file.part = p.id
LEFT JOIN reel.stagings AS s ON s.id = coalesce(of_clip.id, of_file.id)
LEFT JOIN reel.copies AS c ON c.id = s.copy
WHERE r.ended_at IS NULL AND NOT p.is_delivered
  AND NOT EXISTS (SELECT FROM reel.placements WHERE rendition = p.rendition AND is_whole);
COMMENT ON VIEW reel.recall_needs IS 'The parts of open recalls that have yet to arrive.';

CREATE VIEW reel.staging_progress AS
SELECT s.id AS staging, c.clip, c.profile, c.file, c.jukebox, c.medium,
       s.staged AS bytes_done, c.size AS bytes_total,
       ARRAY(SELECT DISTINCT n.recall FROM reel.recall_needs AS n WHERE n.staging = s.id) AS recalls
FROM reel.stagings AS s JOIN reel.catalog AS c USING (copy);
COMMENT ON VIEW reel.staging_progress IS 'What is being staged or waits to be, and for whom.';
COMMENT ON COLUMN reel.staging_progress.staging IS 'A number of its own.';
COMMENT ON COLUMN reel.staging_progress.clip IS 'The clip that it brings, unless it brings a file.';
COMMENT ON COLUMN reel.staging_progress.profile IS 'That of the rendition, if it has one.';
COMMENT ON COLUMN reel.staging_progress.file IS
    'The plain file that it brings, unless it brings a clip.';
COMMENT ON COLUMN reel.staging_progress.jukebox IS 'The jukebox that it is read from.';
COMMENT ON COLUMN reel.staging_progress.medium IS 'The barcode of the medium that it is read from.';
COMMENT ON COLUMN reel.staging_progress.bytes_done IS 'Those, from the first on, that are durable.';
COMMENT ON COLUMN reel.staging_progress.bytes_total IS 'The size of the copy.';
COMMENT ON COLUMN reel.staging_progress.recalls IS 'The ids of those that wait for it.';

CREATE FUNCTION reel.set_recall_status(recall_id bigint, new_status text, why text DEFAULT NULL)
    RETURNS reel.recalls LANGUAGE plpgsql AS $$
DECLARE
    recall reel.recalls;
BEGIN
    UPDATE reel.recalls
    SET status = new_status, reason = why,
        ended_at = CASE WHEN new_status NOT IN ('pending', 'confirmed') THEN reel.clock() END
    WHERE id = recall_id RETURNING * INTO recall;
    PERFORM reel.announce('recall.' || new_status, recall.id, jsonb_build_object(
        'request', recall.request, 'starts_at', recall.starts_at, 'reason', why));
    RETURN recall;
END
$$;
COMMENT ON FUNCTION reel.set_recall_status IS 'Changes the status of a recall, and tells of it.';

CREATE FUNCTION reel.answer_by(confirm_within interval) RETURNS timestamptz LANGUAGE sql
    RETURN reel.clock() + least(confirm_within, '1 year');
COMMENT ON FUNCTION reel.answer_by IS 'When a recall that is made now has waited long enough.';

CREATE FUNCTION reel.new_recall(deadline timestamptz, confirm_within interval) RETURNS reel.recalls
    LANGUAGE sql AS $$
    SELECT reel.require_server(listening => false),
           reel.check_request_times(NULL, deadline, confirm_within, NULL);
    INSERT INTO reel.recalls (deadline, confirm_by)
    VALUES (deadline, reel.answer_by(confirm_within)) RETURNING *
$$;
COMMENT ON FUNCTION reel.new_recall IS 'A recall for as soon as possible, with no parts yet.';

-- By hand.

CREATE FUNCTION reel.stage(clip text, deadline timestamptz DEFAULT NULL,
                           confirm_within interval DEFAULT '30 s')
    RETURNS reel.recalls LANGUAGE plpgsql AS $$
DECLARE
    clip_id bigint := (reel.find_clip(clip)).id;
    made reel.recalls := reel.new_recall(deadline, confirm_within);
BEGIN
    INSERT INTO reel.recall_parts (recall, rendition)
    SELECT made.id, r.id FROM reel.renditions AS r
    WHERE r.clip = clip_id AND r.picture_keyframes IS NULL ORDER BY r.id;
    RETURN made;
END
$$;
COMMENT ON FUNCTION reel.stage IS
    'Brings a clip back to the disks. Once it is confirmed, starts_at says by when.';

CREATE FUNCTION reel.add_deliveries(recall_id bigint, files reel.delivery[]) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    wanted reel.delivery;
BEGIN
    FOR wanted IN SELECT * FROM unnest(files) LOOP
        PERFORM reel.require_value('file', wanted.file), reel.require_value('path', wanted.path),
                reel.check_new_file(wanted.path);
        IF wanted.due NOT BETWEEN interval '0' AND interval '48 hours' THEN
            RAISE invalid_parameter_value USING
                MESSAGE = format('file "%s" cannot be due at %s', wanted.file, wanted.due),
                HINT = 'Give a time from zero to 48 hours after the start.';
        ELSIF wanted.path IN (SELECT path FROM reel.recall_needs) THEN
            RAISE duplicate_file USING
                MESSAGE = format('a file is already being fetched into "%s"', wanted.path),
                HINT = 'Name another new file.';
        END IF;
        INSERT INTO reel.recall_parts (recall, due, file, path)
        VALUES (recall_id, coalesce(wanted.due, '0'), (reel.find_file(wanted.file)).id,
                wanted.path);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.add_deliveries IS 'Checks plain files, and makes them parts of a recall.';

CREATE FUNCTION reel.fetch_file(file text, path text, deadline timestamptz DEFAULT NULL,
                                confirm_within interval DEFAULT '30 s')
    RETURNS reel.recalls LANGUAGE plpgsql AS $$
DECLARE
    made reel.recalls := reel.new_recall(deadline, confirm_within);
BEGIN
    PERFORM reel.add_deliveries(made.id, ARRAY[(file, path, '0')::reel.delivery]);
    RETURN made;
END
$$;
COMMENT ON FUNCTION reel.fetch_file IS
    'Has an archived file written to a new file on the server, which appears whole or not at all.';

CREATE FUNCTION reel.cancel_recall(id bigint) RETURNS reel.recalls LANGUAGE plpgsql AS $$
DECLARE
    recall reel.recalls;
BEGIN
    SELECT * INTO recall FROM reel.recalls AS r WHERE r.id = cancel_recall.id FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('recall %s does not exist', id),
            HINT = 'See reel.recalls for the ids.';
    ELSIF recall.ended_at IS NOT NULL THEN
        RETURN recall;
    END IF;
    PERFORM reel.cancel(recall.request) WHERE recall.request IS NOT NULL;
    RETURN reel.set_recall_status(id, 'cancelled');
END
$$;
COMMENT ON FUNCTION reel.cancel_recall IS
    'Ends a recall, and its request if it has one. One that has ended stays as it is.';

-- For viewers.

CREATE FUNCTION reel.needs_jukebox(request_id bigint, renditions bigint[]) RETURNS boolean
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN EXISTS (SELECT FROM reel.recalls WHERE request = request_id)
        OR EXISTS (SELECT unnest(renditions)
                   EXCEPT SELECT rendition FROM reel.placements
                          WHERE rendition = ANY (renditions) AND is_whole);
END
$$;
COMMENT ON FUNCTION reel.needs_jukebox IS
    'Whether a presentation has plain files, or renditions that are not on the disks.';

CREATE FUNCTION reel.await_jukebox(asked reel.requests) RETURNS reel.requests
    LANGUAGE plpgsql AS $$
DECLARE
    why CONSTANT text := 'a jukebox has yet to confirm a start';
BEGIN
    IF asked.reason IS DISTINCT FROM why THEN
        asked := reel.answer(asked, 'pending', why);
    END IF;
    INSERT INTO reel.bookings (request) VALUES (asked.id) ON CONFLICT DO NOTHING;
    INSERT INTO reel.recalls (request, start_at, deadline, is_listed)
    VALUES (asked.id, asked.start_at, coalesce(asked.deadline, asked.start_at), false)
    ON CONFLICT DO NOTHING;
    RETURN asked;
END
$$;
COMMENT ON FUNCTION reel.await_jukebox IS
    'Makes a request pending, and gives it a recall whose cuts are yet to be listed.';

CREATE FUNCTION reel.recall_for(asked reel.requests, parts reel.resolved_part[],
                                confirm_within interval)
    RETURNS reel.requests LANGUAGE plpgsql AS $$
BEGIN
    asked := reel.await_jukebox(asked);
    WITH listed AS (
        UPDATE reel.recalls SET is_listed = true, confirm_by = reel.answer_by(confirm_within)
        WHERE request = asked.id RETURNING id)
    INSERT INTO reel.recall_parts (recall, due, rendition, first_keyframe, end_keyframe, start,
                                   stop)
    SELECT listed.id, sum(p.stop - p.start) OVER (ORDER BY p.number) - (p.stop - p.start),
           p.rendition, p.first_keyframe, p.end_keyframe, p.start, p.stop
    FROM listed, unnest(parts) AS p ORDER BY p.number;
    RETURN asked;
END
$$;
COMMENT ON FUNCTION reel.recall_for IS 'Hands the parts of a request to the jukeboxes.';

CREATE FUNCTION reel.recall_clip(asked reel.requests, confirm_within interval)
    RETURNS reel.requests LANGUAGE sql AS $$
    SELECT reel.recall_for(asked, ARRAY[(1, c.id, r.id, NULL, NULL, '0', c.length,
                                         NULL)::reel.resolved_part], confirm_within)
    FROM reel.clips AS c JOIN reel.renditions AS r ON r.clip = c.id AND r.is_original
    WHERE c.name = asked.clip
$$;
COMMENT ON FUNCTION reel.recall_clip IS 'Likewise for a request that plays a whole clip.';

CREATE FUNCTION reel.staged_until(request_id bigint) RETURNS interval STABLE LANGUAGE sql AS $$
    SELECT min(n.due + greatest(playable - n.start, interval '0'))
    FROM reel.recalls AS r
    JOIN reel.recall_needs AS n ON n.recall = r.id
    JOIN reel.stagings AS s ON s.id = n.staging,
    LATERAL (SELECT s.chunk_length * width_bucket(s.staged, s.chunk_ends)) AS chunks (playable)
    WHERE r.request = request_id AND playable < n.stop
$$;
COMMENT ON FUNCTION reel.staged_until IS
    'The first position of a request that is not yet on the disks. NULL if all of it is.';

-- The jukeboxes have promised to keep ahead of a viewer who plays from the start, and of no other.
CREATE FUNCTION reel.require_staged(request_id bigint, "position" interval) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    reached interval := (SELECT greatest(reel.clock() - starts_at, '0')
                         FROM reel.requests WHERE id = request_id);
BEGIN
    IF "position" > reached AND reel.staged_until(request_id) IS NOT NULL THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('request %s cannot seek past %s while it is being staged',
                             request_id, date_trunc('second', reached)),
            HINT = 'Wait until it has left reel.staging_progress.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_staged IS 'Refuses a seek that could overtake a staging.';

CREATE VIEW reel.jukebox_schedule AS
SELECT j.name AS jukebox, t.stage, m.barcode AS medium, t.drive, t.robot,
       timestamptz 'epoch' + t.begins_us * interval '1 us' AS starts_at,
       timestamptz 'epoch' + t.ends_us * interval '1 us' AS ends_at, t.running AS is_running,
       s.clip, s.file, s.recalls
FROM reel.jukebox_plans AS p JOIN reel.jukeboxes AS j ON j.id = p.jukebox
CROSS JOIN unnest(p.tasks) AS t
LEFT JOIN reel.media AS m ON m.id = t.medium
LEFT JOIN reel.staging_progress AS s ON s.staging = t.staging;
COMMENT ON VIEW reel.jukebox_schedule IS
    'What robots and drives are doing and are to do. A task may be dispatched before its time.';
COMMENT ON COLUMN reel.jukebox_schedule.jukebox IS 'The jukebox that has the task.';
COMMENT ON COLUMN reel.jukebox_schedule.stage IS
    'load, read or unload; or write or scan, for work in idle time.';
COMMENT ON COLUMN reel.jukebox_schedule.medium IS 'The barcode of the medium.';
COMMENT ON COLUMN reel.jukebox_schedule.drive IS 'The number of the drive.';
COMMENT ON COLUMN reel.jukebox_schedule.robot IS
    'The number of the robot, for a load or an unload.';
COMMENT ON COLUMN reel.jukebox_schedule.starts_at IS 'When it began, or is to at the latest.';
COMMENT ON COLUMN reel.jukebox_schedule.ends_at IS 'When it is expected to end.';
COMMENT ON COLUMN reel.jukebox_schedule.is_running IS 'It has been dispatched.';
COMMENT ON COLUMN reel.jukebox_schedule.clip IS 'The clip that a read brings.';
COMMENT ON COLUMN reel.jukebox_schedule.file IS 'The plain file that a read brings.';
COMMENT ON COLUMN reel.jukebox_schedule.recalls IS 'The ids of those that wait for a read.';
