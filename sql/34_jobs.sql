
-- The converter's queue: files to ingest, and orders for renditions.

-- Orders have no unique key, which would make one request wait for another's transaction. Twins
-- cost nothing, since the converter makes no rendition twice.
CREATE TABLE reel.jobs (
    id bigserial PRIMARY KEY,
    status text NOT NULL DEFAULT 'queued' CHECK (status IN (
        'queued', 'running', 'finished', 'failed', 'cancelled')),
    reason text,
    path text,
    name text,
    disk_array text,
    tags text[],
    clip bigint REFERENCES reel.clips (id) ON DELETE CASCADE,
    profile text REFERENCES reel.profiles ON UPDATE CASCADE ON DELETE CASCADE,
    picture_keyframes int4range,
    sound_clip bigint REFERENCES reel.clips (id) ON DELETE CASCADE,
    sound_keyframes int4range,
    attempts int NOT NULL DEFAULT 0,
    requested_by name NOT NULL DEFAULT reel.caller(),
    requested_at timestamptz NOT NULL DEFAULT reel.now(),
    ended_at timestamptz,
    recording bigint,
    CONSTRAINT has_work CHECK (num_nonnulls(path, recording) = 1
        OR (clip IS NOT NULL AND num_nonnulls(profile, picture_keyframes) > 0))
);
CREATE INDEX ON reel.jobs (clip);
CREATE INDEX ON reel.jobs (sound_clip) WHERE sound_clip IS NOT NULL;
CREATE INDEX ON reel.jobs (ended_at);
COMMENT ON TABLE reel.jobs IS 'Work for the converter. A row stays for a week after it has ended.';
COMMENT ON COLUMN reel.jobs.id IS 'What reel.cancel_job, reel.retry_job and events call it.';
COMMENT ON COLUMN reel.jobs.status IS 'queued, running, finished, failed or cancelled.';
COMMENT ON COLUMN reel.jobs.reason IS 'Why it failed or was cancelled.';
COMMENT ON COLUMN reel.jobs.path IS 'The file of an ingest. NULL in an order for a rendition.';
COMMENT ON COLUMN reel.jobs.name IS 'For the clip that an ingest or a recording makes.';
COMMENT ON COLUMN reel.jobs.disk_array IS 'Where an ingest is to put its clip.';
COMMENT ON COLUMN reel.jobs.tags IS 'For the clip that it makes.';
COMMENT ON COLUMN reel.jobs.clip IS
    'The id of the clip that an order is to convert, or that an ingest has made.';
COMMENT ON COLUMN reel.jobs.profile IS
    'What to convert to. An order with none is for a slow and a fast rendition.';
COMMENT ON COLUMN reel.jobs.picture_keyframes IS 'Of an order, as in reel.renditions.';
COMMENT ON COLUMN reel.jobs.sound_clip IS 'Of an order, as in reel.renditions.';
COMMENT ON COLUMN reel.jobs.sound_keyframes IS 'Of an order, as in reel.renditions.';
COMMENT ON COLUMN reel.jobs.attempts IS
    'How often it has begun since it was queued. It fails after five.';
COMMENT ON COLUMN reel.jobs.requested_by IS
    'The role that queued it, with whose privileges an ingest runs.';
COMMENT ON COLUMN reel.jobs.requested_at IS 'When it was first queued.';
COMMENT ON COLUMN reel.jobs.ended_at IS 'NULL while it is queued or running.';
COMMENT ON COLUMN reel.jobs.recording IS
    'The id of the live recording that it is to make a clip of.';

CREATE FUNCTION reel.protect_job() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.path IS NOT NULL AND NEW.requested_by <> reel.caller()
       AND NOT (SELECT rolsuper FROM pg_roles WHERE rolname = reel.caller()) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to queue an ingest as "%s"', NEW.requested_by),
            HINT = 'Queue one of your own with reel.queue_ingest().';
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.protect_job IS 'Keeps one role from reading files as another.';

CREATE TRIGGER protect_job BEFORE INSERT OR UPDATE OF path, name, requested_by ON reel.jobs
    FOR EACH ROW EXECUTE FUNCTION reel.protect_job();

CREATE FUNCTION reel.announce_job(job reel.jobs) RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce('job.' || job.status, job.id, jsonb_build_object(
        'clip', coalesce(job.name, (SELECT c.name FROM reel.clips AS c WHERE c.id = job.clip)),
        'profile', job.profile, 'reason', job.reason))
$$;
COMMENT ON FUNCTION reel.announce_job IS
    'Raises the event for a job''s status, waking the workers.';

CREATE FUNCTION reel.order_for(recipe reel.recipe) RETURNS SETOF reel.jobs
    STABLE ROWS 1 LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT * FROM reel.jobs AS j
    WHERE j.clip = recipe.clip AND j.path IS NULL AND j.status <> 'finished'
      AND (j.clip, j.profile, j.picture_keyframes, j.sound_clip,
           j.sound_keyframes)::reel.recipe = recipe
    ORDER BY j.ended_at DESC NULLS FIRST LIMIT 1;
END
$$;
COMMENT ON FUNCTION reel.order_for IS
    'An order for a recipe that is yet to be done, or else the last that came to nothing.';

CREATE FUNCTION reel.place_order(recipe reel.recipe) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs;
BEGIN
    INSERT INTO reel.jobs (clip, profile, picture_keyframes, sound_clip, sound_keyframes)
    SELECT recipe.* WHERE NOT EXISTS (SELECT FROM reel.order_for(recipe))
    RETURNING * INTO job;
    IF FOUND THEN
        PERFORM reel.announce_job(job);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.place_order IS 'Queues an order for a recipe, unless there is one.';

CREATE FUNCTION reel.order_rendition(recipe reel.recipe) RETURNS void LANGUAGE sql AS $$
    SELECT reel.place_order(recipe) WHERE reel.rendition_from(recipe) IS NULL
$$;
COMMENT ON FUNCTION reel.order_rendition IS 'Queues a rendition that is neither made nor ordered.';

CREATE FUNCTION reel.check_source_file(path text) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_check_source_file';
COMMENT ON FUNCTION reel.check_source_file IS
    'Raises the error that an ingest would, if the caller cannot open a file.';

CREATE FUNCTION reel.queue_ingest(path text, name text DEFAULT NULL, profile text DEFAULT NULL,
                                  disk_array text DEFAULT NULL, tags text[] DEFAULT NULL)
    RETURNS reel.jobs LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path);
    name := reel.new_clip_name(name, path);
    PERFORM reel.check_ingest(profile, disk_array), reel.check_source_file(path);

    INSERT INTO reel.jobs (path, name, profile, disk_array, tags)
    VALUES (path, name, profile, disk_array, tags) RETURNING * INTO job;
    PERFORM reel.announce_job(job);
    RETURN job;
END
$$;
COMMENT ON FUNCTION reel.queue_ingest IS
    'Has the converter run reel.ingest after the commit, with the caller''s privileges.';

CREATE FUNCTION reel.lock_job(id bigint) RETURNS reel.jobs LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs;
BEGIN
    PERFORM reel.require_value('id', id);
    SELECT * INTO job FROM reel.jobs AS j WHERE j.id = lock_job.id FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('job %s does not exist', id), HINT = 'See reel.jobs for the ids.';
    ELSIF NOT reel.may_act_for(CASE WHEN job.recording IS NOT NULL
              THEN (SELECT r.requested_by FROM reel.recordings AS r WHERE r.id = job.recording)
              WHEN job.path IS NOT NULL THEN job.requested_by ELSE reel.caller() END) THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied for job %s, which is another role''s', id),
            HINT = 'Ask that role, or a member of reel_admin.';
    END IF;
    RETURN job;
END
$$;
COMMENT ON FUNCTION reel.lock_job IS
    'The job of an id, or an error if there is none. An order for a rendition is anyone''s.';

CREATE FUNCTION reel.set_job_status(id bigint, status text, reason text DEFAULT NULL)
    RETURNS reel.jobs LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    job reel.jobs;
BEGIN
    UPDATE reel.jobs AS j
    SET status = status, reason = reason,
        attempts = CASE status WHEN 'queued' THEN 0 WHEN 'running' THEN j.attempts + 1
                               ELSE j.attempts END,
        ended_at = CASE WHEN status NOT IN ('queued', 'running') THEN reel.clock() END
    WHERE j.id = id RETURNING * INTO job;
    PERFORM reel.announce_job(job);

    -- A request may be pending on it.
    IF job.ended_at IS NOT NULL THEN
        PERFORM reel.ask_for_survey();
    END IF;
    RETURN job;
END
$$;
COMMENT ON FUNCTION reel.set_job_status IS 'Changes the status of a job, and tells of it.';

CREATE FUNCTION reel.cancel_job(id bigint) RETURNS reel.jobs LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs := reel.lock_job(id);
BEGIN
    IF job.ended_at IS NOT NULL OR (job.path IS NOT NULL AND job.clip IS NOT NULL) THEN
        RETURN job;
    END IF;
    RETURN reel.set_job_status(id, 'cancelled', format('job %s was cancelled', id));
END
$$;
COMMENT ON FUNCTION reel.cancel_job IS
    'Stops a job that is queued or running, at commit. One that has ended stays as it is.';

CREATE FUNCTION reel.retry_job(id bigint) RETURNS reel.jobs LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs := reel.lock_job(id);
BEGIN
    IF job.status NOT IN ('failed', 'cancelled') THEN
        RETURN job;
    END IF;
    RETURN reel.set_job_status(id, 'queued');
END
$$;
COMMENT ON FUNCTION reel.retry_job IS
    'Queues again a job that failed or was cancelled. Any other stays as it is.';

CREATE FUNCTION reel.task_status()
    RETURNS TABLE (pid int, job bigint, task text, clip text, profile text, stage text,
                   bytes_done bigint, bytes_total bigint)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_task_status';
COMMENT ON FUNCTION reel.task_status IS 'The figures behind reel.progress.';

CREATE VIEW reel.progress AS
SELECT coalesce(j.id, t.job) AS job, t.pid,
       coalesce(t.task, CASE WHEN j.recording IS NOT NULL THEN 'recording'
                             WHEN j.path IS NULL THEN 'rendition' ELSE 'ingest' END) AS task,
       coalesce(j.name, c.name, t.clip) AS clip, coalesce(j.profile, t.profile) AS profile,
       coalesce(t.stage, j.status, 'running') AS stage,
       least(t.bytes_done, t.bytes_total) AS bytes_done, t.bytes_total,
       100 * least(t.bytes_done, t.bytes_total) / nullif(t.bytes_total, 0) AS percent
FROM (SELECT * FROM reel.jobs WHERE ended_at IS NULL) AS j
FULL JOIN reel.task_status() AS t ON t.job = j.id
LEFT JOIN reel.clips AS c ON c.id = j.clip;
COMMENT ON VIEW reel.progress IS
    'Jobs that are waiting, and every ingest, conversion and export that is under way.';
COMMENT ON COLUMN reel.progress.job IS
    'The id of its job. NULL in the foreground, where pg_cancel_backend stops it.';
COMMENT ON COLUMN reel.progress.pid IS 'Of the process that does it. NULL while it waits.';
COMMENT ON COLUMN reel.progress.task IS 'ingest, rendition, recording, presentation or export.';
COMMENT ON COLUMN reel.progress.clip IS 'The clip that it makes or reads.';
COMMENT ON COLUMN reel.progress.profile IS 'What it converts to.';
COMMENT ON COLUMN reel.progress.stage IS 'queued, running, reading, converting or placing.';
COMMENT ON COLUMN reel.progress.bytes_done IS 'So far in this stage.';
COMMENT ON COLUMN reel.progress.bytes_total IS 'Of this stage.';
COMMENT ON COLUMN reel.progress.percent IS 'How much of this stage is done.';
