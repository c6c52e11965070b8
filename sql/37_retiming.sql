
-- Slow and fast renditions, from which streams that are to merge are shown.

CREATE FUNCTION reel.retiming_end_in(index bytea, merge_limit interval) RETURNS int
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_retiming_end';
COMMENT ON FUNCTION reel.retiming_end_in IS 'For reel.retiming_end: the same, given the index.';

CREATE FUNCTION reel.retiming_end(clip bigint, merge_limit interval) RETURNS int STABLE LANGUAGE sql
    RETURN (SELECT reel.retiming_end_in(r.index, merge_limit) FROM reel.renditions AS r
            WHERE r.clip = retiming_end.clip AND r.is_original);
COMMENT ON FUNCTION reel.retiming_end IS
    'The first keyframe from a limit on, or the last where the speed can change. Zero if none can.';

CREATE VIEW reel.retimed_pairs AS
SELECT DISTINCT ON (slow.clip) slow.clip, upper(slow.picture_keyframes) AS end_keyframe,
       (SELECT s.stop * 0.95
        FROM reel.snap(slow.index, ARRAY[(1, '0', NULL)::reel.span], true) AS s) AS reaches,
       slow.id AS slow, fast.id AS fast
FROM reel.renditions AS slow JOIN reel.renditions AS fast USING (clip, picture_keyframes)
WHERE slow.speed = 'slow' AND fast.speed = 'fast'
  AND num_nulls(reel.placement_of(slow.id), reel.placement_of(fast.id)) = 0
ORDER BY slow.clip, upper(slow.picture_keyframes) DESC;
COMMENT ON VIEW reel.retimed_pairs IS 'reel.retimed_clips, with clips by id.';

CREATE VIEW reel.retimed_clips AS
SELECT c.name AS clip, t.end_keyframe, t.reaches, t.slow, t.fast
FROM reel.retimed_pairs AS t JOIN reel.clips AS c ON c.id = t.clip;
COMMENT ON VIEW reel.retimed_clips IS 'The longest slow and fast renditions that each clip has.';
COMMENT ON COLUMN reel.retimed_clips.clip IS 'The clip that has them.';
COMMENT ON COLUMN reel.retimed_clips.end_keyframe IS
    'Where both end. Up to it, their keyframes are those of the original, one for one.';
COMMENT ON COLUMN reel.retimed_clips.reaches IS 'How much of the clip they hold, at normal speed.';
COMMENT ON COLUMN reel.retimed_clips.slow IS 'The id of the slow rendition.';
COMMENT ON COLUMN reel.retimed_clips.fast IS 'The id of the fast rendition.';

CREATE FUNCTION reel.is_retimed(clip bigint, end_keyframe int) RETURNS boolean STABLE LANGUAGE sql
    RETURN EXISTS (SELECT FROM reel.retimed_pairs AS t
                   WHERE t.clip = is_retimed.clip AND t.end_keyframe >= is_retimed.end_keyframe);
COMMENT ON FUNCTION reel.is_retimed IS 'Whether a clip can be shown slow and fast to a keyframe.';

CREATE FUNCTION reel.drop_retimed(clip bigint, shorter_than int) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    unwanted bigint[] := ARRAY(
        SELECT r.id FROM reel.renditions AS r
        WHERE r.clip = $1 AND r.speed <> 'normal'
          AND (upper(r.picture_keyframes) >= shorter_than) IS NOT TRUE);
BEGIN
    IF cardinality(unwanted) = 0 THEN
        RETURN;
    END IF;
    -- With the ledger in hand, nothing can be about to book one of them.
    PERFORM reel.lock_ledger();
    DELETE FROM reel.renditions AS r
    WHERE r.id = ANY (unwanted)
      AND NOT EXISTS (SELECT FROM reel.placements AS p
                      JOIN reel.booking_parts AS b ON b.placement = p.id WHERE p.rendition = r.id);
END
$$;
COMMENT ON FUNCTION reel.drop_retimed IS
    'Deletes the unbooked slow and fast renditions that end before a keyframe, or else all.';

CREATE FUNCTION reel.discard_retimed(clip text) RETURNS void LANGUAGE sql
    RETURN reel.drop_retimed((reel.find_clip(clip)).id, shorter_than => NULL);
COMMENT ON FUNCTION reel.discard_retimed IS
    'Deletes the slow and fast renditions of a clip that nothing has booked.';

CREATE FUNCTION reel.make_speed(clip reel.clips, end_keyframe int, speed reel.speed) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    keyframes int4range := int4range(0, end_keyframe);
    source reel.stored_cut := reel.cut_of_original(clip.id, keyframes);
    target reel.disk_arrays := reel.array_of(source);
    made reel.converted;
BEGIN
    DELETE FROM reel.renditions AS r
    WHERE r.clip = $1.id AND r.speed = $3 AND reel.placement_of(r.id) IS NULL;
    IF EXISTS (SELECT FROM reel.renditions AS r
               WHERE r.clip = $1.id AND r.speed = $3 AND r.picture_keyframes = keyframes) THEN
        RETURN;
    END IF;

    PERFORM reel.begin_task('rendition', clip.name, speed::text);
    made := reel.convert_cuts(
        clip.name, ARRAY['speed=' || speed, 'end_keyframe=' || end_keyframe], reel.room_on(target),
        ARRAY[source],
        index => (SELECT r.index FROM reel.renditions AS r WHERE r.clip = $1.id AND r.is_original));
    PERFORM reel.store_rendition(clip, made, target, (clip.id, NULL, keyframes, NULL, NULL), false,
                                 speed);
EXCEPTION WHEN data_corrupted OR no_data_found THEN
    PERFORM reel.require_unmoved(clip.name, ARRAY[source]);
    RAISE;
END
$$;
COMMENT ON FUNCTION reel.make_speed IS
    'Retimes a clip up to a keyframe, onto the array of its original, unless that has been done.';

CREATE FUNCTION reel.make_retimed(clip bigint, end_keyframe int) RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    IF reel.is_retimed(clip, end_keyframe) THEN
        RETURN;
    END IF;
    PERFORM reel.make_speed(c, end_keyframe, 'slow'), reel.make_speed(c, end_keyframe, 'fast'),
            reel.announce('rendition.made', c.id,
                          jsonb_build_object('clip', c.name, 'speeds', ARRAY['slow', 'fast']))
    FROM reel.clips AS c WHERE c.id = clip;
    PERFORM reel.drop_retimed(clip, shorter_than => end_keyframe);
END
$$;
COMMENT ON FUNCTION reel.make_retimed IS 'Makes both speeds of a clip, in place of shorter ones.';

CREATE FUNCTION reel.retime(clip text, merge_limit interval DEFAULT NULL)
    RETURNS reel.retimed_clips LANGUAGE plpgsql AS $$
DECLARE
    id bigint := (reel.find_clip(clip)).id;
    end_keyframe int := reel.retiming_end(id, merge_limit);
BEGIN
    PERFORM reel.require_server(listening => false);
    IF merge_limit <= interval '1 ms' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('merge_limit must be over 1 ms, not %s', merge_limit),
            HINT = 'Give how far into the clip streams may merge, or NULL for all of it.';
    ELSIF end_keyframe = 0 THEN
        RAISE feature_not_supported USING
            MESSAGE = format('clip "%s" cannot change speed', clip),
            DETAIL = 'Its tracks or its timing do not allow a splice at its first keyframes.',
            HINT = 'Ingest it with a profile.';
    END IF;
    PERFORM reel.require_on_disks(id, (reel.cut_of_original(id)).placement);
    PERFORM reel.make_retimed(id, end_keyframe), reel.ask_for_survey();
    RETURN (SELECT t FROM reel.retimed_clips AS t WHERE t.clip = retime.clip);
END
$$;
COMMENT ON FUNCTION reel.retime IS
    'Makes the slow and fast renditions of a clip now, as far as a limit, unless it has them.';

CREATE FUNCTION reel.order_retiming(clip bigint, merge_limit interval) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    end_keyframe int := reel.retiming_end(clip, merge_limit);
BEGIN
    IF end_keyframe > 0 AND NOT reel.is_retimed(clip, end_keyframe)
       AND (reel.cut_of_original(clip)).placement IS NOT NULL THEN
        PERFORM reel.place_order((clip, NULL, int4range(0, end_keyframe), NULL, NULL));
    END IF;
END
$$;
COMMENT ON FUNCTION reel.order_retiming IS
    'Queues the slow and fast renditions of a clip, if they can be made and are not yet ordered.';
