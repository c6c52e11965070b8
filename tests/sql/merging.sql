BEGIN;
SELECT no_plan();

CREATE FUNCTION pg_temp.poisson(mean_minutes float8, count int DEFAULT 5000) RETURNS interval[]
BEGIN ATOMIC
    SELECT setseed(0.1995);
    SELECT ARRAY(SELECT sum(-ln(1 - random())) OVER (ORDER BY n) * mean_minutes * interval '1 min'
                 FROM generate_series(1, count) AS n);
END;

CREATE FUNCTION pg_temp.near(got float8, expected float8, tolerance float8, description text)
RETURNS text
RETURN cmp_ok(abs(got - expected), '<=', tolerance, format('%s: %s', description, expected));

-- The formulas, against what the paper prints

SELECT pg_temp.near(100 * saved, printed, 0.005, 'the odd-even formula')
FROM (VALUES ('30 s'::interval, NULL::interval, 47.92), ('10 min', NULL, 20.92),
             ('30 s', '5 min', 31.10)) AS paper (gap, merge_limit, printed),
     reel.expected_sharing(gap, '2 h', 'odd_even', merge_limit => merge_limit);

SELECT pg_temp.near(100 * saved, printed, tolerance, 'the greedy formula')
FROM (VALUES ('30 s'::interval, 81, 1),
             ('10 min', 20.92, 0.005)) AS paper (gap, printed, tolerance),
     reel.expected_sharing(gap, '2 h', 'greedy');

-- 25 streams start in a window of 12.03 minutes. They read 120 + 300 * 4.9875 minutes between them.
SELECT pg_temp.near(saved, 1 - (120 + 300 * 4.9875) / (25 * 120), 1e-6, 'the simple formula')
FROM reel.expected_sharing('30 s', '2 h', 'simple');

SELECT results_eq($$SELECT * FROM reel.expected_sharing('4 min', '2 h', 'none', '4 min')$$,
                  'VALUES (0.5::float8, 15::float8)', 'batching starts a stream in 8 minutes');
SELECT is(saved, 0.75::float8, 'streams that start too far apart do not merge')
FROM reel.expected_sharing('5 min', '2 h', 'greedy', '15 min');

SELECT results_eq($$SELECT * FROM reel.batching_by_size('4 min', 3)$$,
                  $$VALUES (2::float8, interval '4 min')$$, 'batching by size');
SELECT results_eq($$SELECT * FROM reel.batching_by_timeout('4 min', '4 min')$$,
                  $$VALUES (1::float8, interval '3 min')$$, 'batching by timeout');

SELECT is(reel.catch_up_window('105 min'), '10 min', 'the first window');
SELECT is(reel.catch_up_window('2 h', '9 min', '30 min'), '2 min', 'a later one, within a limit');
SELECT is(reel.catch_up_window('2 h', '1 h', '30 min'), '0', 'there is none past the limit');

-- The simulator

SELECT pg_temp.near(100 * reel.simulate_sharing(pg_temp.poisson(gap), '2 h', 'odd_even'),
                    expected, 2, 'odd-even, simulated')
FROM (VALUES (0.5, 47.9), (2, 41.7), (4, 35.0), (10, 24.6)) AS independent (gap, expected);

SELECT pg_temp.near(100 * saved, 38, 2, 'odd-even within 5 minutes')
FROM reel.simulate_sharing(pg_temp.poisson(0.5), '2 h', 'odd_even', merge_limit => '5 min');

SELECT pg_temp.near(saved, 2 / 3.0, 0.01, 'a timeout of twice the gap makes batches of three')
FROM reel.simulate_sharing(pg_temp.poisson(2), '2 h', 'none', '4 min');

SELECT pg_temp.near(saved, 0.6, 1e-9, 'the last batch starts although it is not full')
FROM reel.simulate_sharing('{0, 1 h, 2 h, 3 h, 4 h}', '1 min', 'none', batch_size => 3);

SELECT pg_temp.near(reel.simulate_sharing('{1 min, 0}', '2 h', policy), (120 - 9.975) / 240, 1e-6,
                    policy || ' sorts two arrivals a minute apart, and merges them')
FROM unnest('{odd_even, simple, greedy, auto}'::text[]) AS policy;

SELECT is(reel.simulate_sharing('{5 s, 5 s, 5 s, 5 s}', '2 h', policy), 0.75::float8,
          policy || ' serves simultaneous arrivals from one stream')
FROM unnest('{odd_even, simple, greedy, auto}'::text[]) AS policy;

SELECT is(reel.simulate_sharing('{0, 0}', '2 h', 'none'), 0::float8, 'none shares nothing');
SELECT is(reel.simulate_sharing('{}', '2 h', 'auto'), 0::float8, 'no arrivals save nothing');
SELECT is(reel.simulate_sharing('{0, 1 s}', '2 h', 'auto', merge_limit => '0'), 0::float8,
          'nor does a limit of zero');
SELECT is(reel.simulate_sharing('{0, 13 min}', '2 h', 'auto', merge_limit => '5 h'), 0::float8,
          'a limit past the end is the end');

-- Bad input

CREATE FUNCTION pg_temp.complaint(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    detail text;
    hint text;
BEGIN
    EXECUTE 'SELECT reel.' || call;
    RETURN NULL;
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL, hint = PG_EXCEPTION_HINT;
    RETURN concat_ws(' ', SQLSTATE, SQLERRM, detail, hint);
END
$$;

SELECT matches(pg_temp.complaint(call), expected, call) FROM (VALUES
    ($$simulate_sharing('{0}', '2 h', 'best')$$, '^22023.*none.*odd_even.*simple.*greedy.*auto'),
    ($$simulate_sharing('{0}', '2 h', NULL)$$, '^22004 policy'),
    ($$simulate_sharing(NULL, '2 h', 'auto')$$, '^22004 arrivals'),
    ($$simulate_sharing('{0, NULL}', '2 h', 'auto')$$, '^22004 arrivals'),
    ($$simulate_sharing('{-1 s}', '2 h', 'auto')$$, '^22023 an arrival'),
    ($$simulate_sharing('{0}', '0', 'auto')$$, '^22023 length'),
    ($$simulate_sharing('{0}', '200 days', 'auto')$$, '^22023 length'),
    ($$simulate_sharing('{0}', '2 h', 'auto', '-1 s')$$, '^22023 batch_delay'),
    ($$simulate_sharing('{0}', '2 h', 'auto', '0', '-1 s')$$, '^22023 merge_limit'),
    ($$simulate_sharing('{0}', '2 h', 'auto', batch_size => 0)$$, '^22023 batch_size'),
    ($$expected_sharing('1 min', '2 h', 'best')$$, '^22023.*none.*odd_even.*simple.*greedy'),
    ($$expected_sharing('1 min', '2 h', 'auto')$$, '^0A000.*simulate_sharing'),
    ($$expected_sharing('0', '2 h', 'greedy')$$, '^22023 mean_gap'),
    ($$batching_by_size('1 min', 0)$$, '^22023 batch_size'),
    ($$batching_by_timeout('1 min', NULL)$$, '^22004 batch_delay')) AS bad (call, expected);

SELECT * FROM finish();
ROLLBACK;
