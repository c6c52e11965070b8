
-- Admission policies on the caller's own numbers. extension/scheduling/partitions.h has the rule.

CREATE FUNCTION reel.check_admission_policy(policy text) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_check_admission_policy';
COMMENT ON FUNCTION reel.check_admission_policy IS 'True, or an error that lists the policies.';

CREATE TYPE reel.arrival AS (id bigint, arrives interval, length interval, rate bigint);
COMMENT ON TYPE reel.arrival IS 'A request for some rate (bits a second), for some length of time.';
COMMENT ON COLUMN reel.arrival.id IS 'Any number, by which the result names it.';
COMMENT ON COLUMN reel.arrival.arrives IS 'When it is made, from any origin.';
COMMENT ON COLUMN reel.arrival.length IS 'For how long it plays.';
COMMENT ON COLUMN reel.arrival.rate IS 'In bits a second.';

CREATE FUNCTION reel.simulate_admission(arrivals reel.arrival[], capacity bigint,
                                        policy text DEFAULT 'auto',
                                        admission_window int DEFAULT 8192,
                                        held interval[] DEFAULT NULL)
    RETURNS TABLE (id bigint, admitted boolean)
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_simulate_admission';
COMMENT ON FUNCTION reel.simulate_admission IS
    'Which arrivals a policy admits to a server of some bandwidth, in order of time and then id.';

CREATE FUNCTION reel.utilisation(arrivals reel.arrival[], capacity bigint,
                                 policy text DEFAULT 'auto', duration interval DEFAULT '20000 min',
                                 admission_window int DEFAULT 8192)
    RETURNS float8 IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_utilisation';
COMMENT ON FUNCTION reel.utilisation IS
    'Length times rate of what a policy admits, as a fraction of capacity times duration.';

CREATE TYPE reel.partitioning AS (
    policy text,
    shortest interval,
    longest interval,
    weights float8[] -- one for each partition
);
COMMENT ON TYPE reel.partitioning IS 'How a policy divides bandwidth among lengths.';

CREATE FUNCTION reel.draw_partitioning(policy text, shortest interval, longest interval,
                                       lengths interval[], popularities float8[])
    RETURNS reel.partitioning
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_draw_partitioning';
COMMENT ON FUNCTION reel.draw_partitioning IS 'For a known range of lengths, and known popularity.';

CREATE FUNCTION reel.learn_partitioning(past reel.arrival[], capacity bigint, policy text,
                                        held interval[])
    RETURNS reel.partitioning
    IMMUTABLE PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_learn_partitioning';
COMMENT ON FUNCTION reel.learn_partitioning IS 'What a policy makes of past arrivals.';

CREATE FUNCTION reel.should_learn(arrival_count bigint, admission_window int) RETURNS boolean
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_should_learn';
COMMENT ON FUNCTION reel.should_learn IS 'Whether it is time to, after so many arrivals in all.';
