
-- Jukeboxes and their parts. storage/jukebox/model.h says how their times add up.

CREATE DOMAIN reel.task_time AS interval
    CONSTRAINT time_is_from_zero_to_an_hour CHECK (VALUE BETWEEN '0' AND '1 hour');
COMMENT ON DOMAIN reel.task_time IS 'How long a robot or a drive takes over something.';

CREATE TABLE reel.jukeboxes (
    id serial PRIMARY KEY,
    name text NOT NULL UNIQUE CHECK (length(name) BETWEEN 1 AND 500),
    driver text NOT NULL CONSTRAINT driver_is_scsi_or_embedded
        CHECK (driver IN ('scsi', 'embedded')),
    address text NOT NULL UNIQUE CHECK (octet_length(address) BETWEEN 1 AND 900),
    strategy text NOT NULL DEFAULT 'auto' CHECK (strategy IN (
        'auto', 'edf', 'estf', 'ldl', 'lstl', 'aggressive', 'conservative')),
    disk_array text NOT NULL REFERENCES reel.disk_arrays ON UPDATE CASCADE,
    share numeric NOT NULL CONSTRAINT share_is_from_1_to_90_percent
        CHECK (share BETWEEN 0.01 AND 0.9),
    shelves int NOT NULL CONSTRAINT shelves_are_1_to_65535 CHECK (shelves BETWEEN 1 AND 65535),
    medium_capacity bigint NOT NULL CHECK (medium_capacity BETWEEN 1 AND 1e15),
    wraps int NOT NULL CHECK (wraps BETWEEN 1 AND 100000),
    rewinds boolean NOT NULL,
    problem text,
    inventory_asked bigint NOT NULL DEFAULT 0,
    inventory_taken_at timestamptz
);
COMMENT ON TABLE reel.jukeboxes IS 'Tape libraries and disc changers. See reel.add_jukebox.';
COMMENT ON COLUMN reel.jukeboxes.id IS 'What robots, drives, media, copies and events call it.';
COMMENT ON COLUMN reel.jukeboxes.name IS 'What views and functions call it.';
COMMENT ON COLUMN reel.jukeboxes.driver IS 'scsi or embedded.';
COMMENT ON COLUMN reel.jukeboxes.address IS
    'Of a SCSI changer, which may hold a password; or the folder of an embedded jukebox.';
COMMENT ON COLUMN reel.jukeboxes.strategy IS
    'How it is scheduled: auto, edf, estf, ldl, lstl, aggressive or conservative.';
COMMENT ON COLUMN reel.jukeboxes.disk_array IS 'The array that it stages onto.';
COMMENT ON COLUMN reel.jukeboxes.share IS
    'The fraction of each round of each disk of that array that is kept for staging.';
COMMENT ON COLUMN reel.jukeboxes.shelves IS 'How many it has.';
COMMENT ON COLUMN reel.jukeboxes.medium_capacity IS 'The bytes that a medium is taken to hold.';
COMMENT ON COLUMN reel.jukeboxes.wraps IS 'The passes from end to end that fill a medium.';
COMMENT ON COLUMN reel.jukeboxes.rewinds IS 'Whether a medium is wound back before it is ejected.';
COMMENT ON COLUMN reel.jukeboxes.problem IS 'Why it cannot be reached. NULL while it can.';
COMMENT ON COLUMN reel.jukeboxes.inventory_asked IS
    'Internal: Rises with each call of reel.take_inventory.';
COMMENT ON COLUMN reel.jukeboxes.inventory_taken_at IS
    'When its shelves were last looked at. NULL while that is due.';

CREATE TABLE reel.robots (
    jukebox int REFERENCES reel.jukeboxes ON DELETE CASCADE,
    robot int CONSTRAINT robot_is_from_0_to_15 CHECK (robot BETWEEN 0 AND 15),
    move_time reel.task_time NOT NULL,
    travel_time reel.task_time NOT NULL DEFAULT '0',
    drives int[] CHECK (0 <= ALL (drives) AND 63 >= ALL (drives)
                        AND array_position(drives, NULL) IS NULL),
    loads boolean NOT NULL DEFAULT true,
    unloads boolean NOT NULL DEFAULT true,
    PRIMARY KEY (jukebox, robot)
);
COMMENT ON TABLE reel.robots IS 'What carries media between shelves and drives.';
COMMENT ON COLUMN reel.robots.jukebox IS 'The id of its jukebox.';
COMMENT ON COLUMN reel.robots.robot IS 'Its number in the jukebox, from 0.';
COMMENT ON COLUMN reel.robots.move_time IS 'Of a load or an unload, for the nearest shelf.';
COMMENT ON COLUMN reel.robots.travel_time IS
    'More for the last shelf, and in proportion for others.';
COMMENT ON COLUMN reel.robots.drives IS 'The drives that it reaches. NULL is all.';
COMMENT ON COLUMN reel.robots.loads IS 'Whether it brings media to drives.';
COMMENT ON COLUMN reel.robots.unloads IS 'Whether it takes media back to their shelves.';

CREATE TABLE reel.drives (
    jukebox int REFERENCES reel.jukeboxes ON DELETE CASCADE,
    drive int CONSTRAINT drive_is_from_0_to_63 CHECK (drive BETWEEN 0 AND 63),
    rate bigint NOT NULL CHECK (rate BETWEEN 1000 AND 1e13),
    outer_rate bigint NOT NULL CHECK (outer_rate BETWEEN 1000 AND 1e13),
    mount_time reel.task_time NOT NULL DEFAULT '0',
    eject_time reel.task_time NOT NULL DEFAULT '0',
    locate_time reel.task_time NOT NULL DEFAULT '0',
    stroke_time reel.task_time NOT NULL DEFAULT '0',
    writes boolean NOT NULL DEFAULT true,
    address text CHECK (octet_length(address) BETWEEN 1 AND 900),
    usable boolean NOT NULL DEFAULT true,
    problem text,
    PRIMARY KEY (jukebox, drive)
);
COMMENT ON TABLE reel.drives IS 'Numbered in the order in which their changer lists them.';
COMMENT ON COLUMN reel.drives.jukebox IS 'The id of its jukebox.';
COMMENT ON COLUMN reel.drives.drive IS 'Its number in the jukebox, from 0.';
COMMENT ON COLUMN reel.drives.rate IS 'At the first byte of a medium, in bits a second.';
COMMENT ON COLUMN reel.drives.outer_rate IS 'At the last byte of a medium, in bits a second.';
COMMENT ON COLUMN reel.drives.mount_time IS 'From a load until it can read.';
COMMENT ON COLUMN reel.drives.eject_time IS
    'From its last read, or the rewind after that, until the medium can be taken.';
COMMENT ON COLUMN reel.drives.locate_time IS 'Of any move of the head.';
COMMENT ON COLUMN reel.drives.stroke_time IS 'More for a move from end to end.';
COMMENT ON COLUMN reel.drives.writes IS 'Whether it can write.';
COMMENT ON COLUMN reel.drives.address IS
    'Its SCSI address, which may hold a password. NULL in an embedded jukebox.';
COMMENT ON COLUMN reel.drives.usable IS 'Set it to false to take the drive out of service.';
COMMENT ON COLUMN reel.drives.problem IS 'Why the worker has given it up. NULL while it works.';

CREATE TABLE reel.media (
    id serial PRIMARY KEY,
    jukebox int NOT NULL REFERENCES reel.jukeboxes ON DELETE CASCADE,
    barcode text NOT NULL,
    shelf int CHECK (shelf >= 0),
    state text NOT NULL DEFAULT 'unknown'
        CHECK (state IN ('unknown', 'blank', 'ours', 'full', 'foreign')),
    identity uuid,
    capacity bigint,
    bytes_used bigint NOT NULL DEFAULT 0,
    is_to_be_catalogued boolean NOT NULL DEFAULT false,
    UNIQUE (jukebox, barcode)
);
COMMENT ON TABLE reel.media IS 'The tapes or discs that inventories have found.';
COMMENT ON COLUMN reel.media.id IS 'What copies and events call it.';
COMMENT ON COLUMN reel.media.jukebox IS 'The id of its jukebox.';
COMMENT ON COLUMN reel.media.barcode IS 'What views and functions call it.';
COMMENT ON COLUMN reel.media.shelf IS 'Where it belongs. NULL if it is missing.';
COMMENT ON COLUMN reel.media.state IS
    'unknown, blank, ours, full or foreign. Only one that is blank or ours is ever written to.';
COMMENT ON COLUMN reel.media.identity IS 'Also in its label, which must agree.';
COMMENT ON COLUMN reel.media.capacity IS 'The bytes that it can hold.';
COMMENT ON COLUMN reel.media.bytes_used IS 'Up to the end of its last file.';
COMMENT ON COLUMN reel.media.is_to_be_catalogued IS
    'reel.rebuild_catalog has asked for it to be read.';

CREATE VIEW reel.shelves AS
SELECT j.name AS jukebox, number AS shelf, m.barcode AS medium, m.state, m.capacity, m.bytes_used
FROM reel.jukeboxes AS j CROSS JOIN generate_series(0, j.shelves - 1) AS number
LEFT JOIN reel.media AS m ON (m.jukebox, m.shelf) = (j.id, number);
COMMENT ON VIEW reel.shelves IS 'Every shelf, and the medium that belongs on it.';
COMMENT ON COLUMN reel.shelves.jukebox IS 'The jukebox that has the shelf.';
COMMENT ON COLUMN reel.shelves.shelf IS 'Its number, from 0.';
COMMENT ON COLUMN reel.shelves.medium IS
    'The barcode of the medium that belongs on it. NULL if it is empty.';
COMMENT ON COLUMN reel.shelves.state IS 'That of the medium, as in reel.media.';
COMMENT ON COLUMN reel.shelves.capacity IS 'The bytes that the medium can hold.';
COMMENT ON COLUMN reel.shelves.bytes_used IS 'Up to the end of the medium''s last file.';

CREATE TRIGGER wake_workers AFTER INSERT OR UPDATE OR DELETE ON reel.jukeboxes
    EXECUTE FUNCTION reel.wake_workers();
CREATE TRIGGER wake_workers AFTER INSERT OR UPDATE OR DELETE ON reel.robots
    EXECUTE FUNCTION reel.wake_workers();
CREATE TRIGGER wake_workers AFTER INSERT OR UPDATE OR DELETE ON reel.drives
    EXECUTE FUNCTION reel.wake_workers();
CREATE TRIGGER wake_workers AFTER INSERT OR UPDATE OR DELETE ON reel.media
    EXECUTE FUNCTION reel.wake_workers();

CREATE FUNCTION reel.protect_address() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_administrator('set the address of a jukebox or a drive');
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.protect_address IS 'The worker opens an address as the server.';

CREATE TRIGGER protect_address BEFORE INSERT OR UPDATE OF driver, address ON reel.jukeboxes
    FOR EACH ROW EXECUTE FUNCTION reel.protect_address();
CREATE TRIGGER protect_address BEFORE INSERT OR UPDATE OF address ON reel.drives
    FOR EACH ROW EXECUTE FUNCTION reel.protect_address();

CREATE FUNCTION reel.find_jukebox(name text) RETURNS reel.jukeboxes STABLE LANGUAGE plpgsql AS $$
DECLARE
    jukebox reel.jukeboxes := (SELECT j FROM reel.jukeboxes AS j
                               WHERE j.name = coalesce($1, j.name) ORDER BY j.id LIMIT 1);
BEGIN
    IF jukebox.id IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = coalesce('jukebox "' || name || '" does not exist',
                               'there is no jukebox yet'),
            HINT = 'See reel.jukeboxes for the names, or add one with reel.add_jukebox().';
    END IF;
    RETURN jukebox;
END
$$;
COMMENT ON FUNCTION reel.find_jukebox IS 'The jukebox of a name; with none, the oldest.';

CREATE FUNCTION reel.find_medium(barcode text, jukebox text) RETURNS reel.media
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    holder int := CASE WHEN jukebox IS NOT NULL THEN (reel.find_jukebox(jukebox)).id END;
    medium reel.media := (SELECT m FROM reel.media AS m
                          WHERE m.barcode = $1 AND m.jukebox = coalesce(holder, m.jukebox)
                          ORDER BY m.shelf IS NULL, m.id LIMIT 1);
BEGIN
    IF medium.id IS NULL THEN
        RAISE undefined_object USING
            MESSAGE = format('medium "%s" is not known', barcode),
            HINT = 'See reel.shelves for the barcodes. If it is new, call reel.take_inventory().';
    END IF;
    RETURN medium;
END
$$;
COMMENT ON FUNCTION reel.find_medium IS 'The medium of a barcode, in one jukebox or in any.';

-- The standing share. A jukebox plans afresh for every request, so its writes cannot be booked one
-- by one.

ALTER TABLE reel.reservations ADD FOREIGN KEY (jukebox) REFERENCES reel.jukeboxes ON DELETE CASCADE;

CREATE FUNCTION reel.staging_slots(OUT count int, OUT size bigint)
    STABLE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_staging_slots';
COMMENT ON FUNCTION reel.staging_slots IS 'What reel.staging_buffer is divided into.';

/*
 * Every drive gets an equal part of the share, and may be writing to one disk alone. A write holds
 * its slot for up to two rounds. An eighth of the bytes is allowed for the padding of units.
 */
CREATE VIEW reel.share_specs AS
SELECT j.id AS jukebox, a.volumes, n.drives, size.write_bytes, count.writes,
       greatest(slots.count / n.all_drives, 2)::int AS slots,
       count.writes * size.write_bytes * 7 AS rate_limit
FROM reel.jukeboxes AS j, reel.staging_slots() AS slots,
LATERAL (SELECT array_agg(v.id ORDER BY v.id), min((v.model).transfer_rate)
         FROM reel.volumes AS v WHERE v.disk_array = j.disk_array) AS a (volumes, rate),
LATERAL (SELECT greatest(count(*) FILTER (WHERE d.jukebox = j.id), 1)::int, greatest(count(*), 1)
         FROM reel.drives AS d) AS n (drives, all_drives),
LATERAL (SELECT floor(j.share * 1e9 / n.drives)) AS part (ns),
LATERAL (SELECT least(slots.size, greatest(
             floor((part.ns - reel.read_ns(a.volumes, 0) - 1) * a.rate / 8e9 / 4096), 0) * 4096
         )::bigint) AS size (write_bytes),
LATERAL (SELECT least(floor(part.ns / greatest(reel.read_ns(a.volumes, size.write_bytes), 1)),
                      greatest(slots.count / (2 * n.all_drives), 1))::int) AS count (writes);
COMMENT ON VIEW reel.share_specs IS
    'The writes that each drive may make to a disk in a round, and the bits a second that gives.';

CREATE VIEW reel.staging_shares AS
SELECT j.name AS jukebox, j.disk_array, j.share, s.rate_limit
FROM reel.jukeboxes AS j JOIN reel.share_specs AS s ON s.jukebox = j.id;
COMMENT ON VIEW reel.staging_shares IS 'How fast the disks let each jukebox stage.';
COMMENT ON COLUMN reel.staging_shares.jukebox IS 'The jukebox that has the share.';
COMMENT ON COLUMN reel.staging_shares.disk_array IS 'The array that it stages onto.';
COMMENT ON COLUMN reel.staging_shares.share IS
    'The fraction of each round of each disk that is kept for it.';
COMMENT ON COLUMN reel.staging_shares.rate_limit IS
    'The most bits a second that this lets each of its drives stage.';

CREATE FUNCTION reel.book_share(jukebox reel.jukeboxes) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    share reel.share_specs :=
        (SELECT s FROM reel.share_specs AS s WHERE s.jukebox = (book_share.jukebox).id);
    wanted reel.demand := (share.volumes, true, ceil(jukebox.share * 1e9),
                           reel.first_bookable_round(), 1, NULL, 1, 1, 1);
    shortage text;
BEGIN
    PERFORM reel.lock_ledger();
    DELETE FROM reel.reservations AS r WHERE r.jukebox = (book_share.jukebox).id;
    shortage := CASE WHEN share.rate_limit = 0 THEN 'it is too short for a write from each drive'
                     ELSE reel.standing_shortage(ARRAY[wanted]) END;
    IF shortage IS NOT NULL THEN
        RAISE insufficient_resources USING
            MESSAGE = format('jukebox "%s" cannot have %s of each round: %s', jukebox.name,
                             jukebox.share, shortage),
            HINT = 'Give it another share, or another disk array.';
    END IF;
    INSERT INTO reel.reservations (jukebox, demand) VALUES (jukebox.id, wanted);
END
$$;
COMMENT ON FUNCTION reel.book_share IS
    'Enters a jukebox''s share in the ledger, or raises an error.';

CREATE FUNCTION reel.book_shares() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.book_share(j) FROM reel.jukeboxes AS j
    WHERE j.disk_array = to_jsonb(coalesce(NEW, OLD)) ->> TG_ARGV[0]
      AND NOT reel.is_being_restored()
      AND EXISTS (SELECT FROM reel.volumes AS v WHERE v.disk_array = j.disk_array);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.book_shares IS
    'Books the shares of an array again. Its argument is the column that names the array.';

CREATE TRIGGER book_share AFTER UPDATE OF share, disk_array ON reel.jukeboxes
    FOR EACH ROW EXECUTE FUNCTION reel.book_shares('disk_array');
CREATE TRIGGER book_share AFTER INSERT ON reel.volumes
    FOR EACH ROW EXECUTE FUNCTION reel.book_shares('disk_array');
CREATE TRIGGER rebook_share AFTER UPDATE OF technique, round, groups, regions ON reel.disk_arrays
    FOR EACH ROW EXECUTE FUNCTION reel.book_shares('name');

-- However small a file is, it takes one of its drive's writes.
CREATE VIEW reel.drive_specs AS
SELECT d.jukebox, d.drive, d.rate, d.outer_rate, greatest(s.rate_limit, 1) AS rate_limit,
       reel.microseconds(d.mount_time) AS mount_us, reel.microseconds(d.eject_time) AS eject_us,
       reel.microseconds(greatest(d.locate_time, reel.round_length() / greatest(s.writes, 1)))
           AS locate_us,
       reel.microseconds(d.stroke_time) AS stroke_us, d.writes, d.address, d.usable
FROM reel.drives AS d JOIN reel.share_specs AS s USING (jukebox);
COMMENT ON VIEW reel.drive_specs IS 'For the jukebox worker: drives, and what the disks will take.';

-- Adding one.

CREATE VIEW reel.jukebox_models (name, shelves, medium_capacity, wraps, rewinds, move_time,
                                 travel_time) AS
VALUES ('cd',   720,      650000000::bigint,   1, false, interval '18 s', interval '8 s'),
       ('dvd',  720,     4700000000,           1, false, '18 s',          '8 s'),
       ('lto9',  40, 18000000000000,         280, true,  '8 s',           '6 s'),
       ('demo',   8,    16000000000,           1, true,  '0.5 s',         '0.2 s');
COMMENT ON VIEW reel.jukebox_models IS 'The ready-made jukeboxes, each of which has one robot.';
COMMENT ON COLUMN reel.jukebox_models.name IS
    'What reel.add_jukebox and reel.simulate_jukebox call it.';
COMMENT ON COLUMN reel.jukebox_models.shelves IS 'How many it has.';
COMMENT ON COLUMN reel.jukebox_models.medium_capacity IS 'The bytes that a medium holds.';
COMMENT ON COLUMN reel.jukebox_models.wraps IS 'The passes from end to end that fill a medium.';
COMMENT ON COLUMN reel.jukebox_models.rewinds IS
    'Whether a medium is wound back before it is ejected.';
COMMENT ON COLUMN reel.jukebox_models.move_time IS 'Of a load or an unload, for the nearest shelf.';
COMMENT ON COLUMN reel.jukebox_models.travel_time IS
    'More for the last shelf, and in proportion for others.';

CREATE VIEW reel.drive_models AS
SELECT model, drive, rate, outer_rate, mount_time, eject_time, locate_time, stroke_time, writes
FROM (VALUES ('cd',   0, 2,   14000000,   14000000, interval '0', interval '0', interval '0.1 s',
              interval '0.15 s', false),
             ('cd',   3, 3,    9360000,    9360000, '0',     '0',     '0.1 s', '0.15 s', true),
             ('dvd',  0, 2,   51600000,  156240000, '0',     '0',     '0.1 s', '0.15 s', false),
             ('dvd',  3, 3,   51600000,  156240000, '0',     '0',     '0.1 s', '0.15 s', true),
             ('lto9', 0, 1, 3200000000, 3200000000, '17 s',  '30 s',  '3 s',   '110 s',  true),
             ('demo', 0, 1,  200000000,  200000000, '0.3 s', '0.2 s', '0.2 s', '1 s',    true))
         AS m (model, first, last, rate, outer_rate, mount_time, eject_time, locate_time,
               stroke_time, writes),
     generate_series(first, last) AS drive;
COMMENT ON VIEW reel.drive_models IS 'The drives of the ready-made jukeboxes.';

CREATE FUNCTION reel.make_blank_media(folder text, count int) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_make_blank_media';
COMMENT ON FUNCTION reel.make_blank_media IS
    'Makes a folder and empty media in it, unless they are there. A rollback leaves them.';

CREATE FUNCTION reel.check_new_jukebox(name text, address text, model text, drives text[])
    RETURNS void STABLE LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM reel.jukeboxes AS j WHERE j.name = $1 OR j.address = $2) THEN
        RAISE unique_violation USING
            MESSAGE = format('a jukebox already has the name "%s", or that address', name),
            HINT = 'See reel.jukeboxes.';
    ELSIF model NOT IN (SELECT m.name FROM reel.jukebox_models AS m) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('there is no jukebox model "%s"', model),
            HINT = format('Begin with one of %s, and then update reel.drives and reel.robots.',
                          (SELECT string_agg(m.name, ', ') FROM reel.jukebox_models AS m));
    ELSIF (address ~ '^(iscsi://|/dev/)') <> (drives IS NOT NULL) OR cardinality(drives) = 0
          OR EXISTS (SELECT FROM unnest(drives) AS d WHERE (d ~ '^(iscsi://|/dev/)') IS NOT TRUE)
    THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a SCSI changer needs the address of each drive, and a folder needs none',
            HINT = 'A SCSI address is iscsi://host:port/target/lun or /dev/sgN.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_new_jukebox IS 'For reel.add_jukebox: refuses what makes no sense.';

CREATE FUNCTION reel.add_jukebox(name text, address text, drives text[] DEFAULT NULL,
                                 model text DEFAULT 'lto9', media int DEFAULT 0,
                                 disk_array text DEFAULT NULL, share numeric DEFAULT 0.2)
    RETURNS reel.jukeboxes LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    made reel.jukeboxes;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('name', name),
            reel.require_value('address', address), reel.require_value('model', model),
            reel.require_value('media', media), reel.require_value('share', share),
            reel.check_new_jukebox(name, address, model, drives);
    IF media NOT BETWEEN 0 AND (CASE WHEN drives IS NULL THEN 9999 ELSE 0 END) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('cannot make %s blank media', media),
            HINT = 'An embedded jukebox can begin with up to 9999; a SCSI one has its own.';
    END IF;

    INSERT INTO reel.jukeboxes (name, driver, address, disk_array, share, shelves, medium_capacity,
                                wraps, rewinds)
    SELECT name, CASE WHEN drives IS NULL THEN 'embedded' ELSE 'scsi' END, address,
           (reel.array_for_ingest(disk_array)).name, share, greatest(m.shelves, media),
           m.medium_capacity, m.wraps, m.rewinds
    FROM reel.jukebox_models AS m WHERE m.name = model RETURNING * INTO made;
    INSERT INTO reel.robots
    SELECT made.id, 0, m.move_time, m.travel_time
    FROM reel.jukebox_models AS m WHERE m.name = model;

    -- Drives beyond the model's are like its last.
    INSERT INTO reel.drives
    SELECT made.id, number, d.rate, d.outer_rate, d.mount_time, d.eject_time, d.locate_time,
           d.stroke_time, d.writes, (ARRAY(SELECT unnest(drives)))[number + 1]
    FROM (SELECT max(m.drive) FROM reel.drive_models AS m WHERE m.model = model) AS of_model (last),
         generate_series(0, coalesce(cardinality(drives) - 1, last)) AS number,
         reel.drive_models AS d
    WHERE d.model = model AND d.drive = least(number, last);

    PERFORM reel.book_share(made);
    PERFORM reel.make_blank_media(address, media) WHERE drives IS NULL;
    PERFORM reel.announce('jukebox.added', made.id, jsonb_build_object('jukebox', name));
    RETURN made;
END
$$;
COMMENT ON FUNCTION reel.add_jukebox IS
    'Adds a SCSI changer with its drives, or an embedded jukebox that keeps its media in a folder.';

CREATE FUNCTION reel.take_inventory(jukebox text DEFAULT NULL) RETURNS void LANGUAGE sql AS $$
    UPDATE reel.jukeboxes SET inventory_asked = inventory_asked + 1, inventory_taken_at = NULL
    WHERE id = (SELECT (reel.find_jukebox(jukebox)).id);
    UPDATE reel.media AS m SET state = 'unknown'
    WHERE m.jukebox = (SELECT (reel.find_jukebox($1)).id) AND m.state = 'foreign';
$$;
COMMENT ON FUNCTION reel.take_inventory IS
    'Has a jukebox look at its shelves again, and at the labels of media that were foreign.';
