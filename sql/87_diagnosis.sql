
-- Diagnosing a set-up. Each subject has a function, which raises no error for what it looks for.

CREATE TYPE reel.diagnosis AS (subject text, status text, finding text, advice text);
COMMENT ON TYPE reel.diagnosis IS 'A row of reel.diagnose.';
COMMENT ON COLUMN reel.diagnosis.subject IS 'What was looked at, such as preload or disks.';
COMMENT ON COLUMN reel.diagnosis.status IS
    'ok; warning if something may go wrong; error if something does not work.';
COMMENT ON COLUMN reel.diagnosis.finding IS 'What was found.';
COMMENT ON COLUMN reel.diagnosis.advice IS 'What to do about it. NULL if there is nothing to do.';

CREATE FUNCTION reel.host_facts(OUT is_preloaded boolean, OUT descriptors bigint,
                                OUT possible_connections bigint, OUT wanted_connections int,
                                OUT memory bigint, OUT listen_error text)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_host_facts';
COMMENT ON FUNCTION reel.host_facts IS 'What the host allows the server. It needs no preload.';

CREATE FUNCTION reel.folder_facts(path text, OUT file_system bigint, OUT problem text)
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_folder_facts';
COMMENT ON FUNCTION reel.folder_facts IS 'Where a folder lies, or why the server cannot read it.';

CREATE FUNCTION reel.finding_if(is_wrong boolean, subject text, status text, finding text,
                                advice text)
    RETURNS reel.diagnosis IMMUTABLE LANGUAGE sql AS $$
    SELECT subject, CASE WHEN is_wrong THEN status ELSE 'ok' END, finding,
           CASE WHEN is_wrong THEN advice END
$$;
COMMENT ON FUNCTION reel.finding_if IS 'A row whose status and advice hold only if it is wrong.';

CREATE FUNCTION reel.diagnose_preload() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT reel.finding_if(NOT is_preloaded, 'preload', 'error',
        CASE WHEN is_preloaded THEN 'pg_reel was loaded when the server started'
             ELSE 'pg_reel was not in shared_preload_libraries when the server started' END,
        'Add pg_reel to shared_preload_libraries, and restart the server.')
    FROM reel.host_facts()
$$;
COMMENT ON FUNCTION reel.diagnose_preload IS 'For reel.diagnose.';

-- PostgreSQL's logical replication launcher takes its slot before any extension does.
CREATE FUNCTION reel.diagnose_slots() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT reel.finding_if(slots <= ours + launcher, 'worker slots',
        CASE WHEN slots < ours + launcher THEN 'error' ELSE 'warning' END,
        concat('max_worker_processes is ', slots, '; pg_reel takes ', ours,
               CASE launcher WHEN 1 THEN ' and logical replication 1' END,
               CASE slots WHEN ours + launcher THEN ', which leaves none for parallel queries' END),
        format('Set max_worker_processes to %s or more, on standbys first, and restart the server.',
               ours + launcher + 1))
    FROM (SELECT current_setting('max_worker_processes')::int, count(*),
                 least(current_setting('max_logical_replication_workers')::int, 1)
          FROM reel.worker_status()) AS counts (slots, ours, launcher)
$$;
COMMENT ON FUNCTION reel.diagnose_slots IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_descriptors() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT reel.finding_if(possible_connections < wanted_connections, 'descriptors', 'warning',
        format('a limit of %s open files allows %s connections; reel.max_connections is %s',
               descriptors, possible_connections, wanted_connections),
        'Raise the hard limit, as with LimitNOFILE in the service''s unit, and restart the server; '
        'or lower reel.max_connections.')
    FROM reel.host_facts()
$$;
COMMENT ON FUNCTION reel.diagnose_descriptors IS 'For reel.diagnose.';

CREATE FUNCTION reel.encoding_error(video_codec text) RETURNS text LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.convert_nothing('a test picture', ARRAY[
        'blank=1', 'video_codec=' || video_codec, 'width=64', 'height=64', 'frame_rate=2',
        'video_rate=100000', 'audio_codec=aac', 'channels=1', 'sample_rate=48000',
        'audio_rate=64000']);
    RETURN NULL;
EXCEPTION WHEN undefined_file OR external_routine_exception OR data_exception
               OR insufficient_resources THEN
    RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION reel.encoding_error IS 'Why the converter cannot make a tiny clip, or NULL.';

CREATE FUNCTION reel.diagnose_ffmpeg() RETURNS reel.diagnosis LANGUAGE plpgsql AS $$
DECLARE
    error text := reel.encoding_error('h264');
BEGIN
    IF error IS NOT NULL THEN
        RETURN reel.finding_if(true, 'ffmpeg', 'error', error,
            'Install pg_reel again, with FFmpeg''s libraries and libx264.');
    END IF;
    error := reel.encoding_error('hevc');
    RETURN reel.finding_if(error IS NOT NULL, 'ffmpeg', 'warning',
        coalesce(error, 'the converter runs, and encodes H.264, HEVC and AAC'),
        'Profiles with HEVC need FFmpeg''s libraries with libx265.');
END
$$;
COMMENT ON FUNCTION reel.diagnose_ffmpeg IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_database() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT reel.finding_if(served::name <> current_database(), 'database', 'error',
        format('the workers serve database "%s", and this is "%s"', served, current_database()),
        'Create the extension in that one, or set reel.database and restart the server.')
    FROM current_setting('reel.database') AS served
$$;
COMMENT ON FUNCTION reel.diagnose_database IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_workers() RETURNS reel.diagnosis LANGUAGE plpgsql AS $$
DECLARE
    missing text;
BEGIN
    -- The server takes connections a moment before its workers are up.
    FOR attempt IN 1 .. 20 LOOP
        SELECT string_agg(worker, ', ') INTO missing
        FROM reel.worker_status() WHERE is_due AND NOT is_running;
        EXIT WHEN missing IS NULL;
        PERFORM pg_sleep(0.05);
    END LOOP;
    RETURN reel.finding_if(missing IS NOT NULL, 'workers', 'error',
        coalesce('not running: ' || missing, 'all are running'),
        CASE WHEN pg_is_in_recovery() AND current_setting('reel.primary_conninfo') = ''
             THEN 'A standby serves only with reel.primary_conninfo. Set it, and restart.'
             ELSE 'See the server''s log. Other extensions may have taken the worker slots.' END);
END
$$;
COMMENT ON FUNCTION reel.diagnose_workers IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_http() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT CASE WHEN listen_error IS NOT NULL THEN
        reel.finding_if(true, 'http', 'error', listen_error,
            'Stop the program that has the port, or change reel.port or reel.listen_addresses and '
            'restart the server.')
    ELSE
        ('http', 'ok',
         format('listening on "%s", port %s; addresses begin with %s', hosts,
                current_setting('reel.port'), reel.base_url()),
         CASE WHEN hosts IN ('localhost', '127.0.0.1', '::1')
                   AND current_setting('reel.public_url') = ''
              THEN 'Only this host can watch. For others, set reel.listen_addresses, or '
                   'reel.public_url behind a proxy.' END)::reel.diagnosis
    END
    FROM reel.host_facts(), current_setting('reel.listen_addresses') AS hosts
$$;
COMMENT ON FUNCTION reel.diagnose_http IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_memory() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT reel.finding_if(wanted > memory, 'memory', 'warning',
        format('streams, staging and shared_buffers may take %s of the host''s %s',
               pg_size_pretty(wanted), pg_size_pretty(memory)),
        'Lower reel.buffer_pool, and restart the server. Admission counts on all of it.')
    FROM reel.host_facts(), (
        SELECT sum(pg_size_bytes(current_setting(name)))
        FROM unnest('{reel.buffer_pool, reel.head_start_memory, reel.staging_buffer,
                      shared_buffers}'::text[]) AS name) AS settings (wanted)
$$;
COMMENT ON FUNCTION reel.diagnose_memory IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_imports() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT CASE folder WHEN '' THEN
        ('import directory', 'ok', 'none is set',
         'To let roles without pg_read_server_files ingest files of this host, set '
         'reel.import_directory.')::reel.diagnosis
    ELSE
        reel.finding_if(problem IS NOT NULL, 'import directory', 'error',
            coalesce('could not read "' || folder || '": ' || problem, 'it can be read'),
            'Make the folder, and let the server''s account read it and enter those above it.')
    END
    FROM current_setting('reel.import_directory') AS folder, reel.folder_facts(folder)
$$;
COMMENT ON FUNCTION reel.diagnose_imports IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_clock() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT reel.finding_if(abs(error) > 0.5, 'clock', 'warning',
        format('the system clock is %s s %s the server''s', round(abs(error), 1),
               CASE WHEN error < 0 THEN 'behind' ELSE 'ahead of' END),
        'The server sets its clock once nothing is watched. To set it at once, restart the server.')
    FROM extract(epoch FROM reel.clock_error()) AS error
$$;
COMMENT ON FUNCTION reel.diagnose_clock IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_disks() RETURNS SETOF reel.diagnosis LANGUAGE sql AS $$
    WITH disks AS (
        SELECT d.disk_array, d.disk, d.path, d.state, d.capacity, d.free, d.keeps_to_model,
               coalesce(d.problem, f.problem) AS problem, f.file_system,
               count(*) OVER (PARTITION BY f.file_system) - 1 AS neighbours
        FROM reel.disks AS d, reel.folder_facts(d.path) AS f),
    faults AS (
        SELECT 'disks', f.status, format('disk %s of array "%s" %s', disk, disk_array, f.finding),
               f.advice
        FROM disks, LATERAL (VALUES
            (problem IS NOT NULL, 'error', format('cannot be used in "%s": %s', path, problem),
             'Mount it, or set reel.volume_map if it has moved, or drain and remove it.'),
            (NOT keeps_to_model, 'warning', 'is slower than its model',
             'Keep other work off it, or give it a slower model in reel.volumes.'),
            (state = 'active' AND free < capacity / 20, 'warning',
             format('has only %s free', pg_size_pretty(free)),
             'Add a disk with reel.add_disk(), or delete or evict clips.'),
            (file_system = (reel.folder_facts('pg_wal')).file_system, 'warning',
             'shares its file system with the WAL',
             'The WAL takes time that is promised to viewers. Give the disk a device of its own.'),
            (file_system IS NOT NULL AND neighbours > 0, 'warning',
             'shares its file system with another disk',
             'Admission counts the device''s time twice. Give each disk a device of its own.')
        ) AS f (is_wrong, status, finding, advice)
        WHERE is_wrong ORDER BY f.status, disk_array, disk)
    SELECT * FROM faults
    UNION ALL
    SELECT (reel.finding_if(count(*) = 0, 'disks', 'error',
        CASE count(*) WHEN 0 THEN 'there is none'
             ELSE format('%s in use, with %s free', count(*), pg_size_pretty(sum(free))) END,
        'Add one with reel.add_disk().')).*
    FROM disks HAVING NOT EXISTS (SELECT FROM faults)
$$;
COMMENT ON FUNCTION reel.diagnose_disks IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_content() RETURNS SETOF reel.diagnosis LANGUAGE sql AS $$
    SELECT 'clips', 'error', format('%s cannot be read from end to end', count(DISTINCT clip)),
           'See reel.damage.'
    FROM reel.damage HAVING count(*) > 0
    UNION ALL
    SELECT 'programs', 'warning', format('%s in reel.programs, but not on air', count(*)),
           'Call reel.schedule(), which puts them on air or says why it cannot.'
    FROM reel.programs AS g
    WHERE NOT EXISTS (SELECT FROM reel.airings AS a WHERE a.program = g.id AND a.is_current)
      AND (g.last_date >= (reel.now() AT TIME ZONE g.time_zone)::date) IS NOT FALSE
    HAVING count(*) > 0
$$;
COMMENT ON FUNCTION reel.diagnose_content IS 'For reel.diagnose. It has no row if all is well.';

CREATE FUNCTION reel.diagnose_jukeboxes() RETURNS SETOF reel.diagnosis LANGUAGE sql AS $$
    SELECT (reel.finding_if(problem IS NOT NULL, 'jukeboxes', 'error',
        format('jukebox "%s" %s', name, coalesce('cannot be reached: ' || problem, 'answers')),
        'Check its address in reel.jukeboxes, and that the server''s account may use it.')).*
    FROM reel.jukeboxes
    UNION ALL
    SELECT 'jukeboxes', 'warning',
           format('drive %s of jukebox "%s" has failed: %s', d.drive, j.name, d.problem),
           'Mend it and call reel.take_inventory(), or set usable to false in reel.drives.'
    FROM reel.drives AS d JOIN reel.jukeboxes AS j ON j.id = d.jukebox
    WHERE d.usable AND d.problem IS NOT NULL
$$;
COMMENT ON FUNCTION reel.diagnose_jukeboxes IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose_standby() RETURNS reel.diagnosis LANGUAGE sql AS $$
    SELECT CASE WHEN NOT EXISTS (SELECT FROM pg_stat_wal_receiver WHERE status = 'streaming') THEN
        reel.finding_if(true, 'standby', 'warning', 'it is not receiving WAL',
            'See the server''s log, and check primary_conninfo.')
    ELSE
        reel.finding_if(count(*) > 0, 'standby', 'warning', format('clips to fetch: %s', count(*)),
            'If this does not fall, see the server''s log. The role in reel.primary_conninfo must '
            'be granted reel.read_units.')
    END
    FROM reel.clips_to_fetch()
$$;
COMMENT ON FUNCTION reel.diagnose_standby IS 'For reel.diagnose.';

CREATE FUNCTION reel.diagnose() RETURNS SETOF reel.diagnosis LANGUAGE plpgsql AS $$
BEGIN
    RETURN NEXT reel.diagnose_preload();
    RETURN NEXT reel.diagnose_slots();
    RETURN NEXT reel.diagnose_descriptors();
    RETURN NEXT reel.diagnose_ffmpeg();
    IF NOT (reel.host_facts()).is_preloaded THEN
        RETURN;
    END IF;

    RETURN NEXT reel.diagnose_memory();
    RETURN NEXT reel.diagnose_imports();
    RETURN NEXT reel.diagnose_clock();
    RETURN NEXT reel.diagnose_database();
    RETURN NEXT reel.diagnose_workers();
    IF (reel.diagnose_database()).status <> 'ok'
       OR NOT (SELECT is_running FROM reel.worker_status() WHERE worker = 'streamer') THEN
        RETURN;
    END IF;

    RETURN NEXT reel.diagnose_http();
    RETURN QUERY SELECT * FROM reel.diagnose_disks();
    RETURN QUERY SELECT * FROM reel.diagnose_content();
    IF pg_is_in_recovery() THEN
        RETURN NEXT reel.diagnose_standby();
    ELSE
        RETURN QUERY SELECT * FROM reel.diagnose_jukeboxes();
    END IF;
END
$$;
COMMENT ON FUNCTION reel.diagnose IS
    'Looks the set-up over, and says what is wrong and what to do. It needs no preload.';
