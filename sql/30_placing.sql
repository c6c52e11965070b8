
-- From the spool to a placement, and from one placement to another.

CREATE FUNCTION reel.spool_placement(placement bigint) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_spool_placement';
COMMENT ON FUNCTION reel.spool_placement IS
    'Reads a placement into the transaction''s spool, in the slack of its disks.';

CREATE FUNCTION reel.place_spool(rendition bigint, layout reel.layout, volumes int[], columns int,
                                 stride int)
    RETURNS bigint LANGUAGE C AS 'MODULE_PATHNAME', 'reel_place_spool';
COMMENT ON FUNCTION reel.place_spool IS
    'Writes the spool as a placement and gives its id, or without room keeps it and gives NULL.';

CREATE FUNCTION reel.place_empty(rendition bigint, layout reel.layout, volumes int[], columns int,
                                 stride int, units bytea)
    RETURNS bigint LANGUAGE C AS 'MODULE_PATHNAME', 'reel_place_empty';
COMMENT ON FUNCTION reel.place_empty IS
    'Takes the space for units that a jukebox is to bring. NULL if there is no room.';

CREATE FUNCTION reel.copy_placement(placement bigint, layout reel.layout, volumes int[],
                                    columns int, stride int)
    RETURNS bigint LANGUAGE sql AS $$
    SELECT reel.spool_placement(placement);
    SELECT reel.place_spool(p.rendition, $2, $3, $4, $5)
    FROM reel.placements AS p WHERE p.id = placement
$$;
COMMENT ON FUNCTION reel.copy_placement IS
    'Lays a rendition out again; NULL columns is conventional. Gives NULL if space is lacking.';

-- A spare disk is in no cluster, and then the rotation begins with the first.
CREATE FUNCTION reel.rotation_from(volume int, layout reel.layout) RETURNS int[]
    STABLE LANGUAGE sql AS $$
    SELECT array_agg(m.volume ORDER BY m.cluster < first.cluster, m.disk)
    FROM reel.volumes AS v
    JOIN reel.clusters AS m ON m.disk_array = v.disk_array
    LEFT JOIN reel.clusters AS first ON first.volume = v.id
    WHERE v.id = $1 AND (layout <> 'clustered' OR m.volume = v.id)
$$;
COMMENT ON FUNCTION reel.rotation_from IS
    'The volumes of a placement that begins on one''s cluster.';

-- The emptiest disk comes first: a clustered clip lies there, and a rotation begins there.
CREATE FUNCTION reel.volumes_for(disk_array reel.disk_arrays) RETURNS int[]
    STABLE LANGUAGE sql AS $$
    SELECT reel.rotation_from(volume, $1.layout)
    FROM (SELECT volume FROM reel.clusters AS m JOIN reel.volume_space AS s USING (volume)
          WHERE m.disk_array = $1.name ORDER BY s.free DESC, m.disk LIMIT 1) AS emptiest
$$;
COMMENT ON FUNCTION reel.volumes_for IS 'The volumes for a new placement, in order of rotation.';

CREATE FUNCTION reel.stride_for(disk_array reel.disk_arrays, peak_rate bigint) RETURNS int
    IMMUTABLE LANGUAGE sql
    RETURN least(greatest(floor(disk_array.block_size * 8
                                / (peak_rate * extract(epoch FROM reel.round_length()))),
                          reel.rounds_in(disk_array.round)), 60);
COMMENT ON FUNCTION reel.stride_for IS 'The rounds of a clip that fill one block of an array.';

-- Striping takes a share of every disk, so a full disk would otherwise close its whole array.
CREATE FUNCTION reel.place_on_array(rendition reel.renditions, disk_array reel.disk_arrays,
                                    stride int DEFAULT NULL, units bytea DEFAULT NULL)
    RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    volumes int[] := reel.volumes_for(disk_array);
    fullest reel.volume_space;
    placement bigint;
    size int;
    before int;
BEGIN
    WHILE placement IS NULL LOOP
        SELECT * INTO fullest FROM reel.volume_space AS s WHERE s.volume = ANY (volumes)
        ORDER BY s.free, s.volume LIMIT 1;
        EXIT WHEN NOT FOUND;
        IF fullest.free * cardinality(volumes) >= rendition.size THEN
            placement := CASE WHEN units IS NULL
                THEN reel.place_spool(rendition.id, disk_array.layout, volumes, NULL,
                                      reel.stride_for(disk_array, rendition.peak_rate))
                ELSE reel.place_empty(rendition.id, disk_array.layout, volumes, NULL, stride, units)
            END;
        END IF;
        size := CASE disk_array.layout WHEN 'fine' THEN 1
                                       ELSE reel.cluster_size_for(disk_array.layout, volumes) END;
        before := (array_position(volumes, fullest.volume) - 1) / size * size;
        volumes := volumes[:before] || volumes[before + size + 1:];
    END LOOP;
    RETURN placement;
END
$$;
COMMENT ON FUNCTION reel.place_on_array IS
    'Places the spool, or empty units, on as many disks of an array as have room. NULL if none do.';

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
