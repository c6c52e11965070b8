-- Showings under a calendar keep their local times, and the ledger's envelope covers them.
BEGIN;
SELECT no_plan();

CREATE FUNCTION terms(period interval, daily_start time, daily_end time, weekdays int[] DEFAULT NULL,
                      zone text DEFAULT 'Europe/Berlin')
    RETURNS reel.terms LANGUAGE sql
    RETURN (1, period, '0', NULL, NULL, weekdays, daily_start, daily_end, zone, false, NULL)::reel.terms;

CREATE FUNCTION starts(terms reel.terms, first_day date, last_day date) RETURNS SETOF timestamptz
    LANGUAGE sql AS $$
    SELECT to_timestamp(run.first_start) + n * terms.period
    FROM generate_series(0, last_day - first_day) AS days,
         reel.runs_on_day(terms, first_day + days) AS run, generate_series(0, run.runs - 1) AS n
    ORDER BY 1
$$;

CREATE FUNCTION local_starts(terms reel.terms, first_day date, last_day date) RETURNS text
    LANGUAGE sql AS $$
    SELECT string_agg(to_char(start, 'DD HH24:MI TZ'), ', ') FROM starts(terms, first_day, last_day) AS start
$$;

SET LOCAL TimeZone = 'Europe/Berlin';

-- In Berlin, 02:00 became 03:00 on 30 March 2031, and 03:00 became 02:00 on 26 October.
SELECT is(local_starts(terms('1 day', '20:15', NULL), '2031-03-29', '2031-03-31'),
          '29 20:15 CET, 30 20:15 CEST, 31 20:15 CEST', 'a daily showing keeps its time in spring');
SELECT is(local_starts(terms('1 day', '20:15', NULL), '2031-10-25', '2031-10-27'),
          '25 20:15 CEST, 26 20:15 CET, 27 20:15 CET', 'and in autumn');
SELECT is(local_starts(terms('1 day', '02:30', NULL), '2031-03-29', '2031-03-31'),
          '29 02:30 CET, 30 03:30 CEST, 31 02:30 CEST', 'a time that is skipped is not lost');
SELECT is(local_starts(terms('1 day', '02:30', NULL), '2031-10-25', '2031-10-27'),
          '25 02:30 CEST, 26 02:30 CET, 27 02:30 CET', 'a time that comes twice is not doubled');
SELECT is(local_starts(terms('2 h', '00:00', '07:00'), '2031-03-30', '2031-03-30'),
          '30 00:00 CET, 30 03:00 CEST, 30 04:00 CEST, 30 06:00 CEST',
          'showings after the change are at their usual local times');
SELECT is(local_starts(terms('30 min', '01:30', '03:30'), '2031-10-26', '2031-10-26'),
          '26 01:30 CEST, 26 02:00 CEST, 26 02:30 CEST, 26 02:00 CET, 26 02:30 CET, 26 03:00 CET',
          'a short period leaves no dead hour in autumn');
SELECT is(local_starts(terms('4 h', '18:00', '06:00', '{5}'), '2031-01-06', '2031-01-12'),
          '10 18:00 CET, 10 22:00 CET, 11 02:00 CET', 'hours past midnight belong to the day they open on');

-- Every read of every showing around each change, against the envelope in that round.
INSERT INTO reel.disk_arrays (name) VALUES ('main');
INSERT INTO reel.volumes
SELECT n, 'main', n, n::text, gen_random_uuid(), 1000000, (8000000000, '0', '1 ms')::reel.disk_model
FROM generate_series(1, 7) AS n;

CREATE FUNCTION uncovered_reads(terms reel.terms, disks int, day date) RETURNS bigint
    LANGUAGE plpgsql AS $$
DECLARE
    p reel.placement_facts;
    envelope reel.demand[];
BEGIN
    SELECT 'coarse', ARRAY(SELECT generate_series(1, disks)), 1500, 1, 1500, 0, 1, false, 1, 1500, 1
    INTO p.layout, p.volumes, p.columns, p.stride, p.unit_count, p.largest_read, p.unit_memory,
         p.breaks_rotation, p.peak_rate, p.rounds, p.cluster_size;
    envelope := ARRAY(SELECT d FROM reel.calendar_demands(p, terms, reel.round_at('2031-01-01')) AS d);
    RETURN (
        SELECT count(*) FILTER (WHERE reads * 1000000 > reel.peak_total_load(envelope, ARRAY[disk], round, round + 1))
               - (count(*) = 0)::int
        FROM (SELECT extract(epoch FROM start)::bigint - 1 + unit AS round, unit % disks + 1 AS disk,
                     count(*) AS reads
              FROM starts(terms, day - 1, day) AS start, generate_series(0, 1499) AS unit
              GROUP BY 1, 2 HAVING (extract(epoch FROM start)::bigint - 1 + unit) % 37 = 0) AS rounds);
END
$$;

SELECT is(uncovered_reads(t, disks, day), 0::bigint,
          format('the envelope covers every %s from %s on %s disks around %s', t.period, t.daily_start, disks, day))
FROM unnest(ARRAY[terms('10 min', '00:30', '04:00'), terms('1262 s', '22:00', '05:00', '{6,7}'),
                  terms('1 day', '02:30', NULL), terms('45 min', NULL, NULL, '{1,2,3,4,5,6,7}')]) AS t,
     unnest('{4,7}'::int[]) AS disks, unnest('{2031-03-30,2031-10-26}'::date[]) AS day;

SELECT * FROM finish();
ROLLBACK;
