BEGIN;
SELECT no_plan();

-- The figures are those of Ghandeharizadeh, Kim and Shahabi, whose Mb and MB are binary. Their
-- disk is given with its average rotation, or without; a cluster has the rate of all its disks.
CREATE FUNCTION pg_temp.disk(disks int = 1, rotates boolean = true) RETURNS reel.disk_model
RETURN ((68.6 * 2 ^ 20 * disks)::bigint,
        CASE WHEN rotates THEN interval '12.23 ms' ELSE '16.4 ms' END,
        CASE WHEN rotates THEN interval '4.77 ms' ELSE '0.6 ms' END)::reel.disk_model;

CREATE FUNCTION pg_temp.mpeg2() RETURNS bigint RETURN 4 << 20;

CREATE FUNCTION pg_temp.seconds(span interval) RETURNS numeric RETURN extract(epoch FROM span);

-- The hint of the error that a statement raises for a bad value.
CREATE FUNCTION pg_temp.hint_of(statement text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    EXECUTE statement;
    RETURN NULL;
EXCEPTION WHEN invalid_parameter_value THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN hint;
END
$$;

-- The tables

-- A column runs from 8 to 17 streams; in Table 9, over clusters of 1, 2, 4, 8 and 64 disks.
CREATE TEMP TABLE memory_columns (
    number int, technique text, regions int, page_size int, megabytes numeric[]);
INSERT INTO memory_columns VALUES
    (3, 'rebeca', 2, NULL, '{0.79, 1.10, 1.52, 2.11, 2.96, 4.27, 6.47, 10.81, 22.85, 196.70}'),
    (3, 'rebeca', 4, NULL, '{0.56, 0.78, 1.07, 1.49, 2.10, 3.04, 4.60, 7.70, 16.27, 140.08}'),
    (3, 'rebeca', 8, NULL, '{0.44, 0.62, 0.85, 1.19, 1.67, 2.41, 3.67, 6.13, 12.97, 111.86}'),
    (3, 'oreo', 2, NULL, '{0.81, 1.12, 1.55, 2.15, 3.02, 4.34, 6.57, 10.97, 23.16, 199.20}'),
    (3, 'oreo', 4, NULL, '{0.57, 0.79, 1.09, 1.52, 2.13, 3.07, 4.65, 7.77, 16.42, 141.30}'),
    (3, 'oreo', 8, NULL, '{0.44, 0.62, 0.86, 1.20, 1.68, 2.43, 3.69, 6.17, 13.05, 112.40}'),
    (4, 'gss', 1, NULL, '{0.71, 1.00, 1.30, 1.83, 2.45, 3.57, 5.22, 8.64, 18.05, 154.87}'),
    (4, 'oreo', 2, NULL, '{0.81, 1.12, 1.55, 2.15, 3.02, 4.34, 6.57, 10.97, 23.16, 199.20}'),
    (4, 'oreo', 4, NULL, '{0.57, 0.79, 1.09, 1.52, 2.13, 3.07, 4.65, 7.77, 16.42, 141.30}'),
    (4, 'oreo', 8, NULL, '{0.44, 0.62, 0.86, 1.20, 1.68, 2.43, 3.69, 6.17, 13.05, 112.40}'),
    (5, 'gss', 1, NULL, '{0.71, 1.00, 1.30, 1.83, 2.45, 3.57, 5.22, 8.64, 18.05, 154.87}'),
    (5, 'oreo_gss', 2, NULL, '{0.67, 0.88, 1.24, 1.66, 2.24, 3.31, 4.84, 7.85, 16.30, 141.92}'),
    (5, 'oreo_gss', 4, NULL, '{0.51, 0.71, 0.97, 1.35, 1.85, 2.70, 4.00, 6.55, 13.85, 118.55}'),
    (5, 'oreo_gss', 8, NULL, '{0.44, 0.61, 0.83, 1.16, 1.60, 2.32, 3.47, 5.83, 12.17, 105.33}'),
    (6, 'oreo_gss', 1, NULL, '{0.71, 1.00, 1.30, 1.83, 2.45, 3.57, 5.22, 8.64, 18.05, 154.86}'),
    (6, 'oreo_gss', 2, NULL, '{0.67, 0.88, 1.24, 1.66, 2.24, 3.31, 4.84, 7.85, 16.30, 141.92}'),
    (6, 'oreo_gss', 4, NULL, '{0.51, 0.71, 0.97, 1.35, 1.85, 2.70, 4.00, 6.55, 13.85, 118.55}'),
    (6, 'oreo_gss', 1, 512, '{0.47, 0.62, 0.81, 1.07, 1.44, 1.97, 2.87, 4.59, 9.28, 76.64}'),
    (6, 'oreo_gss', 2, 512, '{0.40, 0.52, 0.70, 0.93, 1.25, 1.73, 2.54, 4.09, 8.35, 69.49}'),
    (6, 'oreo_gss', 4, 512, '{0.30, 0.41, 0.55, 0.74, 1.01, 1.41, 2.09, 3.39, 7.00, 58.84}'),
    (7, 'oreo_gss', 2, 512, '{0.40, 0.52, 0.70, 0.93, 1.25, 1.73, 2.54, 4.09, 8.35, 69.49}'),
    (7, 'oreo_gss', 2, 4096, '{0.41, 0.54, 0.70, 0.94, 1.27, 1.76, 2.55, 4.10, 8.37, 69.53}'),
    (7, 'oreo_gss', 2, 32768, '{0.41, 0.55, 0.74, 0.97, 1.30, 1.80, 2.62, 4.23, 8.56, 69.61}'),
    (8, 'gss', 1, NULL, '{0.32, 0.41, 0.55, 0.71, 0.95, 1.31, 1.90, 3.05, 6.22, 51.71}'),
    (8, 'oreo_gss', 2, NULL, '{0.33, 0.42, 0.55, 0.72, 0.96, 1.32, 1.91, 3.08, 6.18, 52.18}'),
    (8, 'oreo_gss', 4, NULL, '{0.20, 0.26, 0.34, 0.46, 0.60, 0.84, 1.20, 1.98, 3.95, 33.67}'),
    (9, 'gss', 1, NULL, '{154.87, 518.92, 1807.16, 39800.34, 5771025.00}'),
    (9, 'oreo_gss', 2, NULL, '{141.92, 471.72, 1675.10, 37453.60, 5625224.04}'),
    (9, 'oreo_gss', 4, NULL, '{118.55, 418.77, 1540.03, 35322.21, 5512503.79}'),
    (9, 'oreo_gss', 8, NULL, '{105.33, 386.35, 1450.79, 33881.92, 5433849.06}');

SELECT is(string_agg(format('%s streams: %s MB', streams, round(found, 2)), ', ')
              FILTER (WHERE abs(found - printed) > greatest(printed / 100, leeway)),
          NULL,
          format('Table %s: memory of %s with %s regions%s', number, technique, regions,
                 ' and pages of ' || page_size))
FROM memory_columns, unnest(megabytes) WITH ORDINALITY AS cell (printed, line),
     LATERAL (SELECT CASE number WHEN 9 THEN (ARRAY[17, 34, 68, 137, 1097])[line]
                                 ELSE 7 + line::int END,
                     CASE number WHEN 9 THEN (ARRAY[1, 2, 4, 8, 64])[line] ELSE 1 END,
                     CASE number WHEN 7 THEN 0.05 ELSE 0.02 END) AS s (streams, disks, leeway),
     LATERAL (SELECT memory / 1048576.0
              FROM reel.disk_needs(technique, streams, pg_temp.mpeg2(),
                                   pg_temp.disk(disks, number <> 8), regions,
                                   page_size => page_size)) AS n (found)
GROUP BY number, technique, regions, page_size ORDER BY number, technique, regions, page_size;

-- The paper has 1.14 for the second figure of the second line, which is a misprint.
SELECT cmp_ok(max(abs(pg_temp.seconds(startup_latency) - printed) - printed / 1000), '<=', 0.03,
              format('Table 3: latency of %s with %s regions', technique, regions))
FROM (VALUES
    ('rebeca', 2, '{0.35, 0.44, 0.55, 0.70, 0.91, 1.22, 1.73, 2.70, 5.38, 43.71}'),
    ('rebeca', 4, '{1.11, 1.40, 1.76, 2.24, 2.91, 3.90, 5.52, 8.66, 17.23, 140.08}'),
    ('rebeca', 8, '{1.66, 2.09, 2.64, 3.37, 4.37, 5.86, 8.31, 13.03, 25.95, 211.11}'),
    ('oreo', 2, '{0.34, 0.43, 0.55, 0.70, 0.91, 1.22, 1.73, 2.72, 5.43, 44.24}'),
    ('oreo', 4, '{0.62, 0.78, 0.99, 1.26, 1.63, 2.19, 3.10, 4.85, 9.65, 78.50}'),
    ('oreo', 8, '{0.88, 1.11, 1.40, 1.79, 2.33, 3.13, 4.43, 6.94, 13.81, 112.40}')
    ) AS c (technique, regions, seconds),
    unnest(seconds::numeric[]) WITH ORDINALITY AS cell (printed, line),
    reel.disk_needs(technique, 7 + line::int, pg_temp.mpeg2(), pg_temp.disk(), regions)
GROUP BY technique, regions ORDER BY technique, regions;

-- The equations

SELECT results_eq(
    $$SELECT round(block_size / 1048576.0, 2), groups, memory / block_size, startup_latency = round
      FROM reel.disk_needs('simple', 15, 4 << 20, (68 << 20, '17 ms', '0'))$$,
    'VALUES (1.08, 15, 16::bigint, true)', 'the example of section 2.1 has blocks of 1.08 MB');

SELECT is((reel.disk_needs('gss', 12, pg_temp.mpeg2(), pg_temp.disk(), groups => 12)).block_size,
          (reel.disk_needs('simple', 12, pg_temp.mpeg2(), pg_temp.disk())).block_size,
          'with a group for each stream, GSS is the simple technique');

SELECT is(round(pg_temp.seconds(startup_latency) / pg_temp.seconds(round), 4), 1.25,
          'a stream in one of four groups starts within a round and a quarter')
FROM reel.disk_needs('gss', 12, pg_temp.mpeg2(), pg_temp.disk(), groups => 4);

SELECT is(block_size, 512::bigint, 'a disk that never seeks reads single sectors')
FROM reel.disk_needs('gss', 10, 1000000, (1000000000, '0', '0'));

-- The planner, against a search of all that reel.disk_needs gives

CREATE TEMP TABLE choices AS
SELECT regions, n.*
FROM generate_series(1, 256) AS regions, generate_series(1, 14) AS g,
     reel.disk_needs('oreo_gss', 14, pg_temp.mpeg2(), pg_temp.disk(), regions, g) AS n;

SELECT is((p.regions, p.groups, p.block_size, p.round, p.memory, p.startup_latency)::text,
          (SELECT (regions, groups, block_size, round, memory, startup_latency)::text FROM choices
           WHERE startup_latency <= goal ORDER BY memory, startup_latency LIMIT 1),
          format('the plan for a latency of %s needs least memory', goal))
FROM unnest('{1 s, 2 s, 5 s, 1 min}'::interval[]) AS goal,
     reel.plan_disk(14, pg_temp.mpeg2(), pg_temp.disk(), goal) AS p;

SELECT is(p.startup_latency, (SELECT min(startup_latency) FROM choices WHERE memory <= goal),
          format('the plan for %s bytes alone is the quickest', goal))
FROM unnest('{3500000, 5000000, 9000000}'::bigint[]) AS goal,
     reel.plan_disk(14, pg_temp.mpeg2(), pg_temp.disk(), memory => goal) AS p;

SELECT results_eq(
    $$SELECT reel.most_streams(pg_temp.mpeg2(), pg_temp.disk(), '2 s', 5 << 20, technique)
      FROM unnest('{gss, oreo_gss}'::text[]) AS technique$$,
    ARRAY[13, 14], 'in 5 MB, GSS carries 13 streams and OREO+GSS 14, as in section 5');

SELECT is(reel.most_streams(pg_temp.mpeg2(), pg_temp.disk()), 17,
          'with no goals, the transfer rate is the limit');
SELECT is(reel.most_streams(pg_temp.mpeg2(), pg_temp.disk(), memory => 100), 0,
          'too little memory carries no stream');

-- Mixes

SELECT is(reel.plan_disk(ARRAY[(9, 4194304), (0, 1), (5, 4194304)]::reel.stream_class[],
                         pg_temp.disk(), '2 s'),
          reel.plan_disk(14, pg_temp.mpeg2(), pg_temp.disk(), '2 s'),
          'classes of one rate are one class');

-- Seeks take 15 x 10 ms and transfers half of the time, so a round lasts 0.3 s.
SELECT results_eq(
    $$SELECT round, block_size, memory
      FROM reel.plan_disk(ARRAY[(10, 1024000), (5, 6144000)]::reel.stream_class[],
                          (81920000, '7 ms', '2.999 ms'), technique => 'simple')$$,
    $$VALUES (interval '0.3 s', 230400::bigint, (10 * 38400 + 6 * 230400)::bigint)$$,
    'each class reads a round of its own rate, and the spare block is the largest');

SELECT ok(bool_and(12 * 0.017 + 8 * page_size * (7 * ceil(seconds * 300000 / 8 / page_size)
                                                 + 5 * ceil(seconds * 9000000 / 8 / page_size))
                                / (pg_temp.disk()).transfer_rate <= seconds),
          'the reads of a mix fit its round, however they are rounded to pages')
FROM generate_series(4096, 262144, 4096) AS page_size,
     reel.plan_disk(ARRAY[(7, 300000), (5, 9000000)]::reel.stream_class[], pg_temp.disk(),
                    technique => 'simple', page_size => page_size) AS p,
     LATERAL (SELECT pg_temp.seconds(p.round) - 0.000001) AS r (seconds);

-- 8 of 8 Mb/s and 15 of 2 Mb/s take 94 Mb/s, and one more takes 96.
SELECT is(reel.most_streams(ARRAY[(2, 2000000), (1, 8000000)]::reel.stream_class[],
                            (95000000, '10 ms', '5 ms')),
          23, 'a mix grows in its proportions');

-- Refusals

SELECT is(pg_temp.hint_of($$SELECT reel.disk_needs('gss', 40, pg_temp.mpeg2(), pg_temp.disk())$$),
          'Give at most 17 streams, or lower rates.', 'too many streams are told the most');
SELECT is(pg_temp.hint_of($$SELECT reel.plan_disk(10, 1000000, (10000000, '1 ms', '1 ms'))$$),
          'Give at most 9 streams, or lower rates.', 'so are streams that just fill the disk');
SELECT is(pg_temp.hint_of($$SELECT reel.plan_disk(1, 9223372036854775807, pg_temp.disk())$$),
          'Give a lower rate, or a faster disk.', 'one stream may be too fast');

SELECT is(
    pg_temp.hint_of($$SELECT reel.plan_disk(14, pg_temp.mpeg2(), pg_temp.disk(), '1 s', 5 << 20)$$),
    format('Give %s bytes of memory, or a latency of %s s, or at most 13 streams.',
           min(memory) FILTER (WHERE startup_latency <= '1 s'),
           ceil(1000 * pg_temp.seconds(min(startup_latency) FILTER (WHERE memory <= 5 << 20)))
               * 0.001),
    'goals that clash are told the nearest value of each')
FROM choices;

SELECT is(
    pg_temp.hint_of($$SELECT reel.plan_disk(14, pg_temp.mpeg2(), pg_temp.disk(), '0', 0)$$),
    format('Give a latency of %s s with %s bytes of memory.',
           ceil(1000 * pg_temp.seconds(startup_latency)) * 0.001, memory),
    'goals that are both out of reach are told a pair that works')
FROM choices ORDER BY startup_latency, memory LIMIT 1;

SELECT isnt(pg_temp.hint_of('SELECT reel.' || replace(call, 'DISK', 'pg_temp.disk()')), NULL,
            call || ' is refused with a hint')
FROM (VALUES ($$disk_needs('scan', 5, 1000, DISK)$$),
             ($$disk_needs('gss', 0, 1000, DISK)$$),
             ($$disk_needs('gss', 5, 0, DISK)$$),
             ($$disk_needs('gss', 5, 1000, DISK, regions => 2)$$),
             ($$disk_needs('oreo', 5, 1000, DISK, regions => 0)$$),
             ($$disk_needs('oreo', 5, 1000, DISK, groups => 2)$$),
             ($$disk_needs('gss', 5, 1000, DISK, groups => 6)$$),
             ($$disk_needs('gss', 5, 1000, DISK, page_size => 0)$$),
             ($$disk_needs('gss', 1, 1::bigint << 62, (3::bigint << 61, '1 day', '1 day'))$$),
             ($$plan_disk(-1, 1000, DISK)$$),
             ($$plan_disk(2147483647, 1, DISK)$$),
             ($$plan_disk('{}'::reel.stream_class[], DISK)$$),
             ($$plan_disk(5, 1000, DISK, '-1 s')$$),
             ($$most_streams(1000, DISK, memory => -1)$$)) AS c (call);

SELECT throws_ok('SELECT reel.' || replace(call, 'DISK', 'pg_temp.disk()'), '22004', NULL,
                 call || ' is refused for its null')
FROM (VALUES ($$disk_needs(NULL, 5, 1000, DISK)$$),
             ($$disk_needs('gss', 5, NULL, DISK)$$),
             ($$disk_needs('gss', 5, 1000, NULL)$$),
             ($$plan_disk(NULL::int, 1000, DISK)$$),
             ($$plan_disk('{NULL}'::reel.stream_class[], DISK)$$)) AS c (call);

SELECT throws_ok(
    $$SELECT reel.plan_disk(array_agg((1, rate)::reel.stream_class), pg_temp.disk())
      FROM generate_series(1, 33) AS rate$$,
    '54000', NULL, 'a mix has a limited number of classes');

SELECT finish();
ROLLBACK;
