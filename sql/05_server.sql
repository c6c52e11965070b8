
-- The server's clock, its addresses and its wake-up call.
--
-- A function with a search path of its own is never inlined, and one in SQL is planned again by
-- each query that calls it. So those that are called for every row are in C or PL/pgSQL.

-- These two stand for now() and clock_timestamp(), which follow a step of the system clock.
CREATE FUNCTION reel.now() RETURNS timestamptz
    STABLE PARALLEL RESTRICTED LANGUAGE C AS 'MODULE_PATHNAME', 'reel_now';
COMMENT ON FUNCTION reel.now IS 'When the transaction began, by the server''s clock.';

CREATE FUNCTION reel.clock() RETURNS timestamptz LANGUAGE C AS 'MODULE_PATHNAME', 'reel_clock';
COMMENT ON FUNCTION reel.clock IS 'The present instant, by the server''s clock.';

CREATE FUNCTION reel.clock_error() RETURNS interval
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_clock_error';
COMMENT ON FUNCTION reel.clock_error IS 'How far the system clock is ahead of the server''s.';

CREATE FUNCTION reel.round_at(instant timestamptz) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_round_at';
COMMENT ON FUNCTION reel.round_at IS 'The round that holds an instant.';

CREATE FUNCTION reel.round_start(round bigint) RETURNS timestamptz
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_round_start';
COMMENT ON FUNCTION reel.round_start IS 'The instant at which a round begins.';

CREATE FUNCTION reel.round_length() RETURNS interval
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_round_length';
COMMENT ON FUNCTION reel.round_length IS 'The length of a round.';

CREATE FUNCTION reel.rounds_in(span interval) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_rounds_in';
COMMENT ON FUNCTION reel.rounds_in IS 'The rounds that a span takes, rounded up.';

CREATE FUNCTION reel.runs_before(first_start bigint, period bigint, end_round bigint) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_runs_before';
COMMENT ON FUNCTION reel.runs_before IS 'How many evenly spaced runs start before a round.';

CREATE FUNCTION reel.start_from(start bigint, period bigint, round bigint) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_start_from';
COMMENT ON FUNCTION reel.start_from IS 'The first round from one on that is in phase with a start.';

-- The margin lets a commit that follows at once reach the streamer before the round begins.
CREATE FUNCTION reel.first_bookable_round() RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
    RETURN reel.round_at(reel.clock() + interval '100 ms') + 1;
END
$$;
COMMENT ON FUNCTION reel.first_bookable_round IS 'The first round in which a new booking can read.';

CREATE FUNCTION reel.base_url() RETURNS text
    STABLE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_base_url';
COMMENT ON FUNCTION reel.base_url IS 'What every address begins with; it has no trailing slash.';

CREATE FUNCTION reel.require_server(listening boolean DEFAULT true) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_require_server';
COMMENT ON FUNCTION reel.require_server IS
    'Raises an error that says what to set, unless the workers serve this database.';

CREATE FUNCTION reel.require_value(name text, value anyelement) RETURNS void
    IMMUTABLE LANGUAGE plpgsql AS $$
BEGIN
    IF num_nulls(value) > 0 THEN
        RAISE null_value_not_allowed USING
            MESSAGE = format('%s must not be null', name),
            HINT = format('Give a value for %s.', name);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_value IS 'Raises an error that names an argument, if it is NULL.';

-- Any role could take an advisory lock of the same key.
CREATE FUNCTION reel.take_lock(class regclass, id int, shared boolean) RETURNS void
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_take_lock';
COMMENT ON FUNCTION reel.take_lock IS 'Locks a number until the transaction ends.';

CREATE FUNCTION reel.wake_workers() RETURNS trigger
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_wake_workers';
COMMENT ON FUNCTION reel.wake_workers IS 'Wakes the conductor and the mover at commit.';

CREATE FUNCTION reel.microseconds(span interval) RETURNS bigint
    IMMUTABLE STRICT LANGUAGE plpgsql AS $$
BEGIN
    RETURN extract(epoch FROM span) * 1000000;
END
$$;
COMMENT ON FUNCTION reel.microseconds(interval) IS 'A span as the streamer counts it.';

CREATE FUNCTION reel.microseconds(instant timestamptz) RETURNS bigint
    IMMUTABLE STRICT LANGUAGE plpgsql AS $$
BEGIN
    RETURN least(extract(epoch FROM instant) * 1000000, 2::numeric ^ 62);
END
$$;
COMMENT ON FUNCTION reel.microseconds(timestamptz) IS 'An instant as the streamer counts it.';
