
/*
 * Who may do what. An object that this file does not name is closed to all but superusers.
 *
 * No role can write to the ledger or call the functions that do. Those that it may call, and the
 * triggers that its writes set off, run as the extension's owner, and ask reel.caller() whom they
 * work for. Columns that a role may write are named one by one, so that a new one is closed too.
 */

-- Roles belong to the cluster, so another database or a restore may have made them.
DO $$
DECLARE
    role name;
BEGIN
    FOREACH role IN ARRAY '{reel_requester, reel_scheduler, reel_admin}'::name[] LOOP
        IF to_regrole(role) IS NULL THEN
            EXECUTE format('CREATE ROLE %I', role);
        END IF;
    END LOOP;
END
$$;
GRANT reel_requester TO reel_scheduler;
GRANT reel_scheduler TO reel_admin;

-- ALTER DEFAULT PRIVILEGES may have opened more than PostgreSQL does by itself.
REVOKE ALL ON SCHEMA reel FROM PUBLIC;
REVOKE ALL ON ALL TABLES IN SCHEMA reel FROM PUBLIC;
REVOKE ALL ON ALL SEQUENCES IN SCHEMA reel FROM PUBLIC;
REVOKE ALL ON ALL ROUTINES IN SCHEMA reel FROM PUBLIC;

-- A name stands for all its overloads.
CREATE PROCEDURE reel.grant_functions(role name, names name[]) LANGUAGE plpgsql AS $$
DECLARE
    wanted name;
BEGIN
    FOREACH wanted IN ARRAY names LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %I', coalesce(
            (SELECT string_agg(oid::regprocedure::text, ', ') FROM pg_proc
             WHERE pronamespace = 'reel'::regnamespace AND proname = wanted), wanted), role);
    END LOOP;
END
$$;

-- Requesting.

GRANT USAGE ON SCHEMA reel TO reel_requester;
GRANT SELECT ON reel.clips, reel.profiles, reel.on_air, reel.channel_addresses, reel.requests,
    reel.events, reel.quotas TO reel_requester;
CALL reel.grant_functions('reel_requester',
    '{request, cancel, pause, resume, seek, cut, dub, showings, now}');

ALTER TABLE reel.requests ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON reel.requests USING (requested_by = current_user);
CREATE POLICY every ON reel.requests TO reel_admin USING (true);

ALTER TABLE reel.quotas ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON reel.quotas FOR SELECT USING (role = current_user);
CREATE POLICY every ON reel.quotas TO reel_admin USING (true);

ALTER TABLE reel.events ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON reel.events FOR SELECT USING (
    event LIKE 'request.%' AND EXISTS (SELECT FROM reel.requests AS r WHERE r.id = events.id)
    OR split_part(event, '.', 1) IN ('program', 'showing', 'channel'));
CREATE POLICY all_but_requests ON reel.events FOR SELECT TO reel_scheduler
    USING (event NOT LIKE 'request.%');
CREATE POLICY every ON reel.events TO reel_admin USING (true);

-- Scheduling.

GRANT SELECT ON reel.programs, reel.waiting_programs, reel.channels, reel.channel_items,
    reel.as_run, reel.recordings, reel.renditions, reel.retimed_clips, reel.jobs, reel.progress,
    reel.popularities, reel.sharing_terms, reel.disk_arrays, reel.server, reel.catalog, reel.files,
    reel.cache, reel.recalls, reel.staging_progress TO reel_scheduler;
GRANT DELETE ON reel.clips, reel.profiles, reel.programs, reel.channels, reel.channel_items,
    reel.sharing_terms, reel.recordings TO reel_scheduler;
GRANT UPDATE (name, title, tags, metadata, pinned) ON reel.clips TO reel_scheduler;
GRANT INSERT (name, video_codec, width, height, frame_rate, video_rate, keyframe_interval,
              audio_codec, audio_channels, sample_rate, audio_rate),
      UPDATE (name, video_codec, width, height, frame_rate, video_rate, keyframe_interval,
              audio_codec, audio_channels, sample_rate, audio_rate)
    ON reel.profiles TO reel_scheduler;
GRANT INSERT (name, clip, period, tolerance, priority, first_date, last_date, weekdays, daily_start,
              daily_end, time_zone, hls, description, rating, private),
      UPDATE (name, clip, period, tolerance, priority, first_date, last_date, weekdays, daily_start,
              daily_end, time_zone, hls, description, rating, private)
    ON reel.programs TO reel_scheduler;
GRANT INSERT (name, profile, filler, hls, private), UPDATE (name, profile, filler, hls, private)
    ON reel.channels TO reel_scheduler;
GRANT INSERT (channel, starts_at, parts, looped, until, title, description, rating),
      UPDATE (channel, starts_at, parts, looped, until, title, description, rating)
    ON reel.channel_items TO reel_scheduler;
GRANT INSERT (clip, popularity), UPDATE (popularity), DELETE ON reel.popularities TO reel_scheduler;
GRANT USAGE ON reel.programs_id_seq, reel.channels_id_seq, reel.channel_items_id_seq
    TO reel_scheduler;
CALL reel.grant_functions('reel_scheduler', '{
    schedule, sign, revoke_addresses, share,
    ingest, queue_ingest, cancel_job, retry_job, make_rendition, resolve_parts, save_presentation,
    export, retime, discard_retimed,
    begin_upload, upload, ingest_upload, begin_download, download,
    record, stop_recording, cancel_recording, retry_recording,
    archive, archive_file, fetch_file, stage, evict, cancel_recall,
    pack_clips, build_tree, plan_programs, disks_needed, disk_needs, plan_disk, most_streams,
    simulate_admission, utilisation, simulate_sharing, simulate_jukebox, poisson_arrivals,
    bursty_arrivals, mixed_arrivals, catch_up_window, batching_by_size, batching_by_timeout,
    expected_sharing}');

ALTER TABLE reel.recordings ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON reel.recordings USING (requested_by = current_user);
CREATE POLICY every ON reel.recordings TO reel_admin USING (true);

-- Administering.

GRANT SELECT ON reel.volumes, reel.clusters, reel.disks, reel.disk_rounds, reel.placements,
    reel.extents, reel.moves, reel.reservations, reel.streams, reel.shares, reel.partitions,
    reel.admission_history, reel.damage, reel.jukeboxes, reel.robots, reel.drives, reel.media,
    reel.shelves, reel.copies, reel.jukebox_models, reel.jukebox_schedule, reel.staging_shares
    TO reel_admin;
GRANT DELETE ON reel.requests, reel.events, reel.as_run, reel.quotas, reel.disk_arrays,
    reel.jukeboxes, reel.robots, reel.media, reel.copies, reel.files TO reel_admin;
GRANT INSERT (destination), UPDATE (destination) ON reel.programs, reel.channels TO reel_admin;
GRANT INSERT (role, requests), UPDATE (role, requests) ON reel.quotas TO reel_admin;
GRANT INSERT (name, layout, arrangement, block_size, read_ahead, technique, round, groups, regions,
              memory_sharing, cluster_size, admission_policy, admission_window, shortest, longest),
      UPDATE (name, layout, arrangement, block_size, read_ahead, technique, round, groups, regions,
              memory_sharing, cluster_size, admission_policy, admission_window, shortest, longest)
    ON reel.disk_arrays TO reel_admin;
GRANT UPDATE (model) ON reel.volumes TO reel_admin;
GRANT UPDATE (name, address, strategy, disk_array, share, medium_capacity, wraps, rewinds)
    ON reel.jukeboxes TO reel_admin;
GRANT INSERT (jukebox, robot, move_time, travel_time, drives, loads, unloads),
      UPDATE (move_time, travel_time, drives, loads, unloads)
    ON reel.robots TO reel_admin;
GRANT UPDATE (rate, outer_rate, mount_time, eject_time, locate_time, stroke_time, writes, address,
              usable)
    ON reel.drives TO reel_admin;
CALL reel.grant_functions('reel_admin', '{
    add_disk, drain_disk, cancel_drain, remove_disk, tune_array, check, diagnose, clips_to_fetch,
    partitions_at, replay_admission,
    add_jukebox, take_inventory, rebuild_catalog}');

DROP PROCEDURE reel.grant_functions;

-- What has been granted so far is the public interface, with the types that it is made of and the
-- function that a standby calls. The comments of all other objects say that they are not.
DO $$
DECLARE
    member record;
BEGIN
    FOR member IN
        WITH RECURSIVE functions AS (
            SELECT oid, proargtypes::oid[] || proallargtypes || prorettype AS types FROM pg_proc
            WHERE pronamespace = 'reel'::regnamespace
              AND (has_function_privilege('reel_admin', oid, 'EXECUTE') OR proname = 'read_units')),
        relations AS (
            SELECT oid, reltype FROM pg_class
            WHERE relnamespace = 'reel'::regnamespace AND relkind IN ('r', 'v')
              AND has_table_privilege('reel_admin', oid, 'SELECT')),
        types (oid) AS (
            (SELECT unnest(types) FROM functions UNION SELECT reltype FROM relations)
            UNION
            SELECT coalesce(a.atttypid, t.typelem) FROM types JOIN pg_type AS t USING (oid)
            LEFT JOIN pg_attribute AS a
                ON a.attrelid = t.typrelid
               AND col_description(a.attrelid, a.attnum) !~ '^Internal:')
        SELECT o.type, o.identity, d.description
        FROM pg_description AS d, pg_identify_object(d.classoid, d.objoid, 0) AS o
        WHERE d.objsubid = 0 AND o.schema = 'reel'
          AND NOT EXISTS (SELECT FROM functions AS f WHERE f.oid = d.objoid
                          UNION ALL SELECT FROM relations AS r WHERE r.oid = d.objoid
                          UNION ALL SELECT FROM types AS t WHERE t.oid = d.objoid)
        UNION ALL
        SELECT 'sequence', c.oid::regclass::text,
               format('Numbers the rows of %s.', refobjid::regclass)
        FROM pg_class AS c JOIN pg_depend ON (classid, objid, deptype) = (c.tableoid, c.oid, 'a')
        WHERE c.relnamespace = 'reel'::regnamespace AND c.relkind = 'S'
    LOOP
        EXECUTE format('COMMENT ON %s %s IS %L', member.type, member.identity,
                       'Internal: ' || member.description);
    END LOOP;
END
$$;

-- PostgreSQL calls the functions of a view or a check as whoever reads or writes the relation.
DO $$
DECLARE
    needed record;
BEGIN
    FOR needed IN
        WITH RECURSIVE parts (relation, class, id) AS (
            SELECT ev_class, tableoid, oid FROM pg_rewrite
            UNION ALL
            SELECT conrelid, tableoid, oid FROM pg_constraint WHERE contype = 'c'),
        reached (role, class, id) AS (
            SELECT role, c.tableoid, c.oid
            FROM unnest('{reel_requester, reel_scheduler, reel_admin}'::name[]) AS role,
                 pg_class AS c
            WHERE c.relnamespace = 'reel'::regnamespace
              AND has_any_column_privilege(
                      role, c.oid, CASE c.relkind WHEN 'v' THEN 'SELECT' ELSE 'INSERT, UPDATE' END)
            UNION
            SELECT r.role, d.refclassid, d.refobjid
            FROM reached AS r
            JOIN parts AS p ON r.class = 'pg_class'::regclass AND p.relation = r.id
            JOIN pg_depend AS d ON (d.classid, d.objid) = (p.class, p.id)
            WHERE d.refclassid = 'pg_proc'::regclass
               OR d.refobjid IN (SELECT oid FROM pg_class WHERE relkind = 'v'))
        SELECT role, id::regprocedure AS function FROM reached WHERE class = 'pg_proc'::regclass
    LOOP
        EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %I', needed.function, needed.role);
    END LOOP;
END
$$;

DO $$
DECLARE
    member record;
BEGIN
    FOR member IN
        SELECT oid::regprocedure AS name,
               prorettype = 'trigger'::regtype
                   OR has_function_privilege('reel_admin', oid, 'EXECUTE') AS is_entrance
        FROM pg_proc WHERE pronamespace = 'reel'::regnamespace
    LOOP
        EXECUTE format('ALTER ROUTINE %s SET search_path = pg_catalog, pg_temp %s', member.name,
                       CASE WHEN member.is_entrance THEN 'SECURITY DEFINER' END);
    END LOOP;
END
$$;
