
-- How a recording is handed over, how it ends, and how it becomes a clip.

CREATE FUNCTION reel.recording_spec(id bigint)
    RETURNS TABLE (token text, upload_token text, source text, start_round bigint,
                   end_round bigint, patience_us bigint, cancelled boolean, size bigint,
                   lost_bytes bigint, overruns bigint, late_units bigint)
    STABLE LANGUAGE sql AS $$
    SELECT replace(r.token::text, '-', ''), replace(r.upload_token::text, '-', ''),
           CASE WHEN r.upload_token IS NULL THEN r.source END, reel.round_at(r.starts_at),
           CASE WHEN r.stopped_at < r.starts_at THEN 0
                ELSE reel.round_after(least(r.ends_at, r.stopped_at)) END,
           reel.microseconds(r.patience), r.status = 'cancelled', r.size, r.lost_bytes, r.overruns,
           r.late_units
    FROM reel.recordings AS r WHERE r.id = $1
$$;
COMMENT ON FUNCTION reel.recording_spec IS 'For the workers: the terms of a recording.';

CREATE FUNCTION reel.capture_spec(recording bigint)
    RETURNS TABLE (volumes int[], identity uuid, first_round bigint, block_count int,
                   block_size bigint, stride int, regions int, turns int)
    STABLE LANGUAGE sql AS $$
    SELECT c.volumes, r.token, c.first_round, c.block_count, c.block_size, c.stride, c.regions,
           c.turns
    FROM reel.captures AS c JOIN reel.recordings AS r ON r.id = c.recording
    WHERE r.id = $1 AND r.token IS NOT NULL
      AND cardinality(c.volumes) = (SELECT count(*) FROM reel.volumes WHERE id = ANY (c.volumes))
$$;
COMMENT ON FUNCTION reel.capture_spec IS 'For the workers: the blocks of a recording.';

CREATE FUNCTION reel.capture_extent_specs(recording bigint)
    RETURNS TABLE (strip int, strip_offset bigint, start_byte bigint, size bigint)
    STABLE LANGUAGE sql AS $$
    SELECT array_position(c.volumes, e.volume) - 1, e.strip_offset, e.start_byte, e.size
    FROM reel.extents AS e JOIN reel.captures AS c USING (recording)
    WHERE c.recording = $1 AND NOT e.is_spare ORDER BY 1, 2
$$;
COMMENT ON FUNCTION reel.capture_extent_specs IS 'Like reel.extent_specs, for a recording.';

CREATE FUNCTION reel.queue_conversion(recording reel.recordings) RETURNS void LANGUAGE sql AS $$
    WITH job AS (INSERT INTO reel.jobs (recording, name, tags)
                 VALUES (recording.id, recording.name, recording.tags) RETURNING *)
    SELECT reel.announce_job(job::reel.jobs) FROM job
$$;
COMMENT ON FUNCTION reel.queue_conversion IS 'Has the converter make a clip of a recording.';

-- Only the disks know whether anything was written before a crash, so the converter always looks.
CREATE FUNCTION reel.note_recording(id bigint, status text, reason text, late_units bigint,
                                    size bigint, lost_bytes bigint, overruns bigint,
                                    ended_at timestamptz)
    RETURNS boolean LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    recording reel.recordings;
BEGIN
    SELECT * INTO recording FROM reel.recordings AS r WHERE r.id = id AND r.ended_at IS NULL
    FOR NO KEY UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN NOT EXISTS (SELECT FROM reel.recordings AS r WHERE r.id = id AND r.ended_at IS NULL);
    END IF;

    UPDATE reel.recordings AS r
    SET status = CASE WHEN r.status = 'cancelled' THEN r.status
                      WHEN status = 'ended' THEN 'converting' ELSE coalesce(status, r.status) END,
        reason = coalesce(reason, CASE WHEN r.stopped_at < r.ends_at THEN 'it was stopped' END),
        size = greatest(r.size, size), lost_bytes = greatest(r.lost_bytes, lost_bytes),
        overruns = greatest(r.overruns, overruns), late_units = greatest(r.late_units, late_units),
        ended_at = CASE WHEN status = 'ended' THEN ended_at END
    WHERE r.id = id RETURNING * INTO recording;

    IF status = 'ended' THEN
        DELETE FROM reel.bookings AS b WHERE b.recording = id;
        DELETE FROM reel.captures AS c WHERE c.recording = id AND recording.status = 'cancelled';
        PERFORM reel.queue_conversion(recording) WHERE recording.status = 'converting';
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.note_recording IS
    'For the conductor: stores a recording''s progress. False if a transaction holds its row.';

CREATE FUNCTION reel.protect_recording() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    holder bigint := (to_jsonb(OLD) ->> TG_ARGV[0])::bigint;
BEGIN
    IF EXISTS (SELECT FROM reel.recordings AS r
               WHERE r.id = holder AND r.status <> 'rejected' AND r.ended_at IS NULL) THEN
        RAISE object_in_use USING
            MESSAGE = format('recording %s has not ended', holder),
            HINT = 'End it with reel.cancel_recording(), commit, and wait for its ended_at.';
    END IF;
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_recording IS
    'Refuses to free what the streamer may yet write to. Its argument is the id''s column.';

CREATE TRIGGER protect_recording BEFORE DELETE ON reel.recordings
    FOR EACH ROW EXECUTE FUNCTION reel.protect_recording('id');
CREATE TRIGGER protect_recording BEFORE DELETE ON reel.bookings
    FOR EACH ROW WHEN (OLD.recording IS NOT NULL)
    EXECUTE FUNCTION reel.protect_recording('recording');

CREATE FUNCTION reel.lock_recording(id bigint) RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    recording reel.recordings;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('id', id);
    SELECT * INTO recording FROM reel.recordings AS r
    WHERE r.id = $1 AND reel.may_act_for(r.requested_by) FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('recording %s does not exist', id),
            HINT = 'See reel.recordings for the ids.';
    END IF;
    RETURN recording;
END
$$;
COMMENT ON FUNCTION reel.lock_recording IS
    'The recording of an id, or an error that says there is none that the caller can see.';

CREATE FUNCTION reel.stop_recording(id bigint) RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    recording reel.recordings := reel.lock_recording(id);
BEGIN
    IF recording.status IN ('accepted', 'recording') AND recording.stopped_at IS NULL THEN
        UPDATE reel.recordings AS r SET stopped_at = reel.clock() WHERE r.id = $1
        RETURNING * INTO recording;
        INSERT INTO reel.changed_bookings
        SELECT b.id FROM reel.bookings AS b WHERE b.recording = $1;
    END IF;
    RETURN recording;
END
$$;
COMMENT ON FUNCTION reel.stop_recording IS
    'Ends a recording early, and keeps it. One that has ended stays as it is.';

-- Its space stays taken until the streamer has said that it will write no more.
CREATE FUNCTION reel.cancel_recording(id bigint) RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    recording reel.recordings := reel.lock_recording(id);
BEGIN
    IF NOT EXISTS (SELECT FROM reel.captures AS c WHERE c.recording = $1) THEN
        RETURN recording;
    END IF;
    UPDATE reel.recordings AS r SET status = 'cancelled', reason = NULL WHERE r.id = $1
    RETURNING * INTO recording;

    DELETE FROM reel.reservations AS r USING reel.bookings AS b
    WHERE b.id = r.booking AND b.recording = $1;
    INSERT INTO reel.changed_bookings SELECT b.id FROM reel.bookings AS b WHERE b.recording = $1;
    PERFORM reel.cancel_job(j.id) FROM reel.jobs AS j WHERE j.recording = $1;
    DELETE FROM reel.captures AS c WHERE c.recording = $1 AND recording.ended_at IS NOT NULL;
    RETURN recording;
END
$$;
COMMENT ON FUNCTION reel.cancel_recording IS
    'Ends a recording and throws it away. One that is a clip already stays as it is.';

CREATE FUNCTION reel.retry_recording(id bigint) RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    recording reel.recordings := reel.lock_recording(id);
BEGIN
    IF recording.status IN ('converting', 'failed')
       AND EXISTS (SELECT FROM reel.captures AS c WHERE c.recording = $1)
       AND NOT EXISTS (SELECT FROM reel.jobs AS j WHERE j.recording = $1 AND j.ended_at IS NULL)
    THEN
        UPDATE reel.recordings AS r SET status = 'converting', reason = NULL WHERE r.id = $1
        RETURNING * INTO recording;
        PERFORM reel.queue_conversion(recording);
    END IF;
    RETURN recording;
END
$$;
COMMENT ON FUNCTION reel.retry_recording IS
    'Converts again a recording that failed and has kept its blocks. Any other stays as it is.';

CREATE FUNCTION reel.follow_conversion() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE reel.recordings AS r
    SET status = CASE NEW.status WHEN 'queued' THEN 'converting' ELSE 'failed' END,
        reason = NEW.reason
    FROM reel.captures AS c
    WHERE r.id = NEW.recording AND c.recording = r.id AND r.status IN ('converting', 'failed');
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.follow_conversion IS
    'Fails a recording whose job came to nothing, and takes that back if the job is queued again.';

CREATE TRIGGER follow_conversion AFTER UPDATE OF status ON reel.jobs FOR EACH ROW
    WHEN (NEW.recording IS NOT NULL AND NEW.status IN ('queued', 'failed', 'cancelled'))
    EXECUTE FUNCTION reel.follow_conversion();

CREATE FUNCTION reel.convert_capture(subject text, settings text[], room bigint, recording bigint,
                                     last_round bigint)
    RETURNS reel.converted STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_convert_capture';
COMMENT ON FUNCTION reel.convert_capture IS
    'Converts the blocks written up to a round into the spool. NULL if there are none.';

CREATE FUNCTION reel.keep_recording(recording reel.recordings, made reel.converted,
                                    target reel.disk_arrays)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    kept reel.clips;
BEGIN
    -- A clip that has taken the name meanwhile is no reason to be without this one.
    IF EXISTS (SELECT FROM reel.clips AS c WHERE c.name = recording.name) THEN
        recording.name := format('%s (recording %s)', left(recording.name, 460), recording.id);
    END IF;
    DELETE FROM reel.extents AS e WHERE e.recording = ($1).id AND e.is_spare;
    kept := reel.add_clip(recording.name, made, recording.profile, target, recording.tags);
    PERFORM reel.announce('clip.ingested', kept.id, jsonb_build_object('clip', kept.name));
    UPDATE reel.recordings AS r SET status = 'finished', name = kept.name, clip = kept.id
    WHERE r.id = recording.id;
END
$$;
COMMENT ON FUNCTION reel.keep_recording IS
    'Keeps the spool as a recording''s clip, in the space that was spare for it or any other.';

-- The blocks go in the transaction that makes the clip, so a failure at any point loses nothing.
CREATE FUNCTION reel.convert_recording(id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    wanted reel.recordings;
    target reel.disk_arrays;
    made reel.converted;
BEGIN
    SELECT * INTO wanted FROM reel.recordings AS r WHERE r.id = $1 AND r.status = 'converting';
    IF NOT FOUND THEN
        RETURN;
    END IF;
    SELECT a.* INTO target
    FROM reel.captures AS c JOIN reel.volumes AS v ON v.id = c.volumes[1]
    JOIN reel.disk_arrays AS a ON a.name = v.disk_array WHERE c.recording = $1;

    PERFORM reel.begin_task('recording', wanted.name, wanted.profile);
    made := reel.convert_capture(
        wanted.name || '.ts',
        CASE WHEN wanted.profile IS NULL THEN '{}' ELSE reel.converter_settings(wanted.profile) END,
        reel.room_on(target) + (SELECT coalesce(sum(e.size), 0)::bigint FROM reel.extents AS e
                                WHERE e.recording = $1 AND e.is_spare),
        id, reel.round_at(wanted.ended_at));

    -- With the row in hand, a cancellation has either been seen or comes too late.
    wanted := reel.lock_recording(id);
    IF wanted.status <> 'converting' THEN
        RETURN;
    ELSIF num_nulls(made) = 0 THEN
        PERFORM reel.keep_recording(wanted, made, target);
    ELSE
        UPDATE reel.recordings AS r
        SET status = 'failed', reason = concat_ws(': ', 'nothing was recorded', r.reason)
        WHERE r.id = $1;
    END IF;
    DELETE FROM reel.captures AS c WHERE c.recording = $1;
END
$$;
COMMENT ON FUNCTION reel.convert_recording IS
    'For the converter: makes a clip of what a recording has written, and frees its blocks.';
