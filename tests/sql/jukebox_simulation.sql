BEGIN;
SELECT no_plan();

-- A request for one read. At 8,000,000 bits a second, a megabyte takes a second.
CREATE FUNCTION pg_temp.read(request int, medium int, megabytes int, arrives interval DEFAULT '0',
                             due interval DEFAULT '0', at int DEFAULT 0) RETURNS reel.media_read
RETURN (request, arrives, due, medium, at * 1000000::bigint, megabytes * 1000000::bigint);

CREATE FUNCTION pg_temp.seconds(span interval) RETURNS float8 RETURN extract(epoch FROM span);

-- On one such drive, with loads of 10 s and unloads of 5 s.
CREATE FUNCTION pg_temp.tasks(reads reel.media_read[], strategy text DEFAULT 'auto',
                              deadline interval DEFAULT NULL) RETURNS text
RETURN (SELECT string_agg(format('%s %s %s-%s', stage, medium, pg_temp.seconds(begins),
                                 pg_temp.seconds(ends))
                          || coalesce(' for ' || pg_temp.seconds(promised), ''), ', ')
        FROM reel.simulate_jukebox(reads, '{8000000}', '10 s', '5 s', strategy, deadline));

-- Schedules small enough to work out on paper

SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 7, 20)], strategy),
          'load 7 0-10, read 7 10-30 for 30, unload 7 30-35', strategy || ' reads one medium')
FROM unnest('{edf, estf, ldl, lstl, auto}'::text[]) AS strategy;

SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 20), pg_temp.read(2, 2, 20, '100 s')],
                        'aggressive'),
          'load 1 0-10, read 1 10-30 for 30, unload 1 100-105, load 2 105-115, '
          'read 2 115-135 for 135', 'a baseline unloads only when it needs the drive');

SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 20, due => '100 s')], 'conservative'),
          'load 1 70-80, read 1 80-100 for 0', 'the conservative strategy works late');
SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 20, due => '100 s')], 'ldl'),
          'load 1 0-10, read 1 10-30 for 0, unload 1 30-35', 'LDL plans late and works early');

SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 20, due => '100 s'), pg_temp.read(2, 2, 5)]),
          'load 2 0-10, read 2 10-15 for 15, unload 2 15-20, '
          'load 1 20-30, read 1 30-50 for 0, unload 1 50-55', 'a request overtakes one with slack');

SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 5), pg_temp.read(1, 1, 50, '0', '1 min', 5)]),
          'load 1 0-10, read 1 10-15 for 15, read 1 15-65 for 15, unload 1 65-70',
          'a request starts before all of it is staged');

SELECT is(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 20), pg_temp.read(2, 2, 20)], deadline => '64 s'),
          'load 1 0-10, read 1 10-30 for 30, unload 1 30-35', 'a rejected request has no rows');
SELECT matches(pg_temp.tasks(ARRAY[pg_temp.read(1, 1, 20), pg_temp.read(2, 2, 20)],
                             deadline => '65 s'), 'read 2 45-65 for 65', 'a deadline is just met');

SELECT is(drive, 1, 'the faster drive is chosen')
FROM reel.simulate_jukebox(ARRAY[pg_temp.read(1, 1, 20)], '{8000000, 16000000}', '1 s', '1 s')
WHERE stage = 'read';

SELECT is(pg_temp.tasks('{}'), NULL, 'no reads make no tasks');

-- The ready-made models, against the paper's figures

SELECT is(pg_temp.seconds(2 * avg(ends - begins)), 44::float8, 'a mean switch takes 44 s')
FROM reel.simulate_jukebox(ARRAY[pg_temp.read(1, 0, 1), pg_temp.read(2, 719, 1)], model => 'cd')
WHERE stage IN ('load', 'unload');

-- The first read only brings the head to the second.
SELECT cmp_ok(abs(1 / pg_temp.seconds(ends - begins) - printed), '<', 0.01::float8,
              format('%s reads %s MB a second at %s MB', model, printed, at))
FROM (VALUES ('cd', 0, 1.75), ('dvd', 0, 6.45), ('dvd', 4698, 19.53)) AS paper (model, at, printed),
     reel.simulate_jukebox(ARRAY[pg_temp.read(1, 0, 1, at => at),
                                 pg_temp.read(1, 0, 1, at => at + 1)], model => model)
WHERE start_byte = (at + 1) * 1000000::bigint;

SELECT is(string_agg(stage, ' '), 'load mount read eject unload', 'a tape is mounted and ejected')
FROM reel.simulate_jukebox(ARRAY[pg_temp.read(1, 0, 1)], model => 'lto9');

-- Random requests, judged by nothing but the rows that come back

SELECT setseed(0.2002);

CREATE TEMP TABLE asked AS
SELECT request, arrives, (unit - 1) * floor(random() * 200) * interval '1 s' AS due,
       floor(random() * 15)::int AS medium, (request * 3 + unit) * 30000000::bigint AS start_byte,
       (1 + random() * 29000000)::bigint AS size
FROM (SELECT request, floor(random() * 1500) * interval '1 s' AS arrives
      FROM generate_series(1, 80) AS request) AS requests,
     generate_series(1, 1 + request % 3) AS unit;

CREATE TEMP TABLE done AS
SELECT strategy, task.*
FROM unnest('{edf, estf, ldl, lstl, aggressive, conservative, auto}'::text[]) AS strategy,
     reel.simulate_jukebox(ARRAY(SELECT ROW(a.*)::reel.media_read FROM asked AS a),
                           '{8000000, 4000000, 16000000}', '11 s', '7 s', strategy, '2 min',
                           '20 s') WITH ORDINALITY AS task;

SELECT ok(count(DISTINCT request) BETWEEN 20 AND 79, strategy || ' confirms some and rejects some')
FROM done GROUP BY strategy;

SELECT is_empty($$
    SELECT FROM done AS a JOIN done AS b USING (strategy)
    WHERE a.ordinality < b.ordinality AND b.begins < a.ends
      AND (a.drive = b.drive OR a.robot = b.robot OR a.medium = b.medium)
$$, 'no robot, drive or medium is used twice at once');

SELECT is_empty($$
    SELECT FROM (SELECT *, lag(stage, 1, 'unload') OVER by_drive AS stage_before,
                        lag(medium) OVER by_drive AS medium_before,
                        lag(stage, 1, 'unload') OVER by_medium AS its_stage_before
                 FROM done
                 WINDOW by_drive AS (PARTITION BY strategy, drive ORDER BY ordinality),
                        by_medium AS (PARTITION BY strategy, medium ORDER BY ordinality)) AS t
    WHERE CASE stage WHEN 'load' THEN stage_before <> 'unload' OR its_stage_before <> 'unload'
                     ELSE stage_before = 'unload' OR medium <> medium_before END
$$, 'a medium goes from its shelf to an empty drive, and is read only there');

SELECT is_empty($$
    SELECT FROM done
    WHERE ends - begins <> CASE stage WHEN 'load' THEN '11 s' WHEN 'unload' THEN '7 s'
        ELSE ceil(size / ('{1, 0.5, 2}'::numeric[])[drive + 1]) * interval '1 us' END
$$, 'every task takes its time');

SELECT is_empty($$
    SELECT FROM (SELECT DISTINCT strategy, request, promised FROM done) AS confirmed
    JOIN asked AS a USING (request)
    WHERE promised NOT BETWEEN arrives AND arrives + '2 min' OR NOT EXISTS (
        SELECT FROM done AS d
        WHERE (d.strategy, d.request, d.medium, d.start_byte, d.size)
              = (confirmed.strategy, a.request, a.medium, a.start_byte, a.size)
          AND d.begins >= a.arrives AND d.ends <= confirmed.promised + a.due)
$$, 'every read of a confirmed request ends by the time it is due');

-- Bad input

SELECT throws_ok(format('SELECT reel.simulate_jukebox(%s)', arguments), state, NULL, description)
FROM (VALUES
    ($$NULL, model => 'cd'$$, '22004', 'no reads'),
    ($$'{NULL}', model => 'cd'$$, '22004', 'a null read'),
    ($$'{"(1,0,0,1,0,)"}', model => 'cd'$$, '22004', 'a null size'),
    ($$'{"(1,0,0,1,0,0)"}', model => 'cd'$$, '22023', 'a read of nothing'),
    ($$'{"(1,0,0,1,-1,1)"}', model => 'cd'$$, '22023', 'a read before the first byte'),
    ($$'{"(1,0,0,1,650000000,1)"}', model => 'cd'$$, '22023', 'a read past the last'),
    ($$'{"(1,0,0,720,0,1)"}', model => 'cd'$$, '22023', 'a medium with no shelf'),
    ($$'{"(1,-1,0,1,0,1)"}', model => 'cd'$$, '22023', 'an arrival before the beginning'),
    ($$'{"(1,0,-1,1,0,1)"}', model => 'cd'$$, '22023', 'a read due before its start'),
    ($$'{"(1,0,0,1,0,1)", "(1,1,0,2,0,1)"}', model => 'cd'$$, '22023', 'two arrivals of a request'),
    ($$'{"(1,0,0,1,0,9223372036854775807)"}', '{1}', '0', '0'$$, '54000', 'an endless read'),
    ($$array_fill(pg_temp.read(1, 1, 1), '{100001}'), model => 'cd'$$, '54000', 'too many reads'),
    ($$'{}'$$, '22023', 'no jukebox'),
    ($$'{}', '{1}', '0', '0', model => 'cd'$$, '22023', 'two jukeboxes'),
    ($$'{}', model => 'wurlitzer'$$, '42704', 'an unknown model'),
    ($$'{}', jukebox => 'wurlitzer'$$, '42704', 'an unknown jukebox'),
    ($$'{}', '{}', '0', '0'$$, '22023', 'no drives'),
    ($$'{}', array_fill(1, '{65}'), '0', '0'$$, '22023', 'too many drives'),
    ($$'{}', '{0}', '0', '0'$$, '22023', 'a rate of zero'),
    ($$'{}', '{NULL}', '0', '0'$$, '22004', 'a null rate'),
    ($$'{}', '{1}', '0'$$, '22004', 'no unload time'),
    ($$'{}', '{1}', '-1 s', '0'$$, '22023', 'a negative load time'),
    ($$'{}', model => 'cd', strategy => 'fifo'$$, '22023', 'an unknown strategy'),
    ($$'{}', model => 'cd', deadline => '-1 s'$$, '22023', 'a negative deadline')
) AS bad (arguments, state, description);

SELECT * FROM finish();
ROLLBACK;
