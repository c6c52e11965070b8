
-- The converter's three transactions for each job. bgworker/converter.c says why there are three.

CREATE FUNCTION reel.claim_job() RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs;
BEGIN
    DELETE FROM reel.jobs WHERE id IN (
        SELECT id FROM reel.jobs
        WHERE ended_at < reel.now() - interval '7 days' FOR UPDATE SKIP LOCKED);

    -- Orders come first, since a viewer may be waiting. A running job has been interrupted.
    -- One whose source is in a jukebox waits until that is staged.
    SELECT * INTO job FROM reel.jobs AS j
    WHERE ended_at IS NULL
      AND NOT EXISTS (SELECT FROM reel.renditions AS r
                      WHERE j.path IS NULL AND r.clip IN (j.clip, j.sound_clip) AND r.is_original
                        AND reel.placement_of(r.id) IS NULL)
    ORDER BY path IS NOT NULL, id LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN NULL;
    ELSIF job.attempts >= 5 THEN
        PERFORM reel.set_job_status(job.id, 'failed',
                                    format('it was interrupted %s times', job.attempts));
        RETURN NULL;
    END IF;

    DELETE FROM reel.jobs WHERE id IN (
        SELECT j.id FROM reel.jobs AS j
        WHERE j.clip = job.clip AND j.id <> job.id AND j.status = 'queued'
          AND (j.path, j.profile, j.picture_keyframes, j.sound_clip, j.sound_keyframes)
              IS NOT DISTINCT FROM
              (NULL, job.profile, job.picture_keyframes, job.sound_clip, job.sound_keyframes)
        FOR UPDATE SKIP LOCKED);
    RETURN (reel.set_job_status(job.id, 'running')).id;
END
$$;
COMMENT ON FUNCTION reel.claim_job IS
    'For the converter: marks the next job as running, drops its twins and gives its id.';

CREATE FUNCTION reel.require_running_job(id bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.jobs AS j WHERE j.id = $1 AND j.status = 'running') THEN
        RAISE query_canceled USING MESSAGE = format('job %s is no longer wanted', id);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_running_job IS
    'For the converter: raises an error once a job has been cancelled or deleted.';

CREATE FUNCTION reel.run_ingest(job reel.jobs) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    made reel.clips;
BEGIN
    PERFORM set_config('role', job.requested_by, true);
    made := reel.ingest(job.path, job.name, job.profile, job.disk_array, job.tags);
    PERFORM set_config('role', 'none', true);

    -- With the row in hand, a cancellation has either been seen or comes too late.
    UPDATE reel.jobs SET clip = made.id WHERE id = job.id;
    PERFORM reel.require_running_job(job.id);
END
$$;
COMMENT ON FUNCTION reel.run_ingest IS 'For the converter: ingests as the role that queued a job.';

-- A worker's usual lock_timeout would throw an hour's work away for a moment's wait.
CREATE FUNCTION reel.run_job(id bigint) RETURNS text SET lock_timeout = '30 s'
    LANGUAGE plpgsql AS $$
DECLARE
    job reel.jobs := (SELECT j FROM reel.jobs AS j WHERE j.id = $1 AND j.status = 'running');
BEGIN
    IF job.path IS NULL AND job.profile IS NULL AND job.picture_keyframes IS NOT NULL THEN
        PERFORM reel.make_retimed(job.clip, upper(job.picture_keyframes));
    ELSIF job.path IS NULL AND job.clip IS NOT NULL THEN
        PERFORM reel.follow_recipe(
            (job.clip, job.profile, job.picture_keyframes, job.sound_clip, job.sound_keyframes));
    ELSIF job.path IS NOT NULL AND job.clip IS NULL THEN
        PERFORM reel.run_ingest(job);
    ELSIF job.recording IS NOT NULL THEN
        PERFORM reel.convert_recording(job.recording);
    END IF;
    RETURN NULL;
EXCEPTION
    -- This one must come first, since operator_intervention stands for its whole class.
    WHEN query_canceled THEN
        RETURN SQLERRM;
    WHEN operator_intervention OR serialization_failure OR deadlock_detected
         OR lock_not_available THEN
        RAISE;
    WHEN OTHERS THEN
        RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION reel.run_job IS
    'For the converter: does a job, or says why it failed. An error means that it is to try again.';

CREATE FUNCTION reel.close_job(id bigint, reason text) RETURNS void LANGUAGE sql AS $$
    SELECT reel.set_job_status(
        j.id, CASE WHEN $2 IS NULL THEN 'finished' ELSE 'failed' END, $2)
    FROM (SELECT id FROM reel.jobs WHERE id = $1 AND status = 'running' FOR NO KEY UPDATE) AS j
$$;
COMMENT ON FUNCTION reel.close_job IS 'For the converter: records how a job ended.';
