
-- Keeping a presentation as a clip, and a clip as a file.

CREATE FUNCTION reel.save_presentation(name text, parts reel.part[], profile text DEFAULT NULL,
                                       disk_array text DEFAULT NULL, tags text[] DEFAULT NULL)
    RETURNS reel.clips LANGUAGE plpgsql AS $$
DECLARE
    located reel.located_part[];
    cuts reel.stored_cut[];
    target reel.disk_arrays;
    made reel.converted;
    saved reel.clips;
BEGIN
    PERFORM reel.require_server(listening => false);
    name := reel.new_clip_name(name);
    located := reel.locate_parts(parts);
    profile := reel.choose_profile(located, profile);
    target := reel.array_for_ingest(coalesce(
        disk_array, (reel.array_of(reel.cut_of_original((located[1]).clip))).name));
    IF profile IS NOT NULL THEN
        PERFORM reel.follow_recipe(r) FROM reel.recipes_for(located, profile) AS r;
    END IF;

    PERFORM reel.require_on_disks(m.clip, reel.placement_of(m.rendition))
    FROM reel.match_renditions(located, profile) AS m;
    cuts := ARRAY(
        SELECT (reel.placement_of(m.rendition), m.first_keyframe, m.end_keyframe)::reel.stored_cut
        FROM reel.match_renditions(located, profile) AS m ORDER BY m.number);

    -- The converter only copies the spliced stream, and gives it an index and facts of its own.
    -- The result belongs to the profile only if it can be spliced with the rest.
    PERFORM reel.begin_task('presentation', name, profile);
    made := reel.convert_cuts(name, '{}', reel.room_on(target), cuts);
    IF NOT EXISTS (SELECT FROM reel.renditions AS r
                   WHERE r.profile = save_presentation.profile
                     AND r.signature = jsonb_object(made.facts) ->> 'signature') THEN
        profile := NULL;
    END IF;
    saved := reel.add_clip(name, made, profile, target, tags);

    UPDATE reel.clips AS c
    SET metadata = c.metadata || jsonb_build_object('parts', jsonb_strip_nulls(to_jsonb(parts)))
    WHERE c.id = saved.id RETURNING * INTO saved;
    PERFORM reel.announce('clip.saved', saved.id, jsonb_build_object('clip', name)),
            reel.ask_for_survey();
    RETURN saved;
END
$$;
COMMENT ON FUNCTION reel.save_presentation IS
    'Splices parts into a clip of their own, first making any rendition that is missing.';

CREATE FUNCTION reel.write_file(subject text, settings text[], cuts reel.stored_cut[], path text)
    RETURNS bigint STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_write_file';
COMMENT ON FUNCTION reel.write_file IS
    'For reel.export: has the converter write cuts to a new file, and gives its size.';

CREATE FUNCTION reel.write_download(subject text, settings text[], cuts reel.stored_cut[])
    RETURNS bigint STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_write_download';
COMMENT ON FUNCTION reel.write_download IS
    'Has the converter write cuts to the transaction''s download, and gives its size.';

CREATE FUNCTION reel.muxer_for(format text) RETURNS text IMMUTABLE LANGUAGE sql
    RETURN CASE lower(format)
        WHEN 'mp4' THEN 'mp4' WHEN 'mkv' THEN 'matroska' WHEN 'ts' THEN 'mpegts' END;
COMMENT ON FUNCTION reel.muxer_for IS 'FFmpeg''s name for a format that can be exported, or NULL.';

CREATE FUNCTION reel.export_to(path text, source reel.clips, muxer text) RETURNS bigint
    LANGUAGE plpgsql AS $$
DECLARE
    settings text[] :=
        ARRAY['export=' || muxer, 'title=' || left(coalesce(source.title, source.name), 1000)];
    cut reel.stored_cut := reel.cut_of_original(source.id);
    size bigint;
BEGIN
    PERFORM reel.require_on_disks(source.id, cut.placement),
            reel.begin_task('export', source.name, NULL);
    size := CASE WHEN path IS NULL THEN reel.write_download(source.name, settings, ARRAY[cut])
                 ELSE reel.write_file(source.name, settings, ARRAY[cut], path) END;
    PERFORM reel.end_task();
    RETURN size;
END
$$;
COMMENT ON FUNCTION reel.export_to IS
    'The work of reel.export and, with no path, of reel.begin_download.';

CREATE FUNCTION reel.export(clip text, path text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    muxer text := reel.muxer_for(substring(path FROM '\.([^./]*)$'));
    source reel.clips;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path);
    source := reel.find_clip(clip);
    IF muxer IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('cannot tell which container "%s" is to be', path),
            HINT = 'End its name with .mp4, .mkv or .ts.';
    END IF;
    RETURN reel.export_to(path, source, muxer);
END
$$;
COMMENT ON FUNCTION reel.export IS
    'Writes a clip to a new file on the server, which a rollback leaves there. Gives its size.';
