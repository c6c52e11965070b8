
-- Disk arrays and their volumes.

CREATE TYPE reel.layout AS ENUM ('clustered', 'fine', 'coarse');
COMMENT ON TYPE reel.layout IS
    'A clip lies on one disk, has each unit split over all disks, or has its units go round them.';

CREATE TYPE reel.arrangement AS ENUM ('matrix', 'conventional');
COMMENT ON TYPE reel.arrangement IS
    'Units that a program reads in one round lie side by side, or units lie in playing order.';

CREATE TYPE reel.technique AS ENUM ('simple', 'gss', 'rebeca', 'oreo', 'oreo_gss');
COMMENT ON TYPE reel.technique IS 'How a disk''s seeks are kept short: by groups, regions or both.';

CREATE TYPE reel.grain AS ENUM ('coarse', 'fine');
COMMENT ON TYPE reel.grain IS 'Memory goes back to the pool unit by unit, or page by page.';

CREATE TABLE reel.disk_arrays (
    name text PRIMARY KEY CHECK (name <> ''),
    layout reel.layout NOT NULL DEFAULT 'coarse',
    arrangement reel.arrangement NOT NULL DEFAULT 'matrix',
    block_size bigint CHECK (block_size BETWEEN 4096 AND 67108864),
    read_ahead bigint CHECK (read_ahead BETWEEN 0 AND 268435456),
    technique reel.technique NOT NULL DEFAULT 'gss',
    round interval NOT NULL DEFAULT '1 s',
    groups int,
    regions int NOT NULL DEFAULT 1,
    memory_sharing reel.grain NOT NULL DEFAULT 'coarse',
    cluster_size int NOT NULL DEFAULT 1,
    admission_policy text NOT NULL DEFAULT 'auto'
        CHECK (reel.check_admission_policy(admission_policy)),
    admission_window int NOT NULL DEFAULT 8192 CHECK (admission_window BETWEEN 1 AND 65536),
    shortest interval,
    longest interval,
    CONSTRAINT shortest_and_longest_make_a_range CHECK (
        num_nulls(shortest, longest) <> 1 AND shortest > '0' AND shortest <= longest
        AND date_trunc('month', shortest) = '0' AND date_trunc('month', longest) = '0'
        AND longest <= '30 days')
);
COMMENT ON TABLE reel.disk_arrays IS 'Groups of disks, and how clips are laid out on each.';
COMMENT ON COLUMN reel.disk_arrays.name IS 'What other tables and functions call it.';
COMMENT ON COLUMN reel.disk_arrays.layout IS 'How each clip is spread over its disks.';
COMMENT ON COLUMN reel.disk_arrays.arrangement IS
    'The order in which the units of a program''s clip are stored.';
COMMENT ON COLUMN reel.disk_arrays.block_size IS
    'If set, a slow clip is read up to this many bytes at a time, once every few rounds.';
COMMENT ON COLUMN reel.disk_arrays.read_ahead IS
    'The bytes that a clip placed from now on may be read ahead by, to even out its peaks.';
COMMENT ON COLUMN reel.disk_arrays.technique IS
    'The order in which each disk makes the reads of a round.';
COMMENT ON COLUMN reel.disk_arrays.round IS 'For how long a unit plays, in whole seconds.';
COMMENT ON COLUMN reel.disk_arrays.groups IS 'The sweeps in a round. NULL is one a second.';
COMMENT ON COLUMN reel.disk_arrays.regions IS 'The equal ranges that each volume is cut into.';
COMMENT ON COLUMN reel.disk_arrays.memory_sharing IS
    'The pieces in which streams give memory back.';
COMMENT ON COLUMN reel.disk_arrays.cluster_size IS
    'In the coarse layout, the disks that each unit is split over.';
COMMENT ON COLUMN reel.disk_arrays.admission_policy IS
    'How disk time is divided among lengths: wc, sbp, dbp, pbp_f1, pbp_f2 or auto.';
COMMENT ON COLUMN reel.disk_arrays.admission_window IS
    'How many of the last requests PBP and auto learn from.';
COMMENT ON COLUMN reel.disk_arrays.shortest IS
    'With longest, the lengths that SBP, DBP and PBP draw partitions for. NULL finds them out.';
COMMENT ON COLUMN reel.disk_arrays.longest IS 'The other end of the range that begins at shortest.';

CREATE TABLE reel.volumes (
    id serial PRIMARY KEY,
    disk_array text NOT NULL REFERENCES reel.disk_arrays ON UPDATE CASCADE,
    disk int NOT NULL CHECK (disk >= 0),
    path text NOT NULL UNIQUE,
    identity uuid NOT NULL UNIQUE,
    capacity bigint NOT NULL CHECK (capacity > 0),
    model reel.disk_model NOT NULL,
    state text NOT NULL DEFAULT 'active' CHECK (state IN ('active', 'draining', 'drained')),
    problem text,
    UNIQUE (disk_array, disk)
);
COMMENT ON TABLE reel.volumes IS 'One preallocated file for each disk. See reel.add_disk.';
COMMENT ON COLUMN reel.volumes.id IS 'What other tables and disk events call it.';
COMMENT ON COLUMN reel.volumes.disk_array IS 'The array that it belongs to.';
COMMENT ON COLUMN reel.volumes.disk IS 'Its number in the array, from 0.';
COMMENT ON COLUMN reel.volumes.path IS 'The folder of its file, before reel.volume_map is applied.';
COMMENT ON COLUMN reel.volumes.identity IS 'Also in the label of the file, which must agree.';
COMMENT ON COLUMN reel.volumes.capacity IS 'The bytes that it can hold.';
COMMENT ON COLUMN reel.volumes.model IS 'What admission takes its reads to cost.';
COMMENT ON COLUMN reel.volumes.state IS 'active, draining or drained. See reel.drain_disk.';
COMMENT ON COLUMN reel.volumes.problem IS 'Why the streamer cannot use it. NULL while it can.';

CREATE TRIGGER wake_workers AFTER INSERT OR UPDATE OR DELETE ON reel.volumes
    EXECUTE FUNCTION reel.wake_workers();
CREATE TRIGGER wake_workers AFTER UPDATE ON reel.disk_arrays
    EXECUTE FUNCTION reel.wake_workers();

-- Beginning in mid-clip means reading the read-ahead first, so by default it is kept short.
CREATE FUNCTION reel.read_ahead_on(volume bigint, mean_rate bigint)
    RETURNS bigint STABLE LANGUAGE sql
    RETURN (SELECT coalesce(a.read_ahead, 2 * mean_rate / 8)
            FROM reel.volumes AS v JOIN reel.disk_arrays AS a ON a.name = v.disk_array
            WHERE v.id = volume);
COMMENT ON FUNCTION reel.read_ahead_on IS
    'The array''s read_ahead, or else two seconds of the clip.';

CREATE FUNCTION reel.read_ns(model reel.disk_model, bytes bigint) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_read_ns';
COMMENT ON FUNCTION reel.read_ns(reel.disk_model, bigint) IS
    'The nanoseconds that one contiguous read books.';

CREATE FUNCTION reel.budget_ns(model reel.disk_model) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_budget_ns';
COMMENT ON FUNCTION reel.budget_ns IS 'The nanoseconds of a round that reads may fill.';

-- A model may be tuned with UPDATE, and the streamer divides by its rate.
ALTER TABLE reel.volumes ADD CONSTRAINT model_is_usable CHECK (reel.budget_ns(model) > 0);

CREATE FUNCTION reel.costs_under(model reel.disk_model, technique text, groups int, regions int,
                                 OUT anywhere reel.disk_model, OUT in_region reel.disk_model,
                                 OUT budgets bigint[])
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_costs_under';
COMMENT ON FUNCTION reel.costs_under IS
    'Models that include a technique''s seeks, with so many groups a second. See technique.h.';

CREATE VIEW reel.volume_costs AS
SELECT v.id, v.disk_array, v.disk, c.anywhere, c.in_region, c.budgets
FROM reel.volumes AS v JOIN reel.disk_arrays AS a ON a.name = v.disk_array,
     reel.costs_under(v.model, a.technique::text,
                      coalesce(a.groups / reel.rounds_in(a.round), 1)::int, a.regions) AS c;
COMMENT ON VIEW reel.volume_costs IS 'What admission takes each volume for.';
COMMENT ON COLUMN reel.volume_costs.budgets IS
    'The nanoseconds that reads may fill by the end of each subcycle. The last is the round''s.';

CREATE FUNCTION reel.local_path(path text) RETURNS text
    STABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_local_path';
COMMENT ON FUNCTION reel.local_path IS 'Where reel.volume_map puts the folder of a volume.';

CREATE FUNCTION reel.create_volume(INOUT path text, identity uuid, INOUT capacity bigint,
                                   INOUT model reel.disk_model)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_create_volume';
COMMENT ON FUNCTION reel.create_volume IS
    'For reel.add_disk: makes the file, which a rollback removes, and measures it if need be.';

CREATE FUNCTION reel.announce_disk(event text, volume reel.volumes, reason text DEFAULT NULL)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce('disk.' || event, volume.id, jsonb_build_object(
        'disk_array', volume.disk_array, 'disk', volume.disk, 'reason', reason))
$$;
COMMENT ON FUNCTION reel.announce_disk IS 'Raises an event about a disk.';

CREATE FUNCTION reel.add_disk(path text, capacity text, disk_array text DEFAULT 'main',
                              model reel.disk_model DEFAULT NULL)
    RETURNS reel.volumes LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    volume reel.volumes;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path),
            reel.require_value('capacity', capacity), reel.require_value('disk_array', disk_array);
    IF disk_array = '' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'disk_array must not be empty',
            HINT = 'Give the array a name, or leave it out to use "main".';
    END IF;

    volume.identity := gen_random_uuid();
    SELECT made.path, made.capacity, made.model INTO volume.path, volume.capacity, volume.model
    FROM reel.create_volume(path, volume.identity, pg_size_bytes(capacity), model) AS made;

    -- Updating the array's row makes two callers take turns at numbering their disks.
    INSERT INTO reel.disk_arrays (name) VALUES (disk_array)
    ON CONFLICT (name) DO UPDATE SET layout = disk_arrays.layout;

    INSERT INTO reel.volumes (disk_array, disk, path, identity, capacity, model)
    SELECT disk_array, coalesce(max(v.disk) + 1, 0), volume.path, volume.identity,
           volume.capacity, volume.model
    FROM reel.volumes AS v WHERE v.disk_array = disk_array
    RETURNING * INTO volume;

    IF volume.id NOT IN (SELECT m.volume FROM reel.clusters AS m) THEN
        RAISE NOTICE USING
            MESSAGE = format('disk %s of array "%s" is a spare for now', volume.disk, disk_array),
            DETAIL = 'Clips go round whole clusters, whose number shares no factor with the turns '
                     'of the regions.';
    END IF;
    PERFORM reel.announce_disk('added', volume);
    RETURN volume;
END
$$;
COMMENT ON FUNCTION reel.add_disk IS
    'Makes a volume in a folder and adds it to an array. With no model, measures the device.';
