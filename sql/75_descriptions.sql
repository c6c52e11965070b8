
-- Each copy carries a description, from which its rows can be made again. A rendition's attachment
-- is its index and then its units.

CREATE FUNCTION reel.describe_copy(copy reel.copies)
    RETURNS TABLE (name text, metadata jsonb, attachment bytea) STABLE LANGUAGE sql AS $$
    SELECT f.name, jsonb_build_object('kind', 'file', 'checksum', copy.checksum), ''::bytea
    FROM reel.files AS f WHERE f.id = copy.file
    UNION ALL
    SELECT c.name,
           jsonb_build_object(
               'kind', 'rendition', 'checksum', copy.checksum, 'clip', c,
               'original', (SELECT reel.index_checksum(o.index, o.size) FROM reel.renditions AS o
                            WHERE o.clip = c.id AND o.is_original),
               'rendition', to_jsonb(r) - 'index',
               'profile', (SELECT to_jsonb(p) FROM reel.profiles AS p WHERE p.name = r.profile),
               'stride', copy.stride, 'index_size', length(r.index)),
           r.index || copy.units
    FROM reel.renditions AS r JOIN reel.clips AS c ON c.id = r.clip WHERE r.id = copy.rendition
$$;
COMMENT ON FUNCTION reel.describe_copy IS 'What is written on a medium before a copy''s bytes.';

CREATE FUNCTION reel.rebuild_catalog(medium text DEFAULT NULL, jukebox text DEFAULT NULL)
    RETURNS SETOF reel.media LANGUAGE plpgsql AS $$
DECLARE
    medium_id int := CASE WHEN medium IS NOT NULL THEN (reel.find_medium(medium, jukebox)).id END;
    jukebox_id int := CASE WHEN medium IS NULL THEN (reel.find_jukebox(jukebox)).id END;
BEGIN
    PERFORM reel.require_server(listening => false);
    RETURN QUERY
    UPDATE reel.media AS m SET is_to_be_catalogued = true
    WHERE m.id = medium_id OR (m.jukebox = jukebox_id AND m.state NOT IN ('blank', 'foreign'))
    RETURNING *;
END
$$;
COMMENT ON FUNCTION reel.rebuild_catalog IS
    'Has a medium, or all of a jukebox''s, read for clips and files that the tables lack.';

CREATE FUNCTION reel.restore_file(file reel.files, spare_name text) RETURNS bigint
    LANGUAGE plpgsql AS $$
BEGIN
    file.id := (SELECT min(f.id) FROM reel.files AS f
                WHERE f.name IN (file.name, spare_name)
                  AND (f.size, f.checksum) = (file.size, file.checksum));
    IF file.id IS NULL THEN
        INSERT INTO reel.files
        VALUES (CASE WHEN file.name IN (SELECT name FROM reel.files) THEN spare_name
                     ELSE file.name END, file.size, file.checksum)
        RETURNING id INTO file.id;
    END IF;
    RETURN file.id;
END
$$;
COMMENT ON FUNCTION reel.restore_file IS 'The row of a file on a medium, made if it is missing.';

-- A clip may have been renamed, and its name and its id may have gone to others.
CREATE FUNCTION reel.clip_described(description jsonb, spare_name text) RETURNS bigint
    STABLE LANGUAGE sql AS $$
    SELECT min(c.id)
    FROM jsonb_populate_record(NULL::reel.clips, description -> 'clip') AS was
    JOIN reel.clips AS c ON c.name IN (was.name, spare_name)
                            OR (c.id, c.ingested_at) = (was.id, was.ingested_at)
    JOIN reel.renditions AS r ON r.clip = c.id AND r.is_original
    WHERE reel.index_checksum(r.index, r.size) = (description ->> 'original')::bigint
$$;
COMMENT ON FUNCTION reel.clip_described IS 'The clip that a copy belongs to, if it is known.';

CREATE FUNCTION reel.restore_clip(description jsonb, spare_name text) RETURNS bigint
    LANGUAGE plpgsql AS $$
DECLARE
    clip reel.clips := jsonb_populate_record(NULL::reel.clips, description -> 'clip');
BEGIN
    IF NOT (description -> 'rendition' -> 'is_original')::boolean THEN
        RAISE undefined_object USING
            MESSAGE = format('the original of clip "%s" has to be catalogued first', clip.name);
    ELSIF clip.name IN (SELECT name FROM reel.clips) THEN
        clip.name := spare_name;
    END IF;
    clip.id := nextval('reel.clips_id_seq');
    clip.pinned := false;
    INSERT INTO reel.clips SELECT clip.*;
    PERFORM reel.announce('clip.restored', clip.id, jsonb_build_object('clip', clip.name));
    RETURN clip.id;
END
$$;
COMMENT ON FUNCTION reel.restore_clip IS
    'Makes the row of a clip from its original''s description.';

CREATE FUNCTION reel.restore_rendition(description jsonb, index bytea, spare_name text)
    RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    was reel.renditions := jsonb_populate_record(NULL::reel.renditions, description -> 'rendition');
BEGIN
    PERFORM reel.index_checksum(index, was.size);
    was.index := index;
    was.clip := coalesce(reel.clip_described(description, spare_name),
                         reel.restore_clip(description, spare_name));
    was.id := (SELECT r.id FROM reel.renditions AS r
               WHERE (r.clip, r.is_original, r.index) = (was.clip, was.is_original, was.index));
    IF was.id IS NULL THEN
        INSERT INTO reel.profiles
        SELECT * FROM jsonb_populate_record(NULL::reel.profiles, description -> 'profile')
        WHERE was.profile NOT IN (SELECT name FROM reel.profiles);
        was.id := nextval('reel.renditions_id_seq');
        INSERT INTO reel.renditions SELECT was.*;
    END IF;
    RETURN was.id;
END
$$;
COMMENT ON FUNCTION reel.restore_rendition IS
    'The row of a rendition on a medium, made with that of its clip if they are missing.';

CREATE FUNCTION reel.catalog_copy(medium int, file_number int, start_byte bigint, name text,
                                  metadata text, attachment bytea, size bigint, checksum bigint)
    RETURNS void LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    holder reel.media := (SELECT m FROM reel.media AS m WHERE m.id = medium);
    spare_name text := format('%s (%s)', left(name, 400), left(md5(checksum::text), 8));
    description jsonb;
    copy reel.copies;
BEGIN
    IF EXISTS (SELECT FROM reel.copies AS c
               WHERE (c.medium, c.file_number) = (medium, file_number)) THEN
        RETURN;
    END IF;
    description := metadata::jsonb;
    IF (description ->> 'checksum')::bigint IS DISTINCT FROM checksum THEN
        RAISE data_exception USING MESSAGE = 'its bytes are not those that it describes';
    ELSIF description ->> 'kind' = 'file' THEN
        copy.file := reel.restore_file((name, size, checksum, NULL), spare_name);
    ELSE
        copy.stride := (description ->> 'stride')::int;
        copy.units := substr(attachment, (description ->> 'index_size')::int + 1);
        copy.rendition := reel.restore_rendition(
            description, substr(attachment, 1, (description ->> 'index_size')::int), spare_name);
    END IF;

    INSERT INTO reel.copies (rendition, file, jukebox, medium, status, file_number, start_byte,
                             size, checksum, stride, units)
    VALUES (copy.rendition, copy.file, holder.jukebox, medium, 'good', file_number, start_byte,
            size, checksum, copy.stride, copy.units)
    RETURNING id INTO copy.id;
    PERFORM reel.announce_copy(copy.id);
EXCEPTION WHEN data_exception OR integrity_constraint_violation OR undefined_object THEN
    PERFORM reel.announce('medium.file_skipped', holder.id, jsonb_build_object(
        'medium', holder.barcode, 'file_number', file_number, 'name', name, 'reason', SQLERRM))
    WHERE holder.id IS NOT NULL;
END
$$;
COMMENT ON FUNCTION reel.catalog_copy IS
    'For the jukebox worker: enters what it has found on a medium, or announces why it cannot.';
