
-- The three workloads of Garofalakis, Ioannidis, Özden and Silberschatz, §5, with their parameters
-- as the defaults. The same arguments always give the same arrivals, numbered in order of time.

CREATE FUNCTION reel.require_above_zero(name text, value anyelement) RETURNS void
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value(name, value);
    IF NOT (value > 0 AND value < 1e19) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s must be above zero and finite', name),
            DETAIL = format('It comes to %s.', value),
            HINT = format('Give another value for %s.', name);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_above_zero IS 'Raises an error that names a number, if it is not.';

CREATE FUNCTION reel.limit_workload(expected_arrivals float8) RETURNS void
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    IF expected_arrivals > 1000000 THEN
        RAISE program_limit_exceeded USING
            MESSAGE = 'the workload is too large',
            DETAIL = format('It would have about %s arrivals; the limit is 1000000.',
                            round(expected_arrivals)),
            HINT = 'Shorten its duration.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.limit_workload IS 'Refuses more arrivals than can be simulated.';

-- A hash stands in for random(), whose seed belongs to the session.
CREATE FUNCTION reel.draws(count bigint, seed bigint, purpose text)
    RETURNS TABLE (number bigint, fraction float8) IMMUTABLE PARALLEL SAFE LANGUAGE sql AS $$
    SELECT n, (hashint8extended(n, hashtextextended(purpose, seed)) & 9007199254740991) / 2 ^ 53
    FROM generate_series(1, count) AS n
$$;
COMMENT ON FUNCTION reel.draws IS 'Numbers that are spread evenly from zero to just under one.';

-- It draws far more gaps than the duration is likely to hold.
CREATE FUNCTION reel.poisson_times(per_minute float8, duration interval, seed bigint, purpose text)
    RETURNS interval[] IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    expected float8 := per_minute * date_part('epoch', duration) / 60;
BEGIN
    PERFORM reel.require_above_zero('duration', date_part('epoch', duration)),
            reel.limit_workload(expected);
    RETURN ARRAY(
        SELECT make_interval(secs => 60 * elapsed / per_minute)
        FROM (SELECT sum(-ln(1 - fraction)) OVER (ORDER BY number) AS elapsed
              FROM reel.draws((expected + 8 * sqrt(expected) + 30)::bigint, seed, purpose)) AS d
        WHERE elapsed < expected ORDER BY elapsed);
END
$$;
COMMENT ON FUNCTION reel.poisson_times IS 'The events of a Poisson process within a duration.';

CREATE FUNCTION reel.by_popularity(lengths interval[], correlation text, seed bigint)
    RETURNS interval[] IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value('correlation', correlation);
    IF correlation NOT IN ('positive', 'negative', 'random') THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('unknown correlation "%s"', correlation),
            DETAIL = 'The choices are ''positive'', ''negative'', ''random''.',
            HINT = 'With a positive correlation, the longest requests are the most popular.';
    END IF;
    RETURN ARRAY(
        SELECT l.length FROM unnest(lengths) WITH ORDINALITY AS l (length, number)
        JOIN reel.draws(cardinality(lengths), seed, 'ranks') AS d USING (number)
        ORDER BY CASE correlation WHEN 'positive' THEN -l.length WHEN 'negative' THEN l.length END,
                 d.fraction);
END
$$;
COMMENT ON FUNCTION reel.by_popularity IS 'Lengths, from the most popular to the least.';

CREATE FUNCTION reel.batches_at(times interval[], batch_size int, ranked_lengths interval[],
                                skew float8, rates bigint[], seed bigint, purpose text)
    RETURNS reel.arrival[] IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    count bigint := cardinality(times)::bigint * batch_size;
    borders float8[];
BEGIN
    PERFORM reel.require_above_zero('batch_size', batch_size), reel.limit_workload(count),
            reel.require_above_zero('the number of lengths', cardinality(ranked_lengths)),
            reel.require_above_zero('the number of rates', cardinality(rates)),
            reel.require_value('skew', skew), reel.require_value('seed', seed);
    PERFORM reel.require_above_zero('a length', date_part('epoch', length))
    FROM unnest(ranked_lengths) AS length;
    PERFORM reel.require_above_zero('a rate', rate) FROM unnest(rates) AS rate;
    IF skew NOT BETWEEN 0 AND 20 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('skew must lie between 0 and 20, not %s', skew),
            HINT = 'With 0, all lengths are equally popular.';
    END IF;

    rates := ARRAY(SELECT unnest(rates));
    ranked_lengths := ARRAY(SELECT unnest(ranked_lengths));
    borders := ARRAY(
        SELECT (sum(rank ^ -skew) OVER (ORDER BY rank) - rank ^ -skew) / sum(rank ^ -skew) OVER ()
        FROM generate_series(1, cardinality(ranked_lengths)) AS rank ORDER BY rank);
    RETURN ARRAY(
        SELECT (r.number, t.arrives, ranked_lengths[width_bucket(l.fraction, borders)],
                rates[1 + floor(r.fraction * cardinality(rates))])::reel.arrival
        FROM unnest(times) WITH ORDINALITY AS t (arrives, number)
        JOIN reel.draws(cardinality(times), seed, purpose || ' lengths') AS l USING (number)
        JOIN reel.draws(count, seed, purpose || ' rates') AS r
            ON (r.number - 1) / batch_size + 1 = t.number
        ORDER BY r.number);
END
$$;
COMMENT ON FUNCTION reel.batches_at IS
    'At each time, requests of one length, which follows Zipf''s law. Each draws its own rate.';

CREATE FUNCTION reel.poisson_arrivals(
    per_minute float8 DEFAULT 1.5,
    correlation text DEFAULT 'random',
    skew float8 DEFAULT 0.6,
    lengths interval[] DEFAULT '{5 min, 10 min, 15 min, 90 min, 120 min, 150 min}',
    rates bigint[] DEFAULT '{500000, 1500000, 3000000, 4500000, 6000000, 8000000}',
    duration interval DEFAULT '20000 min',
    seed bigint DEFAULT 0)
    RETURNS reel.arrival[] IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_above_zero('per_minute', per_minute);
    RETURN reel.batches_at(reel.poisson_times(per_minute, duration, seed, 'steady times'), 1,
                           reel.by_popularity(lengths, correlation, seed), skew, rates, seed,
                           'steady');
END
$$;
COMMENT ON FUNCTION reel.poisson_arrivals IS 'Steady traffic: requests that come one by one.';

CREATE FUNCTION reel.bursty_arrivals(
    separation interval DEFAULT '180 min',
    correlation text DEFAULT 'random',
    skew float8 DEFAULT 0.6,
    batch_size int DEFAULT 40,
    batches int DEFAULT 10,
    batches_per_minute float8 DEFAULT 0.8,
    lengths interval[] DEFAULT '{5 min, 10 min, 15 min, 90 min, 120 min, 150 min}',
    rates bigint[] DEFAULT '{500000, 1500000, 3000000, 4500000, 6000000, 8000000}',
    duration interval DEFAULT '20000 min',
    seed bigint DEFAULT 0)
    RETURNS reel.arrival[] IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    bursts float8;
    times interval[];
BEGIN
    PERFORM reel.require_above_zero('separation', date_part('epoch', separation)),
            reel.require_above_zero('duration', date_part('epoch', duration)),
            reel.require_above_zero('batches', batches),
            reel.require_above_zero('batches_per_minute', batches_per_minute);
    bursts := ceil(date_part('epoch', duration) / date_part('epoch', separation));
    PERFORM reel.limit_workload(bursts * batches);

    times := ARRAY(
        SELECT make_interval(secs => seconds)
        FROM (SELECT burst * date_part('epoch', separation)
                     + sum(-ln(1 - fraction)) OVER (PARTITION BY burst ORDER BY number)
                       * 60 / batches_per_minute AS seconds
              FROM reel.draws(bursts::bigint * batches, seed, 'burst times'),
                   LATERAL (SELECT (number - 1) / batches) AS b (burst)) AS batch
        WHERE seconds < date_part('epoch', duration) ORDER BY seconds);
    RETURN reel.batches_at(times, batch_size, reel.by_popularity(lengths, correlation, seed), skew,
                           rates, seed, 'burst');
END
$$;
COMMENT ON FUNCTION reel.bursty_arrivals IS
    'Rush hours: evenly spaced bursts, each of batches of requests that have one length.';

CREATE FUNCTION reel.mixed_arrivals(
    bursts_per_minute float8 DEFAULT 0.1,
    long_per_minute float8 DEFAULT 0.6,
    batch_size int DEFAULT 40,
    short_lengths interval[] DEFAULT '{5 min, 10 min, 15 min}',
    long_lengths interval[] DEFAULT '{90 min, 120 min, 150 min}',
    rates bigint[] DEFAULT '{500000, 1500000, 3000000, 4500000, 6000000, 8000000}',
    duration interval DEFAULT '20000 min',
    seed bigint DEFAULT 0)
    RETURNS reel.arrival[] IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    long_ones reel.arrival[];
    short_ones reel.arrival[];
BEGIN
    PERFORM reel.require_above_zero('bursts_per_minute', bursts_per_minute),
            reel.require_above_zero('long_per_minute', long_per_minute);
    long_ones := reel.poisson_arrivals(long_per_minute, 'positive', 0, long_lengths, rates,
                                       duration, seed);
    short_ones := reel.batches_at(
        reel.poisson_times(bursts_per_minute, duration, seed, 'burst times'), batch_size,
        short_lengths, 0, rates, seed, 'burst');
    RETURN ARRAY(
        SELECT (row_number() OVER in_time, a.arrives, a.length, a.rate)::reel.arrival
        FROM unnest(long_ones || short_ones) AS a
        WINDOW in_time AS (ORDER BY a.arrives, a.id) ORDER BY 1);
END
$$;
COMMENT ON FUNCTION reel.mixed_arrivals IS
    'Steady long requests, with bursts of short ones at random times.';
