
-- From a file to a placement, and from one placement to another.

CREATE FUNCTION reel.convert_file(path text, room bigint, OUT length interval, OUT size bigint,
                                  OUT peak_rate bigint, OUT facts text[], OUT index bytea)
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_convert_file';
COMMENT ON FUNCTION reel.convert_file IS
    'Converts a file into the transaction''s spool. Size is NULL if it outgrows room.';

CREATE FUNCTION reel.spool_placement(placement bigint) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_spool_placement';
COMMENT ON FUNCTION reel.spool_placement IS
    'Reads a placement into the transaction''s spool, in the slack of its disks.';

CREATE FUNCTION reel.place_spool(rendition bigint, layout reel.layout, volumes int[], columns int,
                                 stride int)
    RETURNS bigint LANGUAGE C AS 'MODULE_PATHNAME', 'reel_place_spool';
COMMENT ON FUNCTION reel.place_spool IS
    'Writes the spool as a placement and gives its id, or keeps it and gives NULL if space is lacking.';

CREATE FUNCTION reel.copy_placement(placement bigint, layout reel.layout, volumes int[],
                                    columns int, stride int)
    RETURNS bigint LANGUAGE sql AS $$
    SELECT reel.spool_placement(placement);
    SELECT reel.place_spool(p.rendition, $2, $3, $4, $5)
    FROM reel.placements AS p WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.copy_placement IS
    'Lays a rendition out again; NULL columns is conventional. Gives NULL if space is lacking.';

-- The emptiest disk comes first: a clustered clip lies there, and a rotation begins there.
CREATE FUNCTION reel.volumes_for(disk_array reel.disk_arrays) RETURNS int[] STABLE LANGUAGE sql AS $$
    WITH members AS (
        SELECT v.id, v.disk, s.free
        FROM reel.volumes AS v JOIN reel.volume_space AS s ON s.volume = v.id
        WHERE v.disk_array = $1.name),
    emptiest AS (SELECT disk FROM members ORDER BY free DESC, disk LIMIT 1)
    SELECT array_agg(m.id ORDER BY m.disk < e.disk, m.disk)
    FROM members AS m, emptiest AS e
    WHERE $1.layout <> 'clustered' OR m.disk = e.disk
$$;
COMMENT ON FUNCTION reel.volumes_for IS 'The volumes for a new placement, in order of rotation.';

CREATE FUNCTION reel.stride_for(disk_array reel.disk_arrays, peak_rate bigint) RETURNS int
    IMMUTABLE LANGUAGE sql
    RETURN least(greatest(floor(disk_array.block_size * 8
                                / (peak_rate * extract(epoch FROM reel.round_length()))), 1), 60);
COMMENT ON FUNCTION reel.stride_for IS 'The rounds of a clip that fill one block of an array.';

-- Striping takes a share of every disk, so a full disk would otherwise close its whole array.
CREATE FUNCTION reel.place_on_array(rendition reel.renditions, disk_array reel.disk_arrays)
    RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    volumes int[] := reel.volumes_for(disk_array);
    fullest reel.volume_space;
    placement bigint;
BEGIN
    WHILE placement IS NULL LOOP
        SELECT * INTO fullest FROM reel.volume_space AS s WHERE s.volume = ANY (volumes)
        ORDER BY s.free, s.volume LIMIT 1;
        EXIT WHEN NOT FOUND;
        IF fullest.free * cardinality(volumes) >= rendition.size THEN
            placement := reel.place_spool(rendition.id, disk_array.layout, volumes, NULL,
                                          reel.stride_for(disk_array, rendition.peak_rate));
        END IF;
        volumes := array_remove(volumes, fullest.volume);
    END LOOP;
    RETURN placement;
END
$$;
COMMENT ON FUNCTION reel.place_on_array IS
    'Writes the spool onto as many disks of an array as have room. NULL if no choice of them has.';

CREATE FUNCTION reel.array_for_ingest(name text) RETURNS reel.disk_arrays
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    chosen reel.disk_arrays;
BEGIN
    SELECT * INTO chosen FROM reel.disk_arrays AS a
    WHERE a.name = coalesce(array_for_ingest.name, a.name)
      AND EXISTS (SELECT FROM reel.volumes AS v WHERE v.disk_array = a.name)
    ORDER BY a.name <> 'main', a.name LIMIT 1;
    IF NOT FOUND THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = coalesce('disk array "' || name || '" has no disk', 'there is no disk yet'),
            HINT = 'Add one with reel.add_disk(folder, capacity).';
    END IF;
    RETURN chosen;
END
$$;
COMMENT ON FUNCTION reel.array_for_ingest IS
    'The array of a name; with none, "main" or else the first that has a disk.';

CREATE FUNCTION reel.refuse_clip_name(name text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE unique_violation USING
        MESSAGE = format('clip "%s" already exists', name),
        HINT = 'Give another name, or delete that clip first.';
END
$$;
COMMENT ON FUNCTION reel.refuse_clip_name IS
    'For reel.ingest: the error for a name that is taken, before the conversion or during it.';

CREATE FUNCTION reel.ingest(path text, name text DEFAULT NULL, profile text DEFAULT NULL,
                            disk_array text DEFAULT NULL)
    RETURNS reel.clips LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    target reel.disk_arrays;
    room bigint;
    converted record;
    facts jsonb;
    clip reel.clips;
    rendition reel.renditions;
    placement bigint;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path);
    name := coalesce(name, nullif(regexp_replace(path, '^.*/|(?<=[^/])\.[^./]*$', '', 'g'), ''), path);
    IF length(name) NOT BETWEEN 1 AND 500 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a clip''s name must have 1 to 500 characters, not %s', length(name)),
            HINT = 'Give the path of a media file, and a name for the clip.';
    ELSIF EXISTS (SELECT FROM reel.clips AS c WHERE c.name = name) THEN
        PERFORM reel.refuse_clip_name(name);
    ELSIF profile IS NOT NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('profile "%s" does not exist', profile),
            HINT = 'Leave the profile out to keep the picture and sound as they are.';
    END IF;

    target := reel.array_for_ingest(disk_array);
    SELECT sum(s.free) INTO room
    FROM reel.volume_space AS s WHERE s.volume = ANY (reel.volumes_for(target));

    SELECT * INTO converted FROM reel.convert_file(path, room);
    IF converted.size IS NOT NULL THEN
        facts := jsonb_object(converted.facts);
        INSERT INTO reel.clips (name, title, length, rate, size, metadata)
        VALUES (name, coalesce(facts ->> 'title', name), converted.length,
                ceil(converted.size * 8 / extract(epoch FROM converted.length)), converted.size,
                (SELECT coalesce(jsonb_object_agg(
                            key, CASE WHEN value ~ '^(true|false|(0|[1-9][0-9]{0,17})(\.[0-9]+)?)$'
                                      THEN value::jsonb ELSE to_jsonb(value) END), '{}')
                 FROM jsonb_each_text(facts - 'title')))
        ON CONFLICT ON CONSTRAINT clips_pkey DO NOTHING
        RETURNING * INTO clip;
        IF NOT FOUND THEN
            PERFORM reel.refuse_clip_name(name);
        END IF;
        INSERT INTO reel.renditions (clip, size, peak_rate, index)
        VALUES (clip.id, converted.size, converted.peak_rate, converted.index)
        RETURNING * INTO rendition;
        placement := reel.place_on_array(rendition, target);
    END IF;

    IF placement IS NULL THEN
        RAISE disk_full USING
            MESSAGE = format('clip "%s" does not fit on disk array "%s"', name, target.name),
            DETAIL = CASE WHEN converted.size IS NULL
                THEN format('It needs more than the %s that are free.', pg_size_pretty(room))
                ELSE format('It needs %s; %s are free, some of them on the wrong disks, in small '
                            'pieces or held by open transactions.',
                            pg_size_pretty(converted.size), pg_size_pretty(room)) END,
            HINT = 'Add a disk with reel.add_disk(), or delete a clip.';
    END IF;

    PERFORM reel.announce('clip.ingested', clip.id, jsonb_build_object('clip', name));
    RETURN clip;
END
$$;
COMMENT ON FUNCTION reel.ingest IS
    'Makes a clip of a file on the server. It is playable at commit. The name defaults to the file''s.';
