
-- The jukebox worker's side of a recall: laying it out, confirming it, and booking its lane.

-- The start that a jukebox would have promised is in its drives' times, as in reel.recalls_for.
CREATE FUNCTION reel.refuse_recall(recall bigint, reason text, earliest timestamptz DEFAULT NULL)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    refused reel.recalls;
    asked reel.requests;
    is_short boolean;
BEGIN
    SELECT * INTO refused FROM reel.recalls AS r WHERE r.id = recall AND r.ended_at IS NULL
    FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RETURN;
    END IF;
    earliest := reel.round_start(reel.round_after(earliest + refused.lead));
    reason := concat(reason, '; the earliest start is ' || earliest);
    is_short := reel.staged_until(refused.request) IS NOT NULL
                OR EXISTS (SELECT FROM reel.recall_needs AS n
                           WHERE n.recall = refused.id AND n.file IS NOT NULL);
    PERFORM reel.set_recall_status(
        recall, CASE refused.status WHEN 'pending' THEN 'rejected' ELSE 'failed' END, reason);

    PERFORM reel.set_job_status(j.id, 'failed',
                                'its source could not be staged: ' || refuse_recall.reason)
    FROM reel.recall_parts AS p JOIN reel.renditions AS r ON r.id = p.rendition AND r.is_original
    JOIN reel.jobs AS j ON r.clip IN (j.clip, j.sound_clip) AND j.status = 'queued'
    WHERE p.recall = refused.id AND refused.is_automatic AND reel.placement_of(r.id) IS NULL;

    -- A viewer whose cuts are all there loses nothing with the rest of their clips.
    SELECT * INTO asked FROM reel.requests AS q WHERE q.id = refused.request FOR NO KEY UPDATE;
    IF asked.status = 'pending' THEN
        asked.earliest_start := earliest;
        PERFORM reel.answer(asked, 'rejected', reason);
    ELSIF asked.status IN ('accepted', 'playing') AND is_short THEN
        PERFORM reel.answer(asked, 'failed', reason);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.refuse_recall IS
    'Rejects a pending recall or fails a confirmed one, and its request with it.';

-- Laying out.

CREATE FUNCTION reel.best_copy(rendition bigint, file bigint, beside int DEFAULT NULL)
    RETURNS reel.copies STABLE LANGUAGE sql AS $$
    SELECT c.* FROM reel.readable_copies AS r JOIN reel.copies AS c USING (id)
    WHERE r.rendition = $1 OR r.file = $2
    ORDER BY r.is_reachable DESC, c.jukebox = beside DESC, c.attempts,
             c.medium IN (SELECT o.medium FROM reel.stagings AS s
                          JOIN reel.copies AS o ON o.id = s.copy) DESC, c.id
    LIMIT 1
$$;
COMMENT ON FUNCTION reel.best_copy IS
    'The copy to read: in a jukebox that works, and if possible on a medium that is due anyway.';

CREATE FUNCTION reel.name_of(rendition bigint, file bigint) RETURNS text STABLE LANGUAGE sql AS $$
    SELECT format('clip "%s"', c.name)
    FROM reel.renditions AS r JOIN reel.clips AS c ON c.id = r.clip WHERE r.id = rendition
    UNION ALL
    SELECT format('file "%s"', f.name) FROM reel.files AS f WHERE f.id = file
$$;
COMMENT ON FUNCTION reel.name_of IS 'How a reason names a rendition or a file.';

CREATE FUNCTION reel.unit_ends(placement bigint) RETURNS bigint[]
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_unit_ends';
COMMENT ON FUNCTION reel.unit_ends IS 'Where each unit of a placement ends in its rendition.';

-- More chunks would let a long clip start little sooner, and would slow the scheduler down.
CREATE FUNCTION reel.begin_staging(copy reel.copies, placement bigint) RETURNS void
    LANGUAGE sql AS $$
    INSERT INTO reel.stagings (copy, rendition, placement, chunk_ends, chunk_length)
    SELECT copy.id, copy.rendition, p.id,
           ARRAY(SELECT ends FROM unnest(reel.unit_ends(p.id)) WITH ORDINALITY AS u (ends, number)
                 WHERE number % chunk.units = 0 OR number = p.unit_count ORDER BY number),
           chunk.units * p.stride * reel.round_length()
    FROM reel.placements AS p, LATERAL (SELECT greatest(p.unit_count / 32 + 1, 2)) AS chunk (units)
    WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.begin_staging IS 'Cuts a copy into chunks for an empty placement.';

-- Space is free only once its eviction has committed, so that takes a call of its own.
CREATE FUNCTION reel.lay_out_need(need reel.recall_needs) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    copy reel.copies := reel.best_copy(need.rendition, need.file);
    subject text := reel.name_of(need.rendition, need.file);
    target reel.disk_arrays;
    placement bigint;
BEGIN
    IF copy.id IS NULL THEN
        PERFORM reel.refuse_recall(need.recall, subject || ' has no good copy in a jukebox');
        RETURN;
    ELSIF need.file IS NOT NULL THEN
        INSERT INTO reel.stagings (copy, part, chunk_ends, chunk_length)
        VALUES (copy.id, need.id, ARRAY[copy.size], '0');
        RETURN;
    END IF;

    SELECT a.* INTO target FROM reel.jukeboxes AS j
    JOIN reel.disk_arrays AS a ON a.name = j.disk_array WHERE j.id = copy.jukebox;
    placement := reel.place_on_array(r, target, copy.stride, copy.units)
    FROM reel.renditions AS r WHERE r.id = copy.rendition;
    IF placement IS NOT NULL THEN
        PERFORM reel.begin_staging(copy, placement);
        UPDATE reel.recalls SET version = version + 1
        WHERE id IN (SELECT recall FROM reel.recall_needs WHERE rendition = need.rendition);
    ELSIF NOT reel.evict_renditions(reel.victims_for(target, copy.size)) THEN
        PERFORM reel.refuse_recall(need.recall, format(
            '%s needs %s on disk array "%s", and too little there can be evicted',
            subject, pg_size_pretty(copy.size), target.name));
    END IF;
EXCEPTION WHEN data_corrupted OR data_exception OR program_limit_exceeded THEN
    PERFORM reel.set_copy_status(copy.id, 'damaged', SQLERRM);
END
$$;
COMMENT ON FUNCTION reel.lay_out_need IS
    'Gives a part a staging, evicts to make room for one, or refuses its recall.';

/*
 * Bytes are durable within three rounds of leaving the drive, and a lane reads a round before it
 * plays. To enter a cut it reads the cut's read-ahead too, and in a presentation that begins in
 * mid-round.
 */
CREATE FUNCTION reel.lead_for(recall reel.recalls) RETURNS interval STABLE LANGUAGE sql AS $$
    SELECT reel.round_length()
           * (3 + (recall.request IS NOT NULL)::int
              + coalesce(max(CASE WHEN n.first_keyframe > 0 THEN p.read_ahead_units + p.stride
                                  WHEN n.due > interval '0' THEN 1 END), 0))
    FROM reel.recall_needs AS n JOIN reel.placements AS p ON p.rendition = n.rendition
    WHERE n.recall = recall.id
$$;
COMMENT ON FUNCTION reel.lead_for IS 'How far ahead of a recall''s start the drives have to be.';

CREATE FUNCTION reel.lay_out_next() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    need reel.recall_needs;
BEGIN
    SELECT n.* INTO need FROM reel.recall_needs AS n JOIN reel.recalls AS r ON r.id = n.recall
    WHERE n.staging IS NULL AND r.is_listed ORDER BY n.recall, n.id LIMIT 1;
    IF FOUND THEN
        PERFORM reel.lay_out_need(need);
    END IF;
    UPDATE reel.recalls AS r SET lead = reel.lead_for(r)
    WHERE r.ended_at IS NULL AND r.lead IS NULL AND r.is_listed
      AND NOT EXISTS (SELECT FROM reel.recall_needs WHERE recall = r.id AND staging IS NULL);
    RETURN need.id IS NOT NULL;
END
$$;
COMMENT ON FUNCTION reel.lay_out_next IS 'Sees to one part that has no staging. False if none is.';

-- Confirming.

-- Once a recall is confirmed, a jukebox that takes over from another has to keep to its start.
CREATE FUNCTION reel.recalls_for(jukebox int)
    RETURNS TABLE (recall bigint, promised_us bigint, earliest_us bigint, latest_us bigint,
                   confirm_by_us bigint, version bigint)
    STABLE LANGUAGE sql AS $$
    SELECT r.id, reel.microseconds(p.starts_at),
           reel.microseconds(greatest(coalesce(r.starts_at, r.start_at) - r.lead, 'epoch')),
           reel.microseconds(coalesce(r.starts_at, nullif(r.deadline, 'infinity')) - r.lead),
           CASE WHEN r.status = 'pending' THEN reel.microseconds(r.confirm_by) END, r.version
    FROM reel.recalls AS r LEFT JOIN reel.promises AS p ON (p.recall, p.jukebox) = (r.id, $1)
    WHERE r.ended_at IS NULL AND r.lead IS NOT NULL
      AND r.id IN (SELECT n.recall FROM reel.recall_needs AS n WHERE n.jukebox = $1)
    ORDER BY r.id
$$;
COMMENT ON FUNCTION reel.recalls_for IS
    'For the jukebox worker: the recalls that a jukebox has a share in, in its drives'' times.';

-- A rendition is staged in order, so what comes before a cut is due with it. What comes after the
-- last cut only completes the cache.
CREATE FUNCTION reel.reads_of(recall bigint, jukebox int)
    RETURNS TABLE (staging bigint, medium int, file_number int, start_byte bigint, "offset" bigint,
                   size bigint, due_us bigint)
    STABLE LANGUAGE sql AS $$
    SELECT s.id, c.medium, c.file_number, c.start_byte, chunk.first, chunk.past - chunk.first,
           reel.microseconds(min(CASE WHEN chunk.plays >= n.stop THEN interval '3 days'
                                      ELSE n.due + greatest(chunk.plays - n.start, '0') END))
    FROM reel.recall_needs AS n
    JOIN reel.stagings AS s ON s.id = n.staging
    JOIN reel.copies AS c ON c.id = s.copy,
    generate_subscripts(s.chunk_ends, 1) AS number,
    LATERAL (SELECT coalesce(s.chunk_ends[number - 1], 0), s.chunk_ends[number],
                    s.chunk_length * (number - 1)) AS chunk (first, past, plays)
    WHERE n.recall = $1 AND n.jukebox = $2 AND chunk.past > greatest(s.staged, chunk.first)
    GROUP BY s.id, c.id, chunk.first, chunk.past ORDER BY s.id, chunk.first
$$;
COMMENT ON FUNCTION reel.reads_of IS
    'For the jukebox worker: the chunks that a recall still needs from a jukebox.';

CREATE FUNCTION reel.confirm_recall(recall bigint, jukebox int, start_us bigint) RETURNS void
    LANGUAGE sql AS $$
    INSERT INTO reel.promises
    SELECT r.id, $2, timestamptz 'epoch' + start_us * interval '1 us'
    FROM reel.recalls AS r WHERE r.id = $1 AND r.ended_at IS NULL
    ON CONFLICT ON CONSTRAINT promises_pkey DO UPDATE SET starts_at = excluded.starts_at
$$;
COMMENT ON FUNCTION reel.confirm_recall IS 'For the jukebox worker: records a jukebox''s promise.';

-- With no limit given, the disks get a minute in which to find room for the lane.
CREATE FUNCTION reel.admit_recalled(recall reel.recalls) RETURNS reel.requests
    LANGUAGE plpgsql AS $$
DECLARE
    asked reel.requests;
    lane record;
BEGIN
    PERFORM reel.lock_ledger();
    SELECT * INTO asked FROM reel.requests AS q WHERE q.id = recall.request FOR NO KEY UPDATE;
    SELECT array_agg((placed.id, p.first_keyframe, p.end_keyframe)::reel.lane_part ORDER BY p.id)
               AS parts,
           sum(p.stop - p.start) AS length, every(placed.id IS NOT NULL) AS is_laid_out
    INTO lane
    FROM reel.recall_parts AS p LEFT JOIN reel.stagings AS s ON s.rendition = p.rendition,
         coalesce(reel.placement_of(p.rendition), s.placement) AS placed (id)
    WHERE p.recall = (admit_recalled.recall).id AND p.rendition IS NOT NULL;
    IF asked.status <> 'pending' THEN
        RETURN asked;
    ELSIF lane.is_laid_out IS NOT TRUE THEN
        RETURN reel.answer(asked, 'failed', 'one of its clips has been evicted or deleted');
    END IF;

    IF asked.start_at IS NULL THEN
        asked.deadline := coalesce(asked.deadline, recall.starts_at + interval '1 min');
    END IF;
    asked.start_at := recall.starts_at;
    RETURN reel.admit(asked, lane.parts, lane.length);
END
$$;
COMMENT ON FUNCTION reel.admit_recalled IS
    'Books the lane of a request from the start that the jukeboxes have confirmed, or rejects it.';

CREATE FUNCTION reel.confirm_next() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    ready reel.recalls;
    answered reel.requests;
BEGIN
    SELECT * INTO ready FROM reel.recalls AS r
    WHERE r.ended_at IS NULL AND r.status = 'pending' AND r.lead IS NOT NULL
      AND NOT EXISTS (SELECT FROM reel.recall_needs AS n
                      LEFT JOIN reel.promises AS p USING (recall, jukebox)
                      WHERE n.recall = r.id AND p.recall IS NULL)
    ORDER BY r.id LIMIT 1 FOR NO KEY UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    ready.starts_at := greatest(ready.start_at, reel.round_start(reel.round_at(coalesce(
        (SELECT max(starts_at) FROM reel.promises WHERE recall = ready.id) + ready.lead,
        reel.clock()))));
    IF ready.request IS NOT NULL THEN
        answered := reel.admit_recalled(ready);
        IF answered.status <> 'accepted' THEN
            PERFORM reel.set_recall_status(ready.id, 'rejected', answered.reason);
            RETURN true;
        END IF;
    END IF;
    UPDATE reel.recalls SET starts_at = coalesce(answered.starts_at, ready.starts_at)
    WHERE id = ready.id;
    PERFORM reel.set_recall_status(ready.id, 'confirmed');
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.confirm_next IS
    'Confirms one recall that every jukebox has promised its share of. False if there is none.';

-- Reading.

CREATE FUNCTION reel.open_staging(staging bigint)
    RETURNS TABLE (placement bigint, path text, size bigint, checksum bigint, staged bigint,
                   jukebox int, write_bytes bigint, writes int, drives int, slots int)
    LANGUAGE sql AS $$
    UPDATE reel.stagings AS s SET is_open = true
    FROM reel.copies AS c JOIN reel.share_specs AS share USING (jukebox)
    WHERE s.id = $1 AND c.id = s.copy AND s.id IN (SELECT n.staging FROM reel.recall_needs AS n)
    RETURNING s.placement, (SELECT p.path FROM reel.recall_parts AS p WHERE p.id = s.part), c.size,
              c.checksum, s.staged, c.jukebox, share.write_bytes, share.writes, share.drives,
              share.slots
$$;
COMMENT ON FUNCTION reel.open_staging IS
    'For the jukebox worker: where a staging goes and how fast it may, if it is still wanted.';

CREATE FUNCTION reel.close_staging(staging bigint, durable bigint) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    closed reel.stagings;
BEGIN
    UPDATE reel.stagings SET staged = durable WHERE id = staging RETURNING * INTO closed;
    IF NOT FOUND OR durable < closed.chunk_ends[cardinality(closed.chunk_ends)] THEN
        RETURN;
    END IF;

    PERFORM reel.announce(CASE WHEN c.file IS NULL THEN 'clip.staged' ELSE 'file.fetched' END,
                          coalesce(c.file, r.clip),
                          jsonb_build_object('clip', k.clip, 'profile', k.profile, 'file', k.file))
    FROM reel.copies AS c JOIN reel.catalog AS k ON k.copy = c.id
    LEFT JOIN reel.renditions AS r ON r.id = c.rendition WHERE c.id = closed.copy;
    UPDATE reel.recall_parts SET is_delivered = true WHERE id = closed.part;
    UPDATE reel.placements SET is_whole = true WHERE id = closed.placement;
    UPDATE reel.stagings SET is_open = false WHERE id = staging;
    DELETE FROM reel.stagings WHERE id = staging;
    IF closed.rendition IS NOT NULL THEN
        INSERT INTO reel.uses VALUES (closed.rendition);
        PERFORM reel.ask_for_survey(room_has_changed => true);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.close_staging IS
    'For the jukebox worker: records how far a staging has come, and completes one that is whole.';

-- The writes of a jukebox are booked on its own array, so only a jukebox of that array can go on.
CREATE FUNCTION reel.switch_copy(staging bigint, reason text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    failed reel.copies :=
        (SELECT c FROM reel.stagings AS s JOIN reel.copies AS c ON c.id = s.copy WHERE s.id = $1);
    other reel.copies := reel.best_copy(failed.rendition, failed.file, failed.jukebox);
    waiting bigint[] :=
        ARRAY(SELECT DISTINCT n.recall FROM reel.recall_needs AS n WHERE n.staging = $1);
BEGIN
    IF other.id <> failed.id
       AND (failed.file IS NOT NULL OR (SELECT count(DISTINCT disk_array) = 1 FROM reel.jukeboxes
                                        WHERE id IN (other.jukebox, failed.jukebox))) THEN
        UPDATE reel.stagings SET copy = other.id WHERE id = staging;
        UPDATE reel.recalls SET version = version + 1 WHERE id = ANY (waiting);
    ELSE
        PERFORM reel.refuse_recall(recall, format('%s could not be staged: %s',
                                                  reel.name_of(failed.rendition, failed.file),
                                                  reason))
        FROM unnest(waiting) AS recall;
    END IF;
END
$$;
COMMENT ON FUNCTION reel.switch_copy IS
    'Has a staging go on from another copy, or fails the recalls that wait for it.';

CREATE FUNCTION reel.fail_staging(staging bigint, reason text, is_copy_damaged boolean)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.set_copy_status(s.copy, 'damaged', reason) FROM reel.stagings AS s
    WHERE s.id = staging AND is_copy_damaged;
    SELECT reel.switch_copy(staging, reason);
$$;
COMMENT ON FUNCTION reel.fail_staging IS 'For the jukebox worker: a staging cannot go on as it is.';

-- Tidying.

CREATE FUNCTION reel.open_stagings() RETURNS TABLE (staging bigint, durable bigint)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_open_stagings';
COMMENT ON FUNCTION reel.open_stagings IS
    'The stagings that this process has open, and how far each has come.';

CREATE FUNCTION reel.tend_stagings() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    UPDATE reel.stagings AS s SET (staged, is_open) = (seen.staged, seen.is_open)
    FROM (SELECT t.id, coalesce(max(o.durable), t.staged), count(o.staging) > 0
          FROM reel.stagings AS t LEFT JOIN reel.open_stagings() AS o ON o.staging = t.id
          GROUP BY t.id) AS seen (id, staged, is_open)
    WHERE s.id = seen.id AND (s.staged, s.is_open) <> (seen.staged, seen.is_open);

    PERFORM reel.switch_copy(s.id, 'its medium is missing or its copy is damaged')
    FROM reel.stagings AS s WHERE s.copy NOT IN (SELECT id FROM reel.readable_copies);

    DELETE FROM reel.stagings AS s
    WHERE NOT s.is_open AND NOT EXISTS (SELECT FROM reel.recall_needs WHERE staging = s.id)
      AND NOT EXISTS (SELECT FROM reel.booking_parts WHERE placement = s.placement);
END
$$;
COMMENT ON FUNCTION reel.tend_stagings IS
    'Records progress, leaves copies that cannot be read, and drops what nobody waits for.';

CREATE FUNCTION reel.drop_unfinished_placement() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM reel.placements WHERE id = OLD.placement AND NOT is_whole;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.drop_unfinished_placement IS
    'Without its staging it would never be whole.';

CREATE TRIGGER drop_placement AFTER DELETE ON reel.stagings
    FOR EACH ROW EXECUTE FUNCTION reel.drop_unfinished_placement();

CREATE FUNCTION reel.tend_recalls() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.set_recall_status(r.id, 'cancelled')
    FROM reel.recalls AS r LEFT JOIN reel.requests AS q ON q.id = r.request
    WHERE r.ended_at IS NULL
      AND (q.status IN ('cancelled', 'rejected', 'failed')
           OR NOT EXISTS (SELECT FROM reel.recall_parts WHERE recall = r.id));

    PERFORM reel.set_recall_status(r.id, 'finished') FROM reel.recalls AS r
    WHERE r.ended_at IS NULL AND r.status = 'confirmed'
      AND NOT EXISTS (SELECT FROM reel.recall_needs WHERE recall = r.id);

    PERFORM reel.refuse_recall(r.id, CASE WHEN r.deadline < reel.clock()
        THEN 'no jukebox can stage it by its deadline'
        ELSE 'no jukebox confirmed a start within confirm_within' END)
    FROM reel.recalls AS r
    WHERE r.ended_at IS NULL AND r.status = 'pending' AND r.is_listed
      AND least(r.confirm_by, r.deadline) < reel.clock();

    DELETE FROM reel.recalls WHERE ended_at < reel.now() - interval '7 days';
END
$$;
COMMENT ON FUNCTION reel.tend_recalls IS 'Ends the recalls that are done, unwanted or out of time.';
