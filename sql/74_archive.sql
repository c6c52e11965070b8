
-- The archive: which renditions and plain files have copies on which media.

CREATE TABLE reel.files (
    name text PRIMARY KEY CHECK (length(name) BETWEEN 1 AND 500),
    size bigint NOT NULL CHECK (size > 0),
    checksum bigint NOT NULL,
    id bigserial UNIQUE
);
COMMENT ON TABLE reel.files IS 'Plain files, which the archive keeps bit for bit.';
COMMENT ON COLUMN reel.files.name IS 'What views and functions call it.';
COMMENT ON COLUMN reel.files.size IS 'In bytes.';
COMMENT ON COLUMN reel.files.checksum IS 'XXH3 of its bytes.';
COMMENT ON COLUMN reel.files.id IS 'What copies and events call it.';

CREATE TABLE reel.copies (
    id bigserial PRIMARY KEY,
    rendition bigint REFERENCES reel.renditions ON DELETE CASCADE,
    file bigint REFERENCES reel.files (id) ON DELETE CASCADE,
    jukebox int NOT NULL REFERENCES reel.jukeboxes ON DELETE CASCADE,
    medium int REFERENCES reel.media ON DELETE CASCADE,
    status text NOT NULL DEFAULT 'queued' CHECK (status IN ('queued', 'good', 'damaged', 'failed')),
    reason text,
    file_number int,
    start_byte bigint,
    size bigint NOT NULL,
    checksum bigint NOT NULL,
    stride int,
    units bytea,
    source text,
    keeps_medium boolean NOT NULL DEFAULT false,
    attempts int NOT NULL DEFAULT 0,
    checked_at timestamptz,
    CHECK (num_nonnulls(rendition, file) = 1),
    CHECK (status <> 'good' OR num_nulls(medium, file_number, start_byte) = 0),
    UNIQUE (medium, file_number)
);
CREATE INDEX ON reel.copies (rendition);
CREATE INDEX ON reel.copies (file);
CREATE INDEX ON reel.copies (jukebox, id) WHERE status = 'queued';
COMMENT ON TABLE reel.copies IS 'What media hold. A copy is good only once it has been read back.';
COMMENT ON COLUMN reel.copies.id IS 'What reel.catalog and events call it.';
COMMENT ON COLUMN reel.copies.rendition IS
    'The id of the rendition that it holds, unless it holds a file.';
COMMENT ON COLUMN reel.copies.file IS
    'The id of the file that it holds, unless it holds a rendition.';
COMMENT ON COLUMN reel.copies.jukebox IS 'The id of its jukebox.';
COMMENT ON COLUMN reel.copies.medium IS 'The id of its medium. NULL until one is chosen.';
COMMENT ON COLUMN reel.copies.status IS 'queued, good, damaged or failed.';
COMMENT ON COLUMN reel.copies.reason IS
    'Why it is damaged, or why the last attempt to write it failed.';
COMMENT ON COLUMN reel.copies.file_number IS 'Its place among the files of its medium.';
COMMENT ON COLUMN reel.copies.start_byte IS 'The bytes that come before it on its medium.';
COMMENT ON COLUMN reel.copies.size IS 'In bytes.';
COMMENT ON COLUMN reel.copies.checksum IS 'XXH3 of its bytes.';
COMMENT ON COLUMN reel.copies.stride IS 'Internal: As in reel.placements.';
COMMENT ON COLUMN reel.copies.units IS
    'Internal: As in reel.placements, so that a rendition can be laid out before it is read.';
COMMENT ON COLUMN reel.copies.source IS 'Where a plain file is read from.';
COMMENT ON COLUMN reel.copies.keeps_medium IS 'The user chose the medium, so no other will do.';
COMMENT ON COLUMN reel.copies.attempts IS
    'How often writing it has failed. It is given up after three.';
COMMENT ON COLUMN reel.copies.checked_at IS 'When it was read back.';

CREATE TRIGGER wake_workers AFTER INSERT ON reel.copies EXECUTE FUNCTION reel.wake_workers();

CREATE FUNCTION reel.protect_source() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NOT reel.caller_has('pg_read_server_files') THEN
        NEW.source := (reel.examine_file(NEW.source)).path;
    END IF;
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.protect_source IS
    'The worker reads as the server, so a row may name only a file that its writer can read.';

CREATE TRIGGER protect_source BEFORE INSERT OR UPDATE OF source ON reel.copies
    FOR EACH ROW WHEN (NEW.source IS NOT NULL) EXECUTE FUNCTION reel.protect_source();

CREATE FUNCTION reel.protect_last_copy() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    subject text := reel.name_of(OLD.rendition, OLD.file);
BEGIN
    IF subject IS NOT NULL AND reel.placement_of(OLD.rendition) IS NULL
       AND NOT EXISTS (SELECT FROM reel.copies
                       WHERE (rendition = OLD.rendition OR file = OLD.file) AND status = 'good')
    THEN
        RAISE dependent_objects_still_exist USING
            MESSAGE = format('this would delete the only copy of %s', subject),
            HINT = 'Stage it or archive it elsewhere first, or delete it.';
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.protect_last_copy IS
    'Keeps a clip or a file from being left with no bytes.';

CREATE TRIGGER protect_last_copy AFTER DELETE ON reel.copies
    FOR EACH ROW WHEN (OLD.status = 'good') EXECUTE FUNCTION reel.protect_last_copy();
CREATE TRIGGER refuse_truncation BEFORE TRUNCATE ON reel.copies
    EXECUTE FUNCTION reel.refuse_truncation();

CREATE VIEW reel.readable_copies AS
SELECT c.id, c.rendition, c.file, c.jukebox, j.problem IS NULL AS is_reachable
FROM reel.copies AS c
JOIN reel.media AS m ON m.id = c.medium
JOIN reel.jukeboxes AS j ON j.id = c.jukebox
WHERE c.status = 'good' AND m.shelf IS NOT NULL AND m.state IN ('ours', 'full');
COMMENT ON VIEW reel.readable_copies IS 'Good copies on media that are in their jukeboxes.';

CREATE VIEW reel.catalog AS
SELECT c.id AS copy, k.name AS clip, r.profile, f.name AS file, c.status, c.reason,
       j.name AS jukebox, m.barcode AS medium, c.file_number, c.size, c.checked_at
FROM reel.copies AS c
JOIN reel.jukeboxes AS j ON j.id = c.jukebox
LEFT JOIN reel.media AS m ON m.id = c.medium
LEFT JOIN reel.files AS f ON f.id = c.file
LEFT JOIN reel.renditions AS r ON r.id = c.rendition
LEFT JOIN reel.clips AS k ON k.id = r.clip;
COMMENT ON VIEW reel.catalog IS 'reel.copies, by name.';
COMMENT ON COLUMN reel.catalog.copy IS 'Its id in reel.copies.';
COMMENT ON COLUMN reel.catalog.clip IS
    'The clip that it holds a rendition of, unless it holds a file.';
COMMENT ON COLUMN reel.catalog.profile IS 'That of the rendition, if it has one.';
COMMENT ON COLUMN reel.catalog.file IS 'The plain file that it holds, unless it holds a rendition.';
COMMENT ON COLUMN reel.catalog.status IS 'queued, good, damaged or failed.';
COMMENT ON COLUMN reel.catalog.reason IS
    'Why it is damaged, or why the last attempt to write it failed.';
COMMENT ON COLUMN reel.catalog.jukebox IS 'The jukebox that has it.';
COMMENT ON COLUMN reel.catalog.medium IS 'The barcode of its medium. NULL until one is chosen.';
COMMENT ON COLUMN reel.catalog.file_number IS 'Its place among the files of its medium.';
COMMENT ON COLUMN reel.catalog.size IS 'In bytes.';
COMMENT ON COLUMN reel.catalog.checked_at IS 'When it was read back.';

CREATE FUNCTION reel.announce_copy(copy_id bigint) RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce('copy.' || status, copy, jsonb_build_object(
        'clip', clip, 'profile', profile, 'file', file, 'medium', medium, 'reason', reason))
    FROM reel.catalog WHERE copy = copy_id
$$;
COMMENT ON FUNCTION reel.announce_copy IS 'Raises the event for a copy''s status.';

CREATE FUNCTION reel.set_copy_status(copy_id bigint, new_status text, why text DEFAULT NULL)
    RETURNS void LANGUAGE sql AS $$
    UPDATE reel.copies SET status = new_status, reason = why WHERE id = copy_id;
    SELECT reel.announce_copy(copy_id);
$$;
COMMENT ON FUNCTION reel.set_copy_status IS 'Changes the status of a copy, and tells of it.';

-- Ordering copies.

CREATE FUNCTION reel.index_checksum(index bytea, size bigint) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_index_checksum';
COMMENT ON FUNCTION reel.index_checksum IS
    'XXH3 of a rendition, as its index has it. An error unless that is the index of so many bytes.';

CREATE FUNCTION reel.examine_file(INOUT path text, OUT size bigint, OUT checksum bigint)
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_examine_file';
COMMENT ON FUNCTION reel.examine_file IS 'Reads a file as the caller, and gives its whole path.';

CREATE FUNCTION reel.order_copies(wanted reel.copies, jukebox text, barcode text, copies int)
    RETURNS SETOF bigint LANGUAGE plpgsql AS $$
DECLARE
    standing bigint[];
BEGIN
    IF copies NOT BETWEEN 1 AND 9 OR (copies > 1 AND barcode IS NOT NULL) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('cannot make %s copies%s', copies, ' on medium "' || barcode || '"'),
            HINT = 'Ask for 1 to 9. Each needs a medium of its own.';
    ELSIF barcode IS NOT NULL THEN
        SELECT m.id, m.jukebox INTO wanted.medium, wanted.jukebox
        FROM reel.find_medium(barcode, jukebox) AS m;
    ELSE
        wanted.jukebox := (reel.find_jukebox(jukebox)).id;
    END IF;

    standing := ARRAY(
        SELECT c.id FROM reel.copies AS c
        WHERE (c.rendition = wanted.rendition OR c.file = wanted.file)
          AND c.jukebox = wanted.jukebox AND (barcode IS NULL OR c.medium = wanted.medium)
          AND (c.status = 'queued' OR c.id IN (SELECT id FROM reel.readable_copies)));
    RETURN QUERY SELECT unnest(standing);
    FOR number IN cardinality(standing) + 1 .. copies LOOP
        INSERT INTO reel.copies (rendition, file, jukebox, medium, keeps_medium, size, checksum,
                                 source)
        VALUES (wanted.rendition, wanted.file, wanted.jukebox, wanted.medium, barcode IS NOT NULL,
                wanted.size, wanted.checksum, wanted.source)
        RETURNING id INTO wanted.id;
        PERFORM reel.announce_copy(wanted.id);
        RETURN NEXT wanted.id;
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.order_copies IS
    'Queues as many copies as a jukebox or a medium lacks, and gives all that it is to have.';

CREATE FUNCTION reel.archive(clip text, jukebox text DEFAULT NULL, medium text DEFAULT NULL,
                             copies int DEFAULT 1)
    RETURNS SETOF reel.catalog LANGUAGE plpgsql AS $$
DECLARE
    clip_id bigint := (reel.find_clip(clip)).id;
    wanted reel.copies;
    ordered bigint[];
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('copies', copies);

    -- A deletion that is under way is waited for, and then the clip is unknown.
    PERFORM FROM reel.clips AS c WHERE c.id = clip_id FOR KEY SHARE;
    clip_id := (reel.find_clip(clip)).id;
    FOR wanted.rendition, wanted.size, wanted.checksum IN
        SELECT r.id, r.size, reel.index_checksum(r.index, r.size) FROM reel.renditions AS r
        WHERE r.clip = clip_id AND r.picture_keyframes IS NULL ORDER BY r.is_original DESC, r.id
    LOOP
        ordered := ordered || ARRAY(SELECT reel.order_copies(wanted, jukebox, medium, copies));
    END LOOP;
    RETURN QUERY SELECT * FROM reel.catalog WHERE copy = ANY (ordered) ORDER BY copy;
END
$$;
COMMENT ON FUNCTION reel.archive IS
    'Has a clip''s renditions copied to a jukebox after the commit, unless they are there already.';

CREATE FUNCTION reel.archive_file(path text, name text DEFAULT NULL, jukebox text DEFAULT NULL,
                                  medium text DEFAULT NULL, copies int DEFAULT 1)
    RETURNS SETOF reel.catalog LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    wanted reel.copies;
    ordered bigint[];
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('path', path),
            reel.require_value('copies', copies);
    SELECT * INTO wanted.source, wanted.size, wanted.checksum FROM reel.examine_file(path);
    name := coalesce(name, regexp_replace(path, '^.*/', ''));
    IF length(name) NOT BETWEEN 1 AND 500 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('a file''s name must have 1 to 500 characters, not %s', length(name)),
            HINT = 'Give a name for the file.';
    END IF;

    INSERT INTO reel.files VALUES (name, wanted.size, wanted.checksum) ON CONFLICT DO NOTHING;
    SELECT f.id INTO wanted.file FROM reel.files AS f
    WHERE (f.name, f.size, f.checksum) = (name, wanted.size, wanted.checksum);
    IF NOT FOUND THEN
        RAISE unique_violation USING
            MESSAGE = format('file "%s" is already archived, with other bytes', name),
            HINT = 'Give another name, or delete that row of reel.files first.';
    END IF;
    ordered := ARRAY(SELECT reel.order_copies(wanted, jukebox, medium, copies));
    RETURN QUERY SELECT * FROM reel.catalog WHERE copy = ANY (ordered) ORDER BY copy;
END
$$;
COMMENT ON FUNCTION reel.archive_file IS
    'Has a file on the server copied to a jukebox. It must stay as it is until its copy is good.';

CREATE FUNCTION reel.find_file(name text) RETURNS reel.files STABLE LANGUAGE plpgsql AS $$
DECLARE
    file reel.files := (SELECT f FROM reel.files AS f WHERE f.name = find_file.name);
BEGIN
    IF file.id IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('file "%s" is not in the archive', name),
            HINT = 'See reel.files for the names, or add it with reel.archive_file().';
    END IF;
    RETURN file;
END
$$;
COMMENT ON FUNCTION reel.find_file IS 'The file of a name, or an error that says there is none.';

-- What the jukebox worker calls to make them.

-- The fullest medium that has room comes first, so that blank ones are begun one at a time.
CREATE FUNCTION reel.medium_for(copy reel.copies) RETURNS int STABLE LANGUAGE sql AS $$
    SELECT m.id FROM reel.media AS m
    WHERE m.jukebox = copy.jukebox AND m.shelf IS NOT NULL AND m.state IN ('blank', 'ours')
      AND (NOT copy.keeps_medium OR m.id = copy.medium)
      AND (m.capacity - m.bytes_used > copy.size + copy.size / 64) IS NOT FALSE
      AND NOT EXISTS (SELECT FROM reel.copies AS c
                      WHERE c.medium = m.id AND c.status IN ('good', 'damaged')
                        AND (c.rendition = copy.rendition OR c.file = copy.file))
    ORDER BY m.bytes_used DESC, m.barcode LIMIT 1
$$;
COMMENT ON FUNCTION reel.medium_for IS 'Where a copy should go: never beside another of its kind.';

CREATE FUNCTION reel.next_archiving(jukebox int)
    RETURNS TABLE (copy bigint, medium int, name text, metadata text, attachment bytea, size bigint)
    LANGUAGE plpgsql AS $$
DECLARE
    queued reel.copies;
    chosen int;
BEGIN
    FOR queued IN
        SELECT * FROM reel.copies AS c
        WHERE c.jukebox = next_archiving.jukebox AND c.status = 'queued'
          AND (c.file IS NOT NULL OR reel.placement_of(c.rendition) IS NOT NULL)
        ORDER BY c.id FOR NO KEY UPDATE SKIP LOCKED
    LOOP
        chosen := reel.medium_for(queued);
        IF chosen IS NOT NULL THEN
            UPDATE reel.copies AS c
            SET medium = chosen,
                (stride, units) = (SELECT p.stride, p.units FROM reel.placements AS p
                                   WHERE p.id = reel.placement_of(c.rendition))
            WHERE c.id = queued.id RETURNING * INTO queued;
            RETURN QUERY SELECT queued.id, chosen, d.name, d.metadata::text, d.attachment,
                                queued.size
                         FROM reel.describe_copy(queued) AS d;
            RETURN;
        ELSIF reel.knows_its_media(jukebox) THEN
            PERFORM reel.set_copy_status(queued.id, 'failed', CASE WHEN queued.keeps_medium
                THEN 'its medium is missing, is full or holds unknown data'
                ELSE 'no medium that lacks a copy has room for one' END);
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.next_archiving IS
    'For the jukebox worker: the next copy to write, its medium and its description.';

CREATE FUNCTION reel.archiving_spec(copy bigint) RETURNS TABLE (placement bigint, source text,
                                                                size bigint)
    STABLE LANGUAGE sql AS $$
    SELECT reel.placement_of(c.rendition), c.source, c.size FROM reel.copies AS c
    WHERE c.id = copy AND c.status = 'queued'
      AND (c.source IS NOT NULL OR reel.placement_of(c.rendition) IS NOT NULL)
$$;
COMMENT ON FUNCTION reel.archiving_spec IS 'For the jukebox worker: what a copy is made from.';

CREATE FUNCTION reel.fail_archiving(copy bigint, why text) RETURNS void LANGUAGE sql AS $$
    UPDATE reel.copies
    SET attempts = attempts + 1, reason = why, medium = CASE WHEN keeps_medium THEN medium END
    WHERE id = copy AND status = 'queued';
    SELECT reel.set_copy_status(id, 'failed', why) FROM reel.copies
    WHERE id = copy AND status = 'queued' AND attempts >= 3;
$$;
COMMENT ON FUNCTION reel.fail_archiving IS
    'For the jukebox worker: leaves a copy queued, or after the third attempt gives it up.';

CREATE FUNCTION reel.finish_archiving(copy bigint, file_number int, start_byte bigint,
                                      checksum bigint)
    RETURNS void LANGUAGE plpgsql AS $$
#variable_conflict use_variable
BEGIN
    UPDATE reel.copies AS c
    SET (file_number, start_byte, checked_at) = (file_number, start_byte, reel.clock())
    WHERE c.id = copy AND c.status = 'queued' AND c.checksum = checksum;
    IF FOUND THEN
        PERFORM reel.set_copy_status(copy, 'good');
    ELSE
        PERFORM reel.fail_archiving(copy, 'what was read back is not what was to be archived');
    END IF;
END
$$;
COMMENT ON FUNCTION reel.finish_archiving IS
    'For the jukebox worker: counts a copy, if the checksum of what was read back is right.';
