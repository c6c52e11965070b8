
-- Parts: cuts of clips, and dubs of two cuts. A part names times, which are shown times counted
-- from the clip's first keyframe, so it holds for every rendition of the clip.

CREATE TYPE reel.part AS (
    clip text,
    start interval,
    stop interval,
    sound_clip text,
    sound_start interval,
    sound_stop interval
);
COMMENT ON TYPE reel.part IS
    'A cut of a clip; a NULL stop is its end. In a dub, another cut gives the sound.';
COMMENT ON COLUMN reel.part.clip IS
    'The name of the clip that gives the picture, and unless it is a dub the sound.';
COMMENT ON COLUMN reel.part.start IS 'Where in the clip it begins.';
COMMENT ON COLUMN reel.part.stop IS 'Where in the clip it ends. NULL is the end.';
COMMENT ON COLUMN reel.part.sound_clip IS
    'The name of the clip that gives a dub its sound. Otherwise NULL.';
COMMENT ON COLUMN reel.part.sound_start IS 'Where in that clip the sound begins.';
COMMENT ON COLUMN reel.part.sound_stop IS 'Where in that clip the sound ends. NULL is the end.';

CREATE TYPE reel.span AS (number int, start interval, stop interval);
COMMENT ON TYPE reel.span IS 'The times of a numbered part; a NULL stop is the end.';

CREATE FUNCTION reel.snap(index bytea, spans reel.span[], start_at_nearest boolean)
    RETURNS TABLE (number int, first_keyframe int, end_keyframe int, start interval, stop interval,
                   reaches_end boolean)
    IMMUTABLE STRICT PARALLEL SAFE ROWS 10 LANGUAGE C AS 'MODULE_PATHNAME', 'reel_snap';
COMMENT ON FUNCTION reel.snap IS
    'Moves each start to the keyframe at or before it, and each stop to the nearest after that.';

CREATE FUNCTION reel.describe_cut(number int, clip text, start interval, stop interval) RETURNS text
    STABLE LANGUAGE sql
    RETURN format('%s (%s from %s to %s)', coalesce('part ' || number, 'cut'),
                  coalesce('"' || clip || '"', 'NULL'), coalesce(start::text, 'NULL'),
                  coalesce(stop::text, 'its end'));
COMMENT ON FUNCTION reel.describe_cut IS 'How an error names a part.';

CREATE FUNCTION reel.check_cut(number int, clip text, start interval, stop interval,
                               needs text DEFAULT NULL)
    RETURNS bigint STABLE LANGUAGE plpgsql AS $$
DECLARE
    -- A clip may be a few frames shorter than the round figure that its file is known by.
    leeway CONSTANT interval := interval '150 ms';
    source record;
    state text := 'invalid_parameter_value';
    fault text;
    hint text;
BEGIN
    SELECT c.id, c.length, CASE needs WHEN 'picture' THEN c.video_codec IS NULL
                                      WHEN 'sound' THEN c.audio_codec IS NULL END AS lacks
    INTO source FROM reel.clips AS c WHERE c.name = clip;

    IF clip IS NULL OR start IS NULL THEN
        state := 'null_value_not_allowed';
        fault := 'its clip and its start must not be null';
        hint := 'Name a clip, and give a start of 0 for its beginning.';
    ELSIF NOT FOUND THEN
        state := 'undefined_object';
        fault := format('clip "%s" does not exist', clip);
        hint := 'See reel.clips for the names, or add it with reel.ingest().';
    ELSIF least(start, stop) < interval '0' THEN
        fault := 'a time must not be negative';
        hint := 'Times count from the beginning of the clip.';
    ELSIF stop <= start THEN
        fault := 'its stop must come after its start';
        hint := 'The stop is a time in the clip, not a length.';
    ELSIF start >= source.length OR stop > source.length + leeway THEN
        fault := format('it goes past the end of the clip, at %s', source.length);
        hint := 'Leave the stop out to play to the end, or give least(stop, length).';
    ELSIF source.lacks THEN
        fault := format('the clip has no %s', needs);
        hint := 'A dub takes the picture of its first part and the sound of its second.';
    ELSE
        RETURN source.id;
    END IF;
    RAISE USING ERRCODE = state, HINT = hint,
        MESSAGE = reel.describe_cut(number, clip, start, stop) || ': ' || fault;
END
$$;
COMMENT ON FUNCTION reel.check_cut IS 'The id of a cut''s clip, or an error that names the cut.';

CREATE FUNCTION reel.cut(clip text, start interval DEFAULT '0', stop interval DEFAULT NULL)
    RETURNS reel.part STABLE LANGUAGE plpgsql AS $$
DECLARE
    clip_id bigint := reel.check_cut(NULL, clip, start, stop);
BEGIN
    RETURN (SELECT (cut.clip, s.start, s.stop, NULL, NULL, NULL)::reel.part
            FROM reel.renditions AS r,
                 reel.snap(r.index, ARRAY[(1, cut.start, cut.stop)::reel.span], false) AS s
            WHERE r.clip = clip_id AND r.is_original);
END
$$;
COMMENT ON FUNCTION reel.cut IS
    'A part of a clip. Both ends move to keyframes, and the result has their true times.';

CREATE FUNCTION reel.dub(picture reel.part, sound reel.part) RETURNS reel.part
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value('picture', picture), reel.require_value('sound', sound);
    IF sound.sound_clip IS NOT NULL THEN
        sound := (sound.sound_clip, sound.sound_start, sound.sound_stop, NULL, NULL, NULL);
    END IF;
    PERFORM reel.check_cut(NULL, picture.clip, picture.start, picture.stop, 'picture'),
            reel.check_cut(NULL, sound.clip, sound.start, sound.stop, 'sound');
    RETURN (picture.clip, picture.start, picture.stop, sound.clip, sound.start, sound.stop);
END
$$;
COMMENT ON FUNCTION reel.dub IS
    'A part with the picture of one part and the sound of another. It is as long as the picture.';

CREATE TYPE reel.located_part AS (
    number int,
    clip bigint,
    start interval,
    stop interval,
    reaches_end boolean,
    picture_keyframes int4range,
    sound_clip bigint,
    sound_keyframes int4range
);
COMMENT ON TYPE reel.located_part IS
    'A part with its true times in the original. The last three fields are a dub''s recipe.';

CREATE FUNCTION reel.check_part_count(count int) RETURNS void IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value('parts', count);
    IF count = 0 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a presentation must have at least one part',
            HINT = 'Check that the query which makes the parts finds a clip.';
    ELSIF count > 10000 THEN
        RAISE program_limit_exceeded USING
            MESSAGE = format('a presentation may have 10000 parts, not %s', count),
            HINT = 'Keep runs of parts with reel.save_presentation(), and join those.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_part_count IS 'Refuses a presentation with no parts or too many.';

CREATE FUNCTION reel.locate_parts(parts reel.part[]) RETURNS reel.located_part[]
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    located reel.located_part[];
    excess record;
BEGIN
    PERFORM reel.check_part_count(cardinality(parts));

    -- Each index is read once, however many cuts there are of its clip.
    WITH cuts AS MATERIALIZED (
        SELECT side.number, side.start, side.stop,
               reel.check_cut(abs(side.number), side.clip, side.start, side.stop, side.needs)
                   AS clip
        FROM unnest(parts) WITH ORDINALITY AS p,
        LATERAL (SELECT num_nonnulls(p.sound_clip, p.sound_start, p.sound_stop) > 0)
            AS kind (is_dub),
        -- The sound of a dub goes by its part's number, negated.
        LATERAL (VALUES (p.ordinality::int, p.clip, p.start, p.stop,
                         CASE WHEN kind.is_dub THEN 'picture' END),
                        (-p.ordinality::int, p.sound_clip, p.sound_start, p.sound_stop, 'sound'))
            AS side (number, clip, start, stop, needs)
        WHERE side.number > 0 OR kind.is_dub),
    snapped AS (
        SELECT by_clip.clip, s.*, int4range(s.first_keyframe, s.end_keyframe) AS keyframes
        FROM (SELECT clip, array_agg((number, start, stop)::reel.span) AS spans
              FROM cuts GROUP BY clip) AS by_clip
        JOIN reel.renditions AS r ON r.clip = by_clip.clip AND r.is_original,
        reel.snap(r.index, by_clip.spans, false) AS s),
    paired AS (
        SELECT *, lag(clip) OVER sides AS sound_clip, lag(keyframes) OVER sides AS sound_keyframes
        FROM snapped WINDOW sides AS (PARTITION BY abs(number) ORDER BY number))
    SELECT array_agg((number, clip, start, stop, reaches_end,
                      CASE WHEN sound_clip IS NOT NULL THEN keyframes END,
                      sound_clip, sound_keyframes)::reel.located_part ORDER BY number)
    INTO located FROM paired WHERE number > 0;

    SELECT p.*, c.name INTO excess
    FROM (SELECT *, sum(stop - start) OVER (ORDER BY number) AS ends FROM unnest(located)) AS p
    JOIN reel.clips AS c ON c.id = p.clip
    WHERE p.ends > interval '48 hours' ORDER BY p.number LIMIT 1;
    IF FOUND THEN
        RAISE program_limit_exceeded USING
            MESSAGE = reel.describe_cut(excess.number, excess.name, excess.start, excess.stop)
                      || ': it ends after 48 hours, the longest that a presentation may be',
            HINT = 'Divide the presentation in two.';
    END IF;
    RETURN located;
END
$$;
COMMENT ON FUNCTION reel.locate_parts IS
    'Checks the parts of a presentation, and moves their ends to the keyframes of the originals.';
