
-- What batching and merging save, on the caller's own numbers: by simulation, and by the formulas
-- of Golubchik, Lui and Muntz, "Adaptive piggybacking". Nothing here needs the preload.

CREATE FUNCTION reel.check_merge_policy(policy text) RETURNS text
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_check_merge_policy';
COMMENT ON FUNCTION reel.check_merge_policy IS
    'Gives the name of a merging policy back, or raises an error that lists the valid ones.';

CREATE FUNCTION reel.simulate_sharing(arrivals interval[], length interval, policy text,
                                      batch_delay interval DEFAULT '0',
                                      merge_limit interval DEFAULT NULL,
                                      batch_size int DEFAULT NULL, OUT saved float8)
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_simulate_sharing';
COMMENT ON FUNCTION reel.simulate_sharing IS
    'The fraction of reads that batching and merging avoid, on requests for one clip.';

CREATE FUNCTION reel.catch_up_window(length interval, at interval DEFAULT '0',
                                     merge_limit interval DEFAULT NULL)
    RETURNS interval
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_catch_up_window';
COMMENT ON FUNCTION reel.catch_up_window IS
    'How far ahead of a place in a clip a stream can be, and still be caught within the limit.';

CREATE FUNCTION reel.seconds_in(name text, span interval, may_be_zero boolean DEFAULT false)
    RETURNS float8 IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    seconds float8 := extract(epoch FROM span);
BEGIN
    PERFORM reel.require_value(name, span);
    IF seconds < 0 OR (seconds = 0 AND NOT may_be_zero) THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s is out of range', name), DETAIL = format('It is %s.', span),
            HINT = format('Give an interval that is %s zero.',
                          CASE WHEN may_be_zero THEN 'at least' ELSE 'above' END);
    END IF;
    RETURN seconds;
END
$$;
COMMENT ON FUNCTION reel.seconds_in IS 'An argument in seconds, or an error if it is too small.';

-- Eq. 1 and 2.
CREATE FUNCTION reel.batching_by_size(mean_gap interval, batch_size int,
                                      OUT streams_saved float8, OUT mean_wait interval)
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.seconds_in('mean_gap', mean_gap), reel.require_value('batch_size', batch_size);
    IF batch_size < 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'batch_size is out of range', DETAIL = format('It is %s.', batch_size),
            HINT = 'Give a number from 1 up.';
    END IF;
    streams_saved := batch_size - 1;
    mean_wait := mean_gap * (streams_saved / 2);
END
$$;
COMMENT ON FUNCTION reel.batching_by_size IS
    'The streams that a full batch saves and a request''s mean wait, with Poisson arrivals.';

-- Eq. 3 and 4.
CREATE FUNCTION reel.batching_by_timeout(mean_gap interval, batch_delay interval,
                                         OUT streams_saved float8, OUT mean_wait interval)
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    streams_saved := reel.seconds_in('batch_delay', batch_delay, may_be_zero => true)
                   / reel.seconds_in('mean_gap', mean_gap);
    mean_wait := batch_delay * ((2 + streams_saved) / (2 + 2 * streams_saved));
END
$$;
COMMENT ON FUNCTION reel.batching_by_timeout IS
    'The streams that a batch saves on average and a request''s mean wait, with Poisson arrivals.';

-- The formulas of §5 follow. With bandwidth in proportion to speed, a stream costs the seconds of
-- the clip that it reads, and each formula gives the mean cost of one stream that starts.
--
-- Two streams that start a second apart meet 0.95 * 1.05 / 0.1 = 9.975 seconds into the clip.
-- `near` is the chance that a stream starts near enough to the last to catch it, and `near_gap`
-- is the integral of the gap over those cases (Eq. 36).

-- Eq. 29 to 33. With groups of two they are Eq. 24 to 28, those of the odd-even policy.
CREATE FUNCTION reel.cost_in_groups(length float8, near float8, near_gap float8, members float8)
    RETURNS float8 IMMUTABLE PARALLEL SAFE LANGUAGE sql
    RETURN near * length / members + (members - 1) / 2 * 9.975 * near_gap + (1 - near) * length;
COMMENT ON FUNCTION reel.cost_in_groups IS
    'For reel.expected_sharing: the seconds that a stream reads, if a group chases its leader.';

-- Eq. 34 to 41. A merge above the first level takes 1 + 9.5 * 0.95 = 10.025 times its gap of the
-- clip, and each such level costs a stream 10 times the first gap.
CREATE FUNCTION reel.cost_in_levels(length float8, merge_limit float8, near float8, near_gap float8)
    RETURNS float8 IMMUTABLE PARALLEL SAFE LANGUAGE sql
    RETURN (SELECT 9.975 * near_gap + (1 - near) * length
                 + near * (10 * near_gap * (levels - 1)
                           + (length - near_gap * (9.975 + 10.025 * (2 ^ levels - 2))) / 2 ^ levels)
            FROM (SELECT greatest(ceil(ln(merge_limit / (10.025 * near_gap)) / ln(2)), 1))
                AS merging (levels));
COMMENT ON FUNCTION reel.cost_in_levels IS
    'For reel.expected_sharing: the seconds that a stream reads, if pairs merge again and again.';

CREATE FUNCTION reel.expected_sharing(mean_gap interval, length interval, policy text,
                                      batch_delay interval DEFAULT '0',
                                      merge_limit interval DEFAULT NULL,
                                      OUT saved float8, OUT streams float8)
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    gap float8 := reel.seconds_in('mean_gap', mean_gap);
    delay float8 := reel.seconds_in('batch_delay', batch_delay, may_be_zero => true);
    widest_gap float8 := extract(epoch FROM reel.catch_up_window(length, '0', merge_limit)) / 0.95;
    seconds float8 := extract(epoch FROM length);

    -- The bound keeps exp() from an underflow, which is an error.
    near float8 := 1 - exp(-least(greatest(widest_gap - delay, 0) / gap, 100));
    near_gap float8 := (delay + gap) * near - (widest_gap - delay) * (1 - near);
    cost float8 := reel.cost_in_groups(seconds, near, near_gap, 2);
BEGIN
    IF reel.check_merge_policy(policy) = 'auto' THEN
        RAISE feature_not_supported USING
            MESSAGE = 'policy "auto" has no formula', HINT = 'Use reel.simulate_sharing().';
    ELSIF policy = 'none' OR near = 0 OR near_gap <= 0 THEN
        cost := seconds;
    ELSIF policy = 'simple' THEN
        cost := reel.cost_in_groups(seconds, near, near_gap,
                                    greatest(floor(widest_gap / (delay + gap) + 1), 2));
    ELSIF policy = 'greedy' THEN
        -- Eq. 42.
        cost := least(cost, reel.cost_in_levels(
            seconds, extract(epoch FROM least(merge_limit, length)), near, near_gap));
    END IF;

    -- Eq. 22 and 23.
    streams := cost / (delay + gap);
    saved := 1 - streams / (seconds / gap);
END
$$;
COMMENT ON FUNCTION reel.expected_sharing IS
    'The fraction of reads avoided and the mean disk streams, by formula, with Poisson arrivals.';
