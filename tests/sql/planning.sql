BEGIN;
SELECT no_plan();

-- The paper's disk: reads may fill 952 ms of a round, and each pays 9.3 ms.
CREATE FUNCTION pg_temp.disk() RETURNS reel.disk_model
RETURN (80000000, '24 ms', '9.3 ms')::reel.disk_model;

CREATE FUNCTION pg_temp.alike(count int, length interval, rate bigint, period interval)
RETURNS reel.offer[]
RETURN ARRAY(SELECT (id, length, rate, period)::reel.offer FROM generate_series(1, count) AS id);

-- Packing

SELECT results_eq(
    $$SELECT disk, count(*)::int
      FROM reel.pack_clips(pg_temp.alike(100, '1 h', 1500000, '1 h'), 2, pg_temp.disk())
      GROUP BY disk ORDER BY disk$$,
    'VALUES (0, 33), (1, 33)',
    'a disk takes as many reads of 28.05 ms as fit in 952 ms');

SELECT is(count(*)::int, 10, 'a disk of 4 GB takes five clips of 675 MB')
FROM reel.pack_clips(pg_temp.alike(100, '1 h', 1500000, '1 h'), 2, pg_temp.disk(), 4000000000);

SELECT is(count(*)::int, 41, 'a round of 2 s takes as many reads of 46.8 ms as fit in 1952 ms')
FROM reel.pack_clips(pg_temp.alike(100, '1 h', 1500000, '1 h'), 1, pg_temp.disk(), round => '2 s');

-- Trees

SELECT results_eq(
    $$SELECT id::int, slot, path
      FROM reel.build_tree(ARRAY[(1, 2, 3, 1, 1), (2, 12, 2, 1, 1), (3, 30, 1, 1, 1)]::reel.task[])$$,
    $$VALUES (1, 0, '{0}'::int[]), (2, 1, '{1,0,0}'), (3, 3, '{1,1,0}')$$,
    'Example 2 gives slots and paths');

SELECT results_eq(
    $$SELECT slot FROM reel.build_tree(
          ARRAY[(1, 12, 3, 2, 1), (2, 18, 2, 1, 1), (3, 10, 1, 3, 1)]::reel.task[], spacing => 2)$$,
    ARRAY[0, 4, 1], 'Example 4 places its subtasks two slots apart');

SELECT results_eq(
    $$SELECT slot FROM reel.build_tree(
          ARRAY[(1, 5, 3, 2, 1), (2, 5, 2, 2, 1), (3, 5, 1, 2, 1)]::reel.task[], spacing => 2)$$,
    ARRAY[0, 1], 'a period need not be a multiple of the spacing');

SELECT is(count(*)::int, 20, 'twenty tasks of size 0.05 share a slot')
FROM reel.build_tree(ARRAY(SELECT (id, 1, 1, 1, 0.05)::reel.task FROM generate_series(1, 30) AS id));

-- Plans

CREATE TEMP TABLE offers AS
SELECT id, 1 + id * 7 % 23 AS length, 1000000 * (4 + id % 9)::bigint AS rate,
       (ARRAY[4, 6, 10, 12, 15, 20])[1 + id % 6] AS period
FROM generate_series(1, 80) AS id;

CREATE TEMP TABLE plans AS
SELECT layout, method, plan.*
FROM unnest('{clustered,fine,coarse}'::text[]) AS layout,
     unnest('{paper,best}'::text[]) AS method,
     reel.plan_programs(
         ARRAY(SELECT (id, length * interval '1 s', rate, period * interval '1 s')::reel.offer
               FROM offers),
         4, pg_temp.disk(), layout, method) AS plan;

SELECT cmp_ok(max(busy_ms), '<=', 952.0, format('%s, %s: no round overruns', layout, method))
FROM (
    SELECT layout, method,
           sum(9.3 + ceil(length::numeric / period) * rate / 80000
                     / CASE layout WHEN 'fine' THEN 4 ELSE 1 END) AS busy_ms
    FROM plans
    JOIN offers USING (id),
         generate_series(0, least(length, period) - 1) AS col,
         generate_series(first_round, 59, period) AS start,
         generate_series(0, 3) AS reader
    WHERE CASE layout WHEN 'clustered' THEN reader = disk
                      WHEN 'coarse' THEN reader = (disk + col) % 4
                      ELSE true END
    GROUP BY layout, method, reader, (start + col) % 60) AS rounds
GROUP BY layout, method;

SELECT cmp_ok(sum(value) FILTER (WHERE method = 'best'), '>',
              sum(value) FILTER (WHERE method = 'paper'), format('%s: best beats paper', layout))
FROM plans JOIN offers USING (id), LATERAL (SELECT ceil(length::numeric / period) * rate) AS v (value)
GROUP BY layout;

SELECT set_eq(
    $$SELECT id, disk
      FROM reel.plan_programs(pg_temp.alike(99, '2 h', 1500000, '1 h'), 3, pg_temp.disk(),
                              'clustered', 'paper')$$,
    $$SELECT * FROM reel.pack_clips(pg_temp.alike(99, '2 h', 1500000, '1 h'), 3, pg_temp.disk())$$,
    'for clips that are always on, the clustered plan is that of PACKCLIPS');

-- Three showings of each clip run at once, and each takes 18.75 ms to transfer.
SELECT is(
    (SELECT count(*)::int
     FROM reel.plan_programs(pg_temp.alike(50, '3 min', 1500000, '1 min'), 1, pg_temp.disk(),
                             arrangement => arrangement, memory => memory, network_rate => network)),
    expected, description)
FROM (VALUES ('matrix', NULL::bigint, NULL::bigint, 14, 'a matrix pays one latency'),
             ('conventional', NULL, NULL, 11, 'conventional placement pays three'),
             ('matrix', 5 * 3 * 375000, NULL, 5, 'a showing holds two units of memory'),
             ('matrix', NULL, 7 * 3 * 1500000, 7, 'a showing takes its rate of the network'))
     AS cases (arrangement, memory, network, expected, description);

SELECT is(
    (SELECT count(*)::int
     FROM reel.plan_programs(pg_temp.alike(200, '1 min', 1500000, '3 min'), 1, pg_temp.disk(),
                             'clustered', share_idle_rounds => share)),
    expected, format('share_idle_rounds => %s', share::text))
FROM (VALUES (true, 99), (false, 33)) AS cases (share, expected);

SELECT is(reel.disks_needed(pg_temp.alike(100, '1 h', 1500000, '1 h'), pg_temp.disk()), 4,
          '100 clips need four disks of 33');

SELECT is(
    reel.disks_needed(pg_temp.alike(100, '1 h', 1500000, '1 h'), pg_temp.disk(), 'clustered',
                      capacity => 4000000000),
    20, 'or twenty that store five');

-- Awkward input that still gets a plan

SELECT is_empty(query, 'nothing offered, nothing planned')
FROM unnest(ARRAY[$$SELECT reel.plan_programs('{}', 1, pg_temp.disk())$$,
                  $$SELECT reel.pack_clips('{}', 1, pg_temp.disk())$$,
                  $$SELECT reel.build_tree('{}')$$]) AS query;

CREATE TEMP VIEW ways AS
SELECT * FROM unnest('{clustered,fine,coarse}'::text[]) AS layout,
              unnest('{paper,best}'::text[]) AS method;

SELECT is(
    (SELECT count(*)::int FROM reel.plan_programs(
         ARRAY(SELECT (n, '1 min', 1500000, n * interval '1 s')::reel.offer
               FROM generate_series(100, 1000) AS n
               WHERE NOT EXISTS (SELECT FROM generate_series(2, 31) AS f WHERE n % f = 0)),
         1, pg_temp.disk(), layout, method)),
    33, format('%s, %s: prime periods all meet, so 33 fit', layout, method))
FROM ways;

SELECT is(
    ARRAY(SELECT id::int FROM reel.plan_programs(
              ARRAY[(1, '1 h', 1500000, '100000000 days 1 s'),
                    (2, '100000000 days', 1500000, '100000000 days'),
                    (3, '100000000 days', 1500000, '1 s'),
                    (4, '100000000 days', 9223372036854775807, '1 s'),
                    (5, '1 us', 1, '1 s')]::reel.offer[],
              7, pg_temp.disk(), layout, method)),
    '{1,2,5}', format('%s, %s: enormous numbers are planned or left out', layout, method))
FROM ways;

SELECT is(count(*)::int, 2, 'the largest period and subtask count fit a tree')
FROM reel.build_tree(
    ARRAY[(1, 2147483647, 1, 2147483646, 1), (2, 2147483647, 1, 1, 1)]::reel.task[]);

-- Errors

SELECT throws_ok(
    format('SELECT reel.plan_programs(%L, 1, pg_temp.disk())', offers), code, message, message)
FROM (VALUES
    (NULL, '22004', 'offers must not be null'),
    ('{NULL}', '22004', 'offers and their ids must not be null'),
    ('{"(,1h,1,1h)"}', '22004', 'offers and their ids must not be null'),
    ('{"(7,1h,,1h)"}', '22004', 'rate of offer 7 must not be null'),
    ('{"(7,1h,1,1h)","(7,1h,1,1h)"}', '22023', 'duplicate offer id 7'),
    ('{"(7,-1h,1,1h)"}', '22023', 'length of offer 7 must be above zero'),
    ('{"(7,1h,-1,1h)"}', '22023', 'rate of offer 7 must be above zero'),
    ('{"(7,1h,1,0s)"}', '22023', 'period of offer 7 must be above zero'),
    ('{"(7,1h,1,1mon)"}', '22023', 'period must not contain months or years'),
    ('{"(7,1h,1,2.5s)"}', '22023', 'period of offer 7 is not a multiple of the round'))
    AS cases (offers, code, message);

SELECT throws_ok(
    format($$SELECT reel.plan_programs('{"(7,1000000d,1,1h)"}', model => '(1,0,0)', %s)$$, arguments),
    code, message, message)
FROM (VALUES
    ('disks => 0', '22023', 'disks is out of range'),
    ('disks => 1025', '22023', 'disks is out of range'),
    ('disks => NULL', '22004', 'disks must not be null'),
    ($$disks => 1, layout => 'raid'$$, '22023', 'unknown layout "raid"'),
    ($$disks => 1, method => NULL$$, '22004', 'method must not be null'),
    ($$disks => 1, capacity => -1$$, '22023', 'capacity must not be negative'),
    ($$disks => 1, round => '0'$$, '22023', 'round must be above zero and at most one day'),
    ($$disks => 1, round => '1 us'$$, '54000', 'length of offer 7 is too long'))
    AS cases (arguments, code, message);

SELECT throws_ok(format('SELECT reel.build_tree(%L, 2)', tasks), code, message, message)
FROM (VALUES
    ('{"(7,0,1,1,1)"}', '22023', 'period of task 7 is out of range'),
    ('{"(7,4,NaN,1,1)"}', '22023', 'value of task 7 is out of range'),
    ('{"(7,4,1,-1,1)"}', '22023', 'subtasks of task 7 is out of range'),
    ('{"(7,4,1,1,1.5)"}', '22023', 'size of task 7 is out of range'),
    ('{"(7,2147483647,1,1000000,1)"}', '54000', 'too many tasks for one scheduling tree'))
    AS cases (tasks, code, message);

SELECT throws_ok(
    $$SELECT reel.disks_needed(pg_temp.alike(1, '1 h', 90000000, '1 h'), pg_temp.disk())$$,
    '53000', 'no number of disks carries all the offers', 'a clip faster than any disk');

CREATE FUNCTION pg_temp.hint_for(period interval) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    hint text;
BEGIN
    PERFORM reel.plan_programs(pg_temp.alike(1, '1 h', 1, period), 1, pg_temp.disk());
    RETURN NULL;
EXCEPTION WHEN invalid_parameter_value THEN
    GET STACKED DIAGNOSTICS hint = PG_EXCEPTION_HINT;
    RETURN hint;
END
$$;

SELECT is(pg_temp.hint_for('2.5 s'), 'The nearest periods that work are 00:00:02 and 00:00:03.',
          'a period between two rounds is told of both');
SELECT is(pg_temp.hint_for('0.5 s'), 'The nearest period that works is 00:00:01.',
          'a period under one round is not told of zero');

-- Left alone, this search takes many seconds. throws_ok() cannot catch a cancellation.
CREATE FUNCTION pg_temp.is_cancelled() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.disks_needed(
        ARRAY(SELECT (n, '10 min', 4000000, (1200 + n) * interval '1 s')::reel.offer
              FROM generate_series(1, 5000) AS n),
        pg_temp.disk());
    RETURN false;
EXCEPTION WHEN query_canceled THEN
    RETURN clock_timestamp() < statement_timestamp() + '10 s';
END
$$;

SET LOCAL statement_timeout = '200 ms';
SELECT pg_temp.is_cancelled() AS cancelled \gset
RESET statement_timeout;
SELECT ok(:'cancelled', 'planning obeys statement_timeout');

SELECT * FROM finish();
ROLLBACK;
