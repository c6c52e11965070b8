
-- Taking a disk out of its array. One that is not active is in no cluster, so the mover empties it.

CREATE VIEW reel.volume_users (volume, name) AS
SELECT unnest(p.volumes), reel.name_of(p.rendition, NULL) FROM reel.placements AS p
UNION ALL
SELECT unnest(c.volumes), 'recording ' || c.recording FROM reel.captures AS c;
COMMENT ON VIEW reel.volume_users IS 'What keeps each disk from being removed.';

-- Locking the array's row makes two callers take turns, so that they cannot drain all its disks.
CREATE FUNCTION reel.lock_disk(path text) RETURNS reel.volumes LANGUAGE plpgsql AS $$
DECLARE
    volume reel.volumes;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path);
    PERFORM FROM reel.disk_arrays AS a JOIN reel.volumes AS v ON v.disk_array = a.name
    WHERE reel.local_path(v.path) = rtrim($1, '/') FOR NO KEY UPDATE OF a;
    SELECT * INTO volume FROM reel.volumes AS v WHERE reel.local_path(v.path) = rtrim($1, '/');
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('there is no disk in "%s"', path),
            HINT = 'See reel.disks for the paths.';
    END IF;
    RETURN volume;
END
$$;
COMMENT ON FUNCTION reel.lock_disk IS 'The disk in a folder, or an error that says there is none.';

CREATE FUNCTION reel.set_disk_state(volume reel.volumes, state text) RETURNS reel.volumes
    LANGUAGE sql AS $$
    SELECT reel.announce_disk(state, volume);
    UPDATE reel.volumes SET state = $2 WHERE id = volume.id RETURNING *;
$$;
COMMENT ON FUNCTION reel.set_disk_state IS 'Changes the state of a disk, and tells of it.';

CREATE FUNCTION reel.drain_disk(path text) RETURNS reel.volumes LANGUAGE plpgsql AS $$
DECLARE
    volume reel.volumes := reel.lock_disk(path);
BEGIN
    IF volume.state <> 'active' THEN
        RETURN volume;
    ELSIF NOT EXISTS (SELECT FROM reel.volumes AS v
                      WHERE v.disk_array = volume.disk_array AND v.id <> volume.id
                        AND v.state = 'active' AND v.problem IS NULL) THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('disk array "%s" has no other disk to take the clips',
                             volume.disk_array),
            HINT = 'Add one with reel.add_disk() first.';
    END IF;
    RETURN reel.set_disk_state(volume, 'draining');
END
$$;
COMMENT ON FUNCTION reel.drain_disk IS
    'Has the clips of a disk moved to the others of its array, in slack, while they play on.';

CREATE FUNCTION reel.cancel_drain(path text) RETURNS reel.volumes LANGUAGE plpgsql AS $$
DECLARE
    volume reel.volumes := reel.lock_disk(path);
BEGIN
    RETURN CASE volume.state WHEN 'active' THEN volume
                             ELSE reel.set_disk_state(volume, 'active') END;
END
$$;
COMMENT ON FUNCTION reel.cancel_drain IS 'Puts a disk that is draining or drained back to work.';

-- An ingest or a recording that began before the drain may yet put a clip there.
CREATE FUNCTION reel.tend_drains() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.volumes WHERE state <> 'active') THEN
        RETURN;
    END IF;
    PERFORM reel.set_disk_state(v, seen.state)
    FROM reel.volumes AS v,
         LATERAL (SELECT CASE WHEN v.id IN (SELECT volume FROM reel.volume_users) THEN 'draining'
                              ELSE 'drained' END) AS seen (state)
    WHERE v.state NOT IN ('active', seen.state) FOR NO KEY UPDATE OF v SKIP LOCKED;
    PERFORM reel.ask_for_survey('5 s')
    WHERE EXISTS (SELECT FROM reel.volumes WHERE state = 'draining')
      AND NOT EXISTS (SELECT FROM reel.surveys WHERE due_at < reel.clock() + interval '5 s');
END
$$;
COMMENT ON FUNCTION reel.tend_drains IS 'For the mover: follows the disks that are being emptied.';

-- The check runs after the row is locked, so it sees any placement that held the volume meanwhile.
CREATE FUNCTION reel.protect_volume() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    holder text;
BEGIN
    PERFORM reel.lock_ledger();
    SELECT name INTO holder FROM reel.volume_users WHERE volume = OLD.id LIMIT 1;
    IF FOUND THEN
        RAISE object_in_use USING
            MESSAGE = format('disk %s of array "%s" still holds %s', OLD.disk, OLD.disk_array,
                             holder),
            HINT = 'Empty it with reel.drain_disk(), and wait until its state is "drained".';
    END IF;

    -- What is left is the share of a jukebox, and what channels once needed.
    DELETE FROM reel.reservations AS r WHERE OLD.id = ANY ((r.demand).resources);
    RETURN OLD;
END
$$;
COMMENT ON FUNCTION reel.protect_volume IS 'Refuses to remove a disk that is in use.';

CREATE TRIGGER protect_volume BEFORE DELETE ON reel.volumes
    FOR EACH ROW EXECUTE FUNCTION reel.protect_volume();
CREATE TRIGGER rebook_share AFTER DELETE ON reel.volumes
    FOR EACH ROW EXECUTE FUNCTION reel.book_shares('disk_array');

CREATE FUNCTION reel.remove_disk(path text) RETURNS reel.volumes LANGUAGE plpgsql AS $$
DECLARE
    volume reel.volumes := reel.lock_disk(path);
BEGIN
    DELETE FROM reel.volumes AS v WHERE v.id = volume.id;
    PERFORM reel.announce_disk('removed', volume);
    RETURN volume;
END
$$;
COMMENT ON FUNCTION reel.remove_disk IS 'Takes an empty disk out of its array. Its file stays.';
