
-- Sizing a disk on the caller's own numbers. Nothing here touches a table or needs the preload.

CREATE TYPE reel.stream_class AS (streams int, rate bigint);
COMMENT ON TYPE reel.stream_class IS 'Some streams of one rate, in bits a second.';
COMMENT ON COLUMN reel.stream_class.streams IS 'How many there are.';
COMMENT ON COLUMN reel.stream_class.rate IS 'Of each, in bits a second.';

CREATE TYPE reel.configuration AS (
    technique text,
    regions int,
    groups int,
    block_size bigint,
    round interval,
    memory bigint,
    startup_latency interval
);
COMMENT ON TYPE reel.configuration IS
    'A way to read disks, and what some streams need under it. The block is the fastest one''s.';
COMMENT ON COLUMN reel.configuration.technique IS 'simple, gss, rebeca, oreo or oreo_gss.';
COMMENT ON COLUMN reel.configuration.regions IS 'The equal ranges that each disk is cut into.';
COMMENT ON COLUMN reel.configuration.groups IS 'The sweeps in a round.';
COMMENT ON COLUMN reel.configuration.block_size IS
    'The bytes that the fastest stream reads in a round.';
COMMENT ON COLUMN reel.configuration.round IS 'The time in which every stream is read once.';
COMMENT ON COLUMN reel.configuration.memory IS 'The bytes of buffer that all the streams need.';
COMMENT ON COLUMN reel.configuration.startup_latency IS
    'The longest wait from a request to its start.';

CREATE FUNCTION reel.disk_needs(
    technique text,
    streams int,
    rate bigint,
    model reel.disk_model,
    regions int DEFAULT 1,
    groups int DEFAULT NULL,
    page_size bigint DEFAULT NULL,
    OUT block_size bigint,
    OUT groups int,
    OUT memory bigint,
    OUT startup_latency interval,
    OUT round interval)
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_disk_needs';
COMMENT ON FUNCTION reel.disk_needs IS
    'What one disk needs for some streams. A page_size means fine-grain sharing of memory.';

CREATE FUNCTION reel.plan_disk(
    mix reel.stream_class[],
    model reel.disk_model,
    startup_latency interval DEFAULT NULL,
    memory bigint DEFAULT NULL,
    technique text DEFAULT 'oreo_gss',
    page_size bigint DEFAULT NULL)
RETURNS reel.configuration
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_plan_disk';
COMMENT ON FUNCTION
    reel.plan_disk(reel.stream_class[], reel.disk_model, interval, bigint, text, bigint) IS
    'The configuration that meets the goals in least memory; with no latency, the quickest.';

CREATE FUNCTION reel.plan_disk(
    streams int,
    rate bigint,
    model reel.disk_model,
    startup_latency interval DEFAULT NULL,
    memory bigint DEFAULT NULL,
    technique text DEFAULT 'oreo_gss',
    page_size bigint DEFAULT NULL)
RETURNS reel.configuration IMMUTABLE PARALLEL SAFE
RETURN reel.plan_disk(ARRAY[(streams, rate)::reel.stream_class], model, startup_latency,
                      memory, technique, page_size);
COMMENT ON FUNCTION reel.plan_disk(int, bigint, reel.disk_model, interval, bigint, text, bigint) IS
    'reel.plan_disk for a mix whose streams all have one rate.';

CREATE FUNCTION reel.most_streams(
    mix reel.stream_class[],
    model reel.disk_model,
    startup_latency interval DEFAULT NULL,
    memory bigint DEFAULT NULL,
    technique text DEFAULT 'oreo_gss',
    page_size bigint DEFAULT NULL)
RETURNS int
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_most_streams';
COMMENT ON FUNCTION
    reel.most_streams(reel.stream_class[], reel.disk_model, interval, bigint, text, bigint) IS
    'The most streams, in the proportions of a mix, for which reel.plan_disk meets the goals.';

CREATE FUNCTION reel.most_streams(
    rate bigint,
    model reel.disk_model,
    startup_latency interval DEFAULT NULL,
    memory bigint DEFAULT NULL,
    technique text DEFAULT 'oreo_gss',
    page_size bigint DEFAULT NULL)
RETURNS int IMMUTABLE PARALLEL SAFE
RETURN reel.most_streams(ARRAY[(1, rate)::reel.stream_class], model, startup_latency,
                         memory, technique, page_size);
COMMENT ON FUNCTION reel.most_streams(bigint, reel.disk_model, interval, bigint, text, bigint) IS
    'reel.most_streams for a mix whose streams all have one rate.';
