
-- The choices for an array that can keep the promise, and the clusters that its disks form.

CREATE FUNCTION reel.turns(technique reel.technique, regions int) RETURNS int
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_turns';
COMMENT ON FUNCTION reel.turns IS 'The rounds of an array after which its regions repeat.';

-- An array that has no disk in working order keeps those it has, and says why each use fails.
CREATE VIEW reel.usable_volumes AS
SELECT id, disk_array, disk
FROM (SELECT *, rank() OVER (PARTITION BY disk_array
                             ORDER BY state <> 'active', problem IS NOT NULL)
      FROM reel.volumes) AS ranked
WHERE rank = 1;
COMMENT ON VIEW reel.usable_volumes IS 'The disks that are neither being drained nor have failed.';

/*
 * A clip can start only in its own turn of the regions. If the turns and the clusters share a
 * factor, that always finds it on the same few lanes while the others stand idle: the bottleneck
 * of Ghandeharizadeh, Kim and Shahabi, section 6. So a disk that would bring one about is left out
 * until more are added.
 */
CREATE VIEW reel.clusters AS
SELECT m.disk_array, m.place / shape.size AS cluster, m.disk, m.volume
FROM (SELECT disk_array, disk, id AS volume, count(*) OVER members AS disks,
             row_number() OVER (members ORDER BY disk) - 1 AS place
      FROM reel.usable_volumes WINDOW members AS (PARTITION BY disk_array)) AS m
JOIN reel.disk_arrays AS a ON a.name = m.disk_array,
LATERAL (SELECT CASE a.layout WHEN 'fine' THEN m.disks ELSE least(a.cluster_size, m.disks) END)
    AS shape (size)
WHERE a.layout = 'clustered'
   OR m.place / shape.size < (SELECT max(count)
                              FROM generate_series(1, m.disks / shape.size) AS count
                              WHERE gcd(count, reel.turns(a.technique, a.regions)) = 1);
COMMENT ON VIEW reel.clusters IS 'The disks that clips go onto. A cluster shares out each unit.';
COMMENT ON COLUMN reel.clusters.disk_array IS 'The array that the disk belongs to.';
COMMENT ON COLUMN reel.clusters.cluster IS 'The number of its cluster, from 0.';
COMMENT ON COLUMN reel.clusters.disk IS 'Its number in the array.';
COMMENT ON COLUMN reel.clusters.volume IS 'Its id in reel.volumes.';

CREATE FUNCTION reel.cluster_size_for(layout reel.layout, volumes int[]) RETURNS int
    STABLE LANGUAGE sql AS $$
    SELECT CASE WHEN $1 = 'clustered' THEN CASE cardinality(volumes) WHEN 1 THEN 1 END
                WHEN $1 = 'fine' THEN cardinality(volumes)
                WHEN cardinality(volumes) % least(a.cluster_size, cardinality(volumes)) = 0
                    THEN least(a.cluster_size, cardinality(volumes))
                ELSE 1 END
    FROM (VALUES (volumes[1])) AS first (id)
    LEFT JOIN reel.volumes AS v USING (id)
    LEFT JOIN reel.disk_arrays AS a ON a.name = v.disk_array
$$;
COMMENT ON FUNCTION reel.cluster_size_for IS
    'The disks that each unit of a new placement is split over. NULL if the layout cannot be.';

CREATE FUNCTION reel.refuse_array(a reel.disk_arrays, problem text, reason text, advice text)
    RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    RAISE invalid_parameter_value USING
        MESSAGE = format('disk array "%s" cannot have %s', a.name, problem),
        DETAIL = reason, HINT = advice;
END
$$;
COMMENT ON FUNCTION reel.refuse_array IS 'The error for choices that do not go together.';

CREATE FUNCTION reel.nearest(wanted int, working int[]) RETURNS text IMMUTABLE LANGUAGE sql AS $$
    SELECT concat_ws(' or ', max(value) FILTER (WHERE value < wanted),
                             min(value) FILTER (WHERE value > wanted))
    FROM unnest(working) AS value
$$;
COMMENT ON FUNCTION reel.nearest IS 'The values that work on either side of one that does not.';

CREATE FUNCTION reel.check_choices(a reel.disk_arrays) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    stride bigint := reel.rounds_in(a.round);
BEGIN
    IF stride NOT BETWEEN 1 AND 60 OR a.round <> stride * reel.round_length() THEN
        PERFORM reel.refuse_array(a, format('a round of %s', a.round),
            'A round is a whole number of seconds, from 1 to 60.',
            format('Set round to ''%s s''.', least(greatest(stride, 1), 60)));
    ELSIF a.groups IS NOT NULL AND a.technique NOT IN ('gss', 'oreo_gss') THEN
        PERFORM reel.refuse_array(a, format('groups under %s', a.technique),
            'That technique reads each stream in a slot of its own.',
            'Set groups to NULL, or choose gss or oreo_gss.');
    ELSIF a.groups % stride <> 0 OR a.groups / stride NOT BETWEEN 1 AND 16 THEN
        PERFORM reel.refuse_array(a, format('%s groups in a round of %s', a.groups, a.round),
            'Each second of a round has the same number of groups, from 1 to 16.',
            format('Set groups to %s.', reel.nearest(a.groups,
                ARRAY(SELECT generate_series(stride, 16 * stride, stride)::int))));
    ELSIF a.regions <> 1 AND a.technique IN ('simple', 'gss') THEN
        PERFORM reel.refuse_array(a, format('%s regions under %s', a.regions, a.technique),
            'That technique takes each volume as a whole.',
            'Set regions to 1, or choose rebeca, oreo or oreo_gss.');
    ELSIF a.regions > 1 AND a.arrangement = 'matrix' THEN
        PERFORM reel.refuse_array(a, 'both regions and the matrix arrangement',
            'A column of a matrix lies in one piece, so its units cannot go round the regions.',
            'Set arrangement to ''conventional'' as well.');
    ELSIF a.block_size IS NOT NULL AND (a.regions > 1 OR stride > 1) THEN
        PERFORM reel.refuse_array(a, 'a block_size with regions or a longer round',
            'It gives each clip a round of its own, and those need one round for all.',
            'Set block_size to NULL.');
    ELSIF a.cluster_size < 1 OR (a.cluster_size > 1 AND a.layout <> 'coarse') THEN
        PERFORM reel.refuse_array(a,
            format('clusters of %s disks in the %s layout', a.cluster_size, a.layout),
            'Only the coarse layout goes round clusters, of one disk or more.',
            'Set cluster_size to 1.');
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_choices IS 'Refuses what no disks could make work.';

CREATE FUNCTION reel.working_regions(a reel.disk_arrays, clusters int, capacity bigint)
    RETURNS int[] IMMUTABLE LANGUAGE sql AS $$
    SELECT array_agg(count) FROM generate_series(1, 256) AS count
    WHERE gcd(clusters, reel.turns(a.technique, count)) = 1
      AND (count = 1 OR capacity / count >= reel.rounds_in(a.round) * pg_size_bytes('4 MB'))
          IS NOT FALSE
$$;
COMMENT ON FUNCTION reel.working_regions IS
    'The numbers of regions that suit so many clusters, and volumes of a capacity.';

-- Disks come one by one, so only a change to the array itself is held to their number.
CREATE FUNCTION reel.check_disks(a reel.disk_arrays, counts_disks boolean) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    disks int;
    smallest bigint;
    clusters int;
    advice text;
    most_groups int;
BEGIN
    SELECT count(*), min(capacity) INTO disks, smallest FROM reel.volumes WHERE disk_array = a.name;
    IF counts_disks AND disks % a.cluster_size <> 0 THEN
        PERFORM reel.refuse_array(a, format('clusters of %s disks', a.cluster_size),
            format('Its %s disks do not divide into them.', disks),
            format('Add disks, or set cluster_size to %s.', reel.nearest(a.cluster_size,
                ARRAY(SELECT size FROM generate_series(1, disks) AS size WHERE disks % size = 0))));
    END IF;

    clusters := CASE WHEN counts_disks AND a.layout = 'coarse'
                     THEN greatest(disks / a.cluster_size, 1) ELSE 1 END;
    advice := format('Set regions to %s.',
                     reel.nearest(a.regions, reel.working_regions(a, clusters, smallest)));
    IF a.regions <> ALL (reel.working_regions(a, 1, smallest)) THEN
        PERFORM reel.refuse_array(a, format('%s regions', a.regions), concat(
            'A volume holds 1 to 256 regions, of at least 4 MB for each second of a round.',
            ' The smallest here has ' || pg_size_pretty(smallest) || '.'), advice);
    ELSIF a.regions <> ALL (reel.working_regions(a, clusters, smallest)) THEN
        PERFORM reel.refuse_array(a, format('%s regions on %s clusters', a.regions, clusters),
            format('The regions repeat after %s rounds. With a factor in common, each clip could '
                   'use only part of the disks'' time.', reel.turns(a.technique, a.regions)),
            advice);
    END IF;

    -- Its way back makes a round up to two seeks late, and a stream has a quarter round to spare.
    IF a.technique IN ('oreo', 'oreo_gss') AND a.regions > 1 AND EXISTS (
        SELECT FROM reel.volumes WHERE disk_array = a.name AND (model).seek > '125 ms')
    THEN
        PERFORM reel.refuse_array(a, format('%s on a disk whose seek is over 125 ms', a.technique),
            'The way back from the last region to the first would make streams late.',
            'Choose rebeca, which has no way back.');
    END IF;

    SELECT max(sweeps) * reel.rounds_in(a.round) INTO most_groups
    FROM generate_series(1, 16) AS sweeps
    WHERE NOT EXISTS (
        SELECT FROM reel.volumes AS v,
                    reel.costs_under(v.model, a.technique::text, sweeps, a.regions) AS c
        WHERE v.disk_array = a.name AND c.budgets[cardinality(c.budgets)] <= 0);
    IF a.groups > most_groups THEN
        PERFORM reel.refuse_array(a, format('%s groups', a.groups),
            'Their sweeps would leave a disk no time to read.',
            format('Set groups to %s at most.', most_groups));
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_disks IS 'Refuses choices that an array''s disks cannot make work.';

-- What is booked was costed under the old technique, and could overrun a round under another.
CREATE FUNCTION reel.check_array_is_idle(name text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.lock_ledger();
    IF EXISTS (SELECT FROM reel.reservations AS r
               JOIN reel.volumes AS v ON v.id = ANY ((r.demand).resources)
               WHERE v.disk_array = name AND r.jukebox IS NULL
                 AND r.rounds && int8range(reel.round_at(reel.now()), NULL)) THEN
        RAISE object_in_use USING
            MESSAGE = format('cannot change how disk array "%s" is read while it is booked', name),
            DETAIL = 'What it has accepted was promised under its present technique.',
            HINT = 'Let its requests finish, and take its programs and channels off the air.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_array_is_idle IS 'Refuses an array on which anything is booked.';

CREATE FUNCTION reel.check_array() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    shape_changes boolean := (OLD.technique, OLD.regions, OLD.layout, OLD.cluster_size)
        IS DISTINCT FROM (NEW.technique, NEW.regions, NEW.layout, NEW.cluster_size);
    seeks_change boolean :=
        (OLD.technique, OLD.regions) <> (NEW.technique, NEW.regions)
        OR (OLD.round <> NEW.round AND coalesce(NEW.groups, nullif(NEW.regions, 1)) IS NOT NULL)
        OR OLD.groups IS DISTINCT FROM NEW.groups;
BEGIN
    PERFORM reel.check_choices(NEW);
    PERFORM reel.check_disks(NEW, counts_disks => shape_changes);
    IF TG_OP = 'UPDATE' AND seeks_change THEN
        PERFORM reel.check_array_is_idle(NEW.name);
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.check_array IS 'Refuses an array that could not keep the promise.';

CREATE TRIGGER check_array AFTER INSERT OR UPDATE ON reel.disk_arrays
    FOR EACH ROW EXECUTE FUNCTION reel.check_array();

CREATE FUNCTION reel.check_volume() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.check_disks(a, counts_disks => false)
    FROM reel.disk_arrays AS a WHERE a.name = NEW.disk_array;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.check_volume IS 'Refuses a disk that its array''s technique cannot use.';

CREATE TRIGGER check_volume AFTER INSERT OR UPDATE OF disk_array, capacity, model ON reel.volumes
    FOR EACH ROW EXECUTE FUNCTION reel.check_volume();
