BEGIN;
SELECT no_plan();

-- Takes "arrives/length/rate", in minutes, and gives a + or a - for each arrival in order of id.
CREATE FUNCTION pg_temp.decide(policy text, capacity bigint, arrivals text) RETURNS text
RETURN (SELECT string_agg(CASE WHEN admitted THEN '+' ELSE '-' END, '' ORDER BY id)
        FROM reel.simulate_admission(ARRAY(
            SELECT (id, (f[1] || 'min')::interval, (f[2] || 'min')::interval,
                    f[3]::bigint)::reel.arrival
            FROM string_to_table(arrivals, ' ') WITH ORDINALITY AS a (fields, id),
                 string_to_array(fields, '/') AS f), capacity, policy));

CREATE TEMP TABLE policies AS
SELECT unnest('{wc, sbp, dbp, pbp_f1, pbp_f2, auto}'::text[]) AS policy;

-- The rules. Lengths of 10 and 40 make two partitions.

SELECT is(pg_temp.decide(policy, capacity, arrivals), expected, description)
FROM (VALUES
    ('wc', 4, '0/10/2 0/10/2 0/40/1', '++-', 'WC admits whatever fits'),
    ('wc', 4, '0/10/4 9.99/10/1 10/10/4', '+-+', 'a stream that ends makes room at that instant'),
    ('sbp', 4, '0/10/2 0/10/1 0/40/2', '+-+', 'SBP keeps short requests to their half'),
    ('sbp', 4, '0/40/2 0/40/1 0/10/2', '+-+', 'and long ones to theirs'),
    ('sbp', 4, '0/10/2 0/19.99/1 0/20/2 0/40/1', '+-+-', 'twice the shortest is in the next'),
    ('sbp', 6, '0/10/2 0/20/2 0/41/2 0/40/1', '+++-', 'over four times the shortest makes three'),
    ('sbp', 4, '0/10/3 0/40/3', '--', 'a rate above a partition is never admitted by SBP'),
    ('dbp', 4, '0/10/3 0/40/3', '-+', 'DBP admits it if the partitions below make up for it'),
    ('dbp', 4, '0/40/3 0/10/2 0/10/1', '+-+', 'DBP takes from its own partition first'),
    ('dbp', 4, '0/30/2 1/40/2 35/10/1 35/40/2 41/10/2', '++-++',
     'a request that was shifted down stays there until it ends'),
    ('pbp_f1', 8, '0/10/4 0/10/2 0/10/1 0/40/2', '++-+', 'f1 gives 3 requests in 4 six of eight'),
    ('pbp_f2', 7, '0/10/2 0/10/1 0/10/1 0/40/4', '++-+', 'f2 gives 30 minutes in 70 three of seven')
) AS cases (policy, capacity, arrivals, expected, description);

SELECT is(array_agg(DISTINCT pg_temp.decide(policy, capacity, arrivals)), ARRAY[expected],
          'under every policy, ' || description)
FROM policies, (VALUES
    (3, '0/10/1 0/10/2 0/10/1 10/10/3', '++-+', 'clips of one length have all the bandwidth'),
    (3, '0/10/3 5/20/1 10/20/3', '+-+', 'so have lengths within a factor of two'),
    (1, '5/10/1 0/10/1 -10/10/1', '-++', 'unsorted arrivals are taken in order of time'),
    (3, '0/10/4', '-', 'a rate above the capacity is rejected'),
    (0, '0/10/1 0/40/1', '--', 'no capacity admits nothing'),
    (9223372036854775807, '0/10/9223372036854775807 1/10/1', '+-', 'the largest rate fits')
) AS cases (capacity, arrivals, expected, description)
GROUP BY expected, description ORDER BY description;

SELECT results_eq(
    $$SELECT id::int, admitted FROM reel.simulate_admission(
          ARRAY[(9, '0', '1 h', 1), (2, '0', '1 h', 1)]::reel.arrival[], 1, 'wc')$$,
    'VALUES (2, true), (9, false)', 'simultaneous arrivals are taken in order of id');
SELECT results_eq(
    $$SELECT admitted FROM reel.simulate_admission(
          ARRAY[(2, '90 min', '1 h', 1), (1, '0', '1 h', 1)]::reel.arrival[], 1, 'wc',
          held => '{1 h, 2 h}')$$,
    ARRAY[true, false], 'a rate may be held for longer than its length');
SELECT is_empty($$SELECT reel.simulate_admission('{}', 1, policy) FROM policies$$,
                'no arrivals give no rows');

-- The workloads

CREATE TEMP TABLE workloads AS
SELECT 'bursts, ' || correlation AS name, seed,
       reel.bursty_arrivals(correlation => correlation, seed => seed) AS arrivals
FROM unnest('{positive, negative}'::text[]) AS correlation, generate_series(1, 10) AS seed
UNION ALL SELECT 'steady', 1, reel.poisson_arrivals(1.5, 'negative', seed => 1)
UNION ALL SELECT 'mixed', 1, reel.mixed_arrivals(0.05, seed => 1);

CREATE TEMP VIEW drawn AS SELECT name, a.* FROM workloads, unnest(arrivals) AS a WHERE seed = 1;

SELECT ok(abs(count(*) - 30000) < 600 AND max(arrives) < '20000 min'
          AND abs(stddev(gap) / avg(gap) - 1) < 0.03, 'Poisson gaps are exponential')
FROM (SELECT arrives, extract(epoch FROM arrives - lag(arrives) OVER (ORDER BY id)) AS gap
      FROM drawn WHERE name = 'steady') AS gaps;

SELECT ok(abs(count(*) FILTER (WHERE length = '5 min')::float8
              / count(*) FILTER (WHERE length = '150 min') / 6 ^ 0.6 - 1) < 0.08
          AND abs(avg(rate) / 3916667 - 1) < 0.02, 'lengths follow Zipf''s law, and rates are even')
FROM drawn WHERE name = 'steady';

SELECT results_eq(
    $$SELECT DISTINCT count(*)::int, count(DISTINCT (arrives, length))::int
      FROM drawn WHERE name = 'bursts, positive' AND arrives < '19980 min'
      GROUP BY floor(extract(epoch FROM arrives) / 10800)$$,
    'VALUES (400, 10)', 'a burst is ten batches of 40 that each have one length');

SELECT ok(abs(count(*) FILTER (WHERE length >= '90 min') - 12000) < 400
          AND abs(count(*) FILTER (WHERE length <= '15 min') - 40000) < 4000
          AND count(DISTINCT id) = count(*), 'the mixed workload has both kinds at their rates')
FROM drawn WHERE name = 'mixed';

SELECT is(count(DISTINCT reel.poisson_arrivals(duration => '1 h', seed => seed))::int, 2,
          'the seed decides the arrivals')
FROM unnest('{1, 1, 2}'::int[]) AS seed;

-- The experiments of §5.2. The figures are an independent program's. One run of
-- bursts strays by 0.02, so there are ten, as in the paper.

CREATE TEMP TABLE results AS
SELECT name, policy, avg(reel.utilisation(arrivals, 250000000, policy)) AS utilisation
FROM workloads, policies WHERE name <> 'mixed' OR policy IN ('wc', 'pbp_f2', 'auto')
GROUP BY name, policy;

SELECT ok(abs(utilisation - expected) <= 0.03,
          format('%s: %s uses %s, near %s', name, policy, round(utilisation::numeric, 3), expected))
FROM (VALUES ('bursts, positive', '{0.56, 0.16, 0.62, 0.63, 0.69}'::numeric[]),
             ('bursts, negative', '{0.37, 0.15, 0.50, 0.44, 0.59}'),
             ('steady', '{0.91, 0.32, 0.91, 0.91, 0.89}')) AS rows (name, figures)
CROSS JOIN unnest('{wc, sbp, dbp, pbp_f1, pbp_f2}'::text[], figures) AS e (policy, expected)
JOIN results USING (name, policy);

SELECT cmp_ok(max(utilisation) FILTER (WHERE policy = 'auto'), '>=',
              0.97 * max(utilisation) FILTER (WHERE policy IN ('wc', 'pbp_f2')),
              name || ': auto reaches 97% of the better of WC and PBP[f2]')
FROM results GROUP BY name ORDER BY name;

-- Bad input

CREATE FUNCTION pg_temp.error_of(call text) RETURNS text LANGUAGE plpgsql AS $$
DECLARE
    detail text;
BEGIN
    EXECUTE 'SELECT reel.' || call;
    RETURN 'no error';
EXCEPTION WHEN OTHERS THEN
    GET STACKED DIAGNOSTICS detail = PG_EXCEPTION_DETAIL;
    RETURN concat_ws(' ', SQLSTATE, SQLERRM, detail);
END
$$;

SELECT alike(pg_temp.error_of(call), error, call)
FROM (VALUES
    ($$simulate_admission('{}', 1, 'pbp')$$,
     $$22023 unknown admission policy "pbp"%'wc', 'sbp', 'dbp', 'pbp_f1', 'pbp_f2', 'auto'.$$),
    ($$simulate_admission('{}', 1, NULL)$$, '22004 admission policy%'),
    ($$simulate_admission(NULL, 1, 'wc')$$, '22004 arrivals%'),
    ($$simulate_admission('{}', NULL, 'wc')$$, '22004 capacity%'),
    ($$simulate_admission('{}', -1, 'wc')$$, '22023 capacity%'),
    ($$simulate_admission('{NULL}', 1, 'wc')$$, '22004 arrivals%'),
    ($$simulate_admission('{"(7,,1s,1)"}', 1, 'wc')$$, '22004 arrives of arrival 7%'),
    ($$simulate_admission('{"(7,0,0,1)"}', 1, 'wc')$$, '22023 length of arrival 7%'),
    ($$simulate_admission('{"(7,0,1s,0)"}', 1, 'wc')$$, '22023 rate of arrival 7%'),
    ($$simulate_admission('{"(7,0,1mon,1)"}', 1, 'wc')$$, '22023 length%months%'),
    ($$simulate_admission('{"(7,0,1s,1)","(7,0,1s,1)"}', 1, 'wc')$$, '22023 duplicate%'),
    ($$simulate_admission('{}', 1, 'auto', 0)$$, '22023 admission_window%'),
    ($$simulate_admission('{}', 1, 'wc', held => '{1 s}')$$, '2202E held%'),
    ($$utilisation('{}', 1, 'wc', '0')$$, '22023 duration%'),
    ($$poisson_arrivals('NaN')$$, '22023 per_minute%'),
    ($$poisson_arrivals(1e6)$$, '54000 the workload is too large%'),
    ($$poisson_arrivals(1, 'none')$$, $$22023 unknown correlation%'negative'%$$),
    ($$poisson_arrivals(0.001, skew => -1)$$, '22023 skew%'),
    ($$poisson_arrivals(0.001, lengths => '{}')$$, '22023 the number of lengths%'),
    ($$poisson_arrivals(0.001, rates => '{1, NULL}')$$, '22004 a rate%'),
    ($$bursty_arrivals('0')$$, '22023 separation%'),
    ($$bursty_arrivals(batch_size => 1000000)$$, '54000 the workload is too large%'),
    ($$mixed_arrivals(duration => '-1 s')$$, '22023 duration%')
) AS cases (call, error);

SELECT * FROM finish();
ROLLBACK;
