
-- From a file to a clip.

CREATE TYPE reel.converted AS (
    length interval,
    size bigint,
    peak_rate bigint,
    facts text[],
    remarks text[],
    index bytea
);
COMMENT ON TYPE reel.converted IS
    'The rendition in the spool. Every field is NULL if it outgrew the room that it was given.';

CREATE FUNCTION reel.convert_file(path text, settings text[], room bigint) RETURNS reel.converted
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_convert_file';
COMMENT ON FUNCTION reel.convert_file IS 'Converts a file into the transaction''s spool.';

CREATE FUNCTION reel.convert_upload(file_name text, settings text[], room bigint)
    RETURNS reel.converted STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_convert_upload';
COMMENT ON FUNCTION reel.convert_upload IS 'Converts the transaction''s upload into its spool.';

CREATE FUNCTION reel.begin_task(task text, clip text, profile text) RETURNS void
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_begin_task';
COMMENT ON FUNCTION reel.begin_task IS 'Shows in reel.progress what this process does from now on.';

CREATE FUNCTION reel.end_task() RETURNS void LANGUAGE C AS 'MODULE_PATHNAME', 'reel_end_task';
COMMENT ON FUNCTION reel.end_task IS 'Takes this process out of reel.progress, as an error does.';

CREATE FUNCTION reel.free_on(disk_array reel.disk_arrays) RETURNS bigint STABLE LANGUAGE sql AS $$
    SELECT sum(s.free) FROM reel.volume_space AS s WHERE s.volume = ANY (reel.volumes_for($1))
$$;
COMMENT ON FUNCTION reel.free_on IS 'The free bytes of the volumes that a new placement would get.';

CREATE FUNCTION reel.room_on(disk_array reel.disk_arrays) RETURNS bigint STABLE LANGUAGE sql AS $$
    SELECT reel.free_on($1) + reel.evictable_on($1.name)
$$;
COMMENT ON FUNCTION reel.room_on IS 'The size beyond which no rendition can fit on an array.';

CREATE FUNCTION reel.refuse_space(clip text, size bigint, target reel.disk_arrays) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    room text := pg_size_pretty(reel.room_on(target));
BEGIN
    RAISE disk_full USING
        MESSAGE = format('clip "%s" does not fit on disk array "%s"', clip, target.name),
        DETAIL = CASE WHEN size IS NULL
            THEN format('It needs more than the %s that are free.', room)
            ELSE format('It needs %s; %s are free, some of them on the wrong disks, in small '
                        'pieces or held by open transactions.', pg_size_pretty(size), room) END,
        HINT = 'Add a disk with reel.add_disk(), or delete a clip.';
END
$$;
COMMENT ON FUNCTION reel.refuse_space IS 'The error for a rendition that is too large.';

CREATE FUNCTION reel.store_rendition(clip reel.clips, made reel.converted, target reel.disk_arrays,
                                     recipe reel.recipe, is_original boolean,
                                     speed reel.speed DEFAULT 'normal')
    RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    rendition reel.renditions;
BEGIN
    IF made.size IS NULL THEN
        PERFORM reel.refuse_space(clip.name, NULL, target);
    END IF;
    INSERT INTO reel.renditions (clip, size, peak_rate, index, is_original, signature, profile,
                                 picture_keyframes, sound_clip, sound_keyframes, speed)
    VALUES (clip.id, made.size, made.peak_rate, made.index, is_original,
            jsonb_object(made.facts) ->> 'signature', recipe.profile, recipe.picture_keyframes,
            recipe.sound_clip, recipe.sound_keyframes, speed)
    ON CONFLICT DO NOTHING
    RETURNING * INTO rendition;
    WHILE rendition.id IS NOT NULL AND reel.place_on_array(rendition, target) IS NULL LOOP
        IF NOT reel.await_eviction(target, made.size) THEN
            PERFORM reel.refuse_space(clip.name, made.size, target);
        END IF;
    END LOOP;
    PERFORM reel.end_task();
    RETURN rendition.id;
END
$$;
COMMENT ON FUNCTION reel.store_rendition IS
    'Keeps the spool as a rendition and gives its id, or NULL if another transaction was quicker.';

CREATE FUNCTION reel.refuse_clip_name(name text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE unique_violation USING
        MESSAGE = format('clip "%s" already exists', name),
        HINT = 'Give another name, or delete that clip first.';
END
$$;
COMMENT ON FUNCTION reel.refuse_clip_name IS
    'The error for a name that is taken, before a conversion or during it.';

CREATE FUNCTION reel.new_clip_name(name text, path text DEFAULT NULL) RETURNS text
    STABLE LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN
    name := coalesce(name, nullif(regexp_replace(path, '^.*/|(?<=[^/])\.[^./]*$', '', 'g'), ''),
                     path);
    PERFORM reel.require_value('name', name);
    IF length(name) NOT BETWEEN 1 AND 500 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a clip''s name must have 1 to 500 characters, not %s', length(name)),
            HINT = 'Give a name for the clip.';
    ELSIF EXISTS (SELECT FROM reel.clips AS c WHERE c.name = name) THEN
        PERFORM reel.refuse_clip_name(name);
    END IF;
    RETURN name;
END
$$;
COMMENT ON FUNCTION reel.new_clip_name IS
    'The name given, or else the file''s. Raises an error unless a new clip can have it.';

CREATE FUNCTION reel.tags_from(given text[], genre text) RETURNS text[] IMMUTABLE LANGUAGE sql
    RETURN ARRAY(
        SELECT tag FROM unnest(ARRAY(SELECT unnest(given))
                               || regexp_split_to_array(lower(btrim(genre)), '\s*[,;/]\s*'))
            WITH ORDINALITY AS all_tags (tag, position)
        WHERE tag <> '' GROUP BY tag ORDER BY min(position));
COMMENT ON FUNCTION reel.tags_from IS 'The tags given, then the genres in lower case, each once.';

CREATE FUNCTION reel.metadata_from(made reel.converted) RETURNS jsonb IMMUTABLE LANGUAGE sql
    RETURN (SELECT coalesce(jsonb_object_agg(
                key, CASE WHEN value ~ '^(true|false|(0|[1-9][0-9]{0,17})(\.[0-9]+)?)$'
                          THEN value::jsonb ELSE to_jsonb(value) END), '{}')
            FROM jsonb_each_text(jsonb_object(made.facts) - 'title' - 'signature'))
        || jsonb_strip_nulls(jsonb_build_object('remarks', nullif(made.remarks, '{}')));
COMMENT ON FUNCTION reel.metadata_from IS 'The converter''s facts, with numbers as numbers.';

CREATE FUNCTION reel.add_clip(name text, made reel.converted, profile text,
                              target reel.disk_arrays, tags text[])
    RETURNS reel.clips LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    facts jsonb := jsonb_object(made.facts);
    clip reel.clips;
BEGIN
    IF made.size IS NULL THEN
        PERFORM reel.refuse_space(name, NULL, target);
    END IF;
    INSERT INTO reel.clips (name, title, length, rate, size, tags, metadata, width, height,
                            frame_rate, video_codec, audio_codec, audio_channels, sample_rate,
                            languages)
    VALUES (name, coalesce(facts ->> 'title', name), made.length,
            ceil(made.size * 8 / extract(epoch FROM made.length)), made.size,
            reel.tags_from(tags, facts ->> 'genre'), reel.metadata_from(made),
            (facts ->> 'width')::int, (facts ->> 'height')::int, (facts ->> 'frame_rate')::numeric,
            facts ->> 'video_codec', facts ->> 'audio_codec', (facts ->> 'channels')::int,
            (facts ->> 'sample_rate')::int,
            coalesce(string_to_array(facts ->> 'languages', ','), '{}'))
    ON CONFLICT ON CONSTRAINT clips_pkey DO NOTHING
    RETURNING * INTO clip;
    IF NOT FOUND THEN
        PERFORM reel.refuse_clip_name(name);
    END IF;
    PERFORM reel.store_rendition(clip, made, target, (clip.id, profile, NULL, NULL, NULL), true);
    RETURN clip;
END
$$;
COMMENT ON FUNCTION reel.add_clip IS 'Keeps the spool as the original of a new clip.';

CREATE FUNCTION reel.check_ingest(profile text, disk_array text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.find_profile(profile) WHERE profile IS NOT NULL;
    PERFORM reel.array_for_ingest(disk_array);
END
$$;
COMMENT ON FUNCTION reel.check_ingest IS
    'Raises the error that an ingest would, if its profile or its array will not do.';

CREATE FUNCTION reel.ingest_from(path text, is_upload boolean, name text, profile text,
                                 disk_array text, tags text[])
    RETURNS reel.clips LANGUAGE plpgsql AS $$
DECLARE
    settings text[] := '{}'::text[];
    target reel.disk_arrays;
    made reel.converted;
    clip reel.clips;
BEGIN
    name := reel.new_clip_name(name, path);
    IF profile IS NOT NULL THEN
        settings := reel.converter_settings(profile);
    END IF;
    target := reel.array_for_ingest(disk_array);

    PERFORM reel.begin_task('ingest', name, profile);
    made := CASE WHEN is_upload THEN reel.convert_upload(path, settings, reel.room_on(target))
                 ELSE reel.convert_file(path, settings, reel.room_on(target)) END;
    clip := reel.add_clip(name, made, profile, target, tags);
    PERFORM reel.announce('clip.ingested', clip.id, jsonb_build_object('clip', name));
    RETURN clip;
END
$$;
COMMENT ON FUNCTION reel.ingest_from IS 'The work of reel.ingest and reel.ingest_upload.';

CREATE FUNCTION reel.ingest(path text, name text DEFAULT NULL, profile text DEFAULT NULL,
                            disk_array text DEFAULT NULL, tags text[] DEFAULT NULL)
    RETURNS reel.clips LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path);
    RETURN reel.ingest_from(path, false, name, profile, disk_array, tags);
END
$$;
COMMENT ON FUNCTION reel.ingest IS
    'Makes a clip of a file on the server, playable at commit. The name defaults to the file''s.';
