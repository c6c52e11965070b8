
-- The configuration planner on a real array. storage/disk/tuning.h has the reasoning.

CREATE FUNCTION reel.plan_array(mix reel.stream_class[], model reel.disk_model,
                                startup_latency interval, memory bigint, technique text,
                                clusters int, cluster_size int, rotates boolean, read_ahead int,
                                region_rounds bigint)
    RETURNS reel.configuration
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_plan_array';
COMMENT ON FUNCTION reel.plan_array IS 'For reel.tune_array: searches what the server can run.';

CREATE FUNCTION reel.plan_for(a reel.disk_arrays, mix reel.stream_class[], startup_latency interval,
                              memory bigint, technique text)
    RETURNS reel.configuration STABLE LANGUAGE sql AS $$
    SELECT reel.plan_array(mix, v.slowest, startup_latency, memory, $5, v.disks / size, size,
                           a.layout <> 'clustered', a.read_ahead::int,
                           v.smallest / pg_size_bytes('4 MB'))
    FROM (SELECT count(*)::int, min(capacity),
                 (min((model).transfer_rate), max((model).seek),
                  max((model).latency))::reel.disk_model
          FROM reel.volumes WHERE disk_array = a.name) AS v (disks, smallest, slowest),
         least(CASE a.layout WHEN 'fine' THEN v.disks ELSE a.cluster_size END, v.disks) AS size
$$;
COMMENT ON FUNCTION reel.plan_for IS 'The best configuration of an array that has disks.';

CREATE FUNCTION reel.check_server_carries(mix reel.stream_class[], memory bigint) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    server record := reel.server_capacity();
    rate numeric := (SELECT sum(c.streams * c.rate::numeric) FROM unnest(mix) AS c);
BEGIN
    IF memory > server.memory THEN
        RAISE configuration_limit_exceeded USING
            MESSAGE = 'the plan needs more memory than the buffer pool has',
            DETAIL = format('It needs %s bytes; the pool has %s.', memory, server.memory),
            HINT = format('Set reel.buffer_pool to ''%sMB'' and restart, or leave memory out.',
                          ceil(memory / 2 ^ 20));
    ELSIF rate > server.network THEN
        RAISE configuration_limit_exceeded USING
            MESSAGE = 'the streams need more outgoing bandwidth than the server has',
            DETAIL = format('They take %s bits a second; it has %s.', rate, server.network),
            HINT = 'Raise reel.network_rate if the network allows it, or plan for fewer streams.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_server_carries IS 'Refuses a plan that the settings would defeat.';

-- A block_size would give slow clips longer rounds, and so longer waits, than the plan has.
CREATE FUNCTION reel.apply_plan(disk_array text, plan reel.configuration) RETURNS void
    LANGUAGE sql AS $$
    UPDATE reel.disk_arrays
    SET technique = plan.technique::reel.technique, round = plan.round, regions = plan.regions,
        groups = CASE WHEN plan.technique IN ('gss', 'oreo_gss') THEN plan.groups END,
        arrangement = CASE WHEN plan.regions > 1 THEN 'conventional' ELSE arrangement END,
        block_size = NULL
    WHERE name = disk_array
$$;
COMMENT ON FUNCTION reel.apply_plan IS 'Sets an array''s choices. The mover does the rest.';

CREATE FUNCTION reel.tune_array(disk_array text, mix reel.stream_class[],
                                startup_latency interval DEFAULT NULL, memory bigint DEFAULT NULL,
                                technique text DEFAULT 'oreo_gss', dry_run boolean DEFAULT false)
    RETURNS reel.configuration LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    tuned reel.disk_arrays;
    plan reel.configuration;
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('disk_array', disk_array),
            reel.require_value('dry_run', dry_run);
    SELECT * INTO tuned FROM reel.disk_arrays AS a
    WHERE a.name = disk_array AND a.name IN (SELECT v.disk_array FROM reel.volumes AS v);
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('there is no disk in an array named "%s"', disk_array),
            HINT = 'See reel.disks, or add one with reel.add_disk().';
    END IF;

    plan := reel.plan_for(tuned, mix, startup_latency,
                          coalesce(memory, (reel.server_capacity()).memory), technique);
    IF NOT dry_run THEN
        PERFORM reel.check_server_carries(mix, plan.memory);
        PERFORM reel.apply_plan(disk_array, plan);
    END IF;
    RETURN plan;
END
$$;
COMMENT ON FUNCTION reel.tune_array(text, reel.stream_class[], interval, bigint, text, boolean) IS
    'Configures an array so that it accepts some streams, and starts each within a latency.';

CREATE FUNCTION reel.tune_array(disk_array text, streams int, rate bigint,
                                startup_latency interval DEFAULT NULL, memory bigint DEFAULT NULL,
                                technique text DEFAULT 'oreo_gss', dry_run boolean DEFAULT false)
    RETURNS reel.configuration
    RETURN reel.tune_array(disk_array, ARRAY[(streams, rate)::reel.stream_class], startup_latency,
                           memory, technique, dry_run);
COMMENT ON FUNCTION reel.tune_array(text, int, bigint, interval, bigint, text, boolean) IS
    'reel.tune_array for a mix whose streams all have one rate.';
