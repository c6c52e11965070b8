
-- Periodic programs, as the user lists them.

CREATE TABLE reel.programs (
    name text PRIMARY KEY CHECK (length(name) BETWEEN 1 AND 500),
    clip text NOT NULL REFERENCES reel.clips ON UPDATE CASCADE,
    period interval NOT NULL,
    tolerance interval NOT NULL DEFAULT '0',
    priority int NOT NULL DEFAULT 0,
    first_date date,
    last_date date,
    weekdays int[],
    daily_start time,
    daily_end time,
    time_zone text NOT NULL DEFAULT current_setting('TimeZone'),
    hls boolean NOT NULL DEFAULT true,
    destination text,
    description text,
    rating text,
    id bigserial UNIQUE,
    private boolean NOT NULL DEFAULT false
);
CREATE INDEX ON reel.programs (clip);
COMMENT ON TABLE reel.programs IS 'Clips to show again and again. reel.schedule puts them on air.';
COMMENT ON COLUMN reel.programs.name IS 'What views and functions call it.';
COMMENT ON COLUMN reel.programs.clip IS 'The clip that it shows.';
COMMENT ON COLUMN reel.programs.period IS
    'From the start of one showing to the start of the next, in whole seconds.';
COMMENT ON COLUMN reel.programs.tolerance IS 'How far the planner may move the period, either way.';
COMMENT ON COLUMN reel.programs.priority IS 'Of programs scheduled together, higher ones go first.';
COMMENT ON COLUMN reel.programs.first_date IS
    'The first local date with showings. NULL is no limit.';
COMMENT ON COLUMN reel.programs.last_date IS 'The last local date with showings. NULL is no limit.';
COMMENT ON COLUMN reel.programs.weekdays IS
    'The days with showings, from 1, Monday, to 7. NULL is every day.';
COMMENT ON COLUMN reel.programs.daily_start IS 'The local time of each day''s first showing.';
COMMENT ON COLUMN reel.programs.daily_end IS
    'No showing starts from then on. If it is not after daily_start, it is on the next day.';
COMMENT ON COLUMN reel.programs.time_zone IS 'That of its dates, weekdays and hours.';
COMMENT ON COLUMN reel.programs.hls IS
    'Whether it is served as HLS too. Without that, a showing books far less memory.';
COMMENT ON COLUMN reel.programs.destination IS 'A udp:// or rtp:// address to send showings to.';
COMMENT ON COLUMN reel.programs.description IS 'For the guide.';
COMMENT ON COLUMN reel.programs.rating IS 'For the guide.';
COMMENT ON COLUMN reel.programs.id IS 'What its addresses and events call it.';
COMMENT ON COLUMN reel.programs.private IS 'Only an address from reel.sign opens it.';

CREATE TYPE reel.terms AS (
    clip bigint,
    period interval,
    tolerance interval,
    first_date date,
    last_date date,
    weekdays int[],
    daily_start time,
    daily_end time,
    time_zone text,
    hls boolean,
    destination text
);
COMMENT ON TYPE reel.terms IS 'The columns of a program that decide what is booked for it.';

CREATE VIEW reel.program_terms AS
SELECT g.id AS program, g.name, g.priority,
       (c.id, g.period, g.tolerance, g.first_date, g.last_date, g.weekdays, g.daily_start,
        g.daily_end, g.time_zone, g.hls, g.destination)::reel.terms AS terms
FROM reel.programs AS g JOIN reel.clips AS c ON c.name = g.clip;
COMMENT ON VIEW reel.program_terms IS 'The terms that each program asks for now.';

CREATE FUNCTION reel.keeps_local_time(terms reel.terms) RETURNS boolean
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN num_nonnulls(terms.weekdays, terms.daily_start, terms.daily_end) > 0;
END
$$;
COMMENT ON FUNCTION reel.keeps_local_time IS
    'Whether a calendar fixes the times of showings, rather than the planner.';

CREATE FUNCTION reel.check_destination(destination text, channels int,
                                       argument text DEFAULT 'destination')
    RETURNS void IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_check_destination';
COMMENT ON FUNCTION reel.check_destination IS
    'Raises an error unless datagrams can be sent there on so many channels.';

CREATE FUNCTION reel.check_period(program reel.programs)
    RETURNS void IMMUTABLE LANGUAGE plpgsql AS $$
DECLARE
    round interval := reel.round_length();
    subject text := format('the period of program "%s"', program.name);
    above interval;
BEGIN
    IF program.period <= interval '0' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s must be above zero, not %s', subject, program.period),
            HINT = 'Give the time from the start of one showing to the start of the next.';
    ELSIF program.period > interval '366 days'
          OR date_trunc('month', program.period) <> interval '0' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s must be at most 366 days, with no months or years', subject),
            HINT = 'Give it in days, hours, minutes and seconds.';
    END IF;

    above := reel.rounds_in(program.period) * round;
    IF above <> program.period THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('%s, %s, is not a multiple of the round, %s',
                             subject, program.period, round),
            HINT = format('Use %s.', concat_ws(' or ', nullif(above - round, '0'), above));
    ELSIF program.tolerance < interval '0' OR program.tolerance >= program.period THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the tolerance on %s must be less than it, and not negative', subject);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_period IS 'Refuses a period or tolerance that cannot be scheduled.';

CREATE FUNCTION reel.check_calendar(program reel.programs)
    RETURNS void STABLE LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.now() AT TIME ZONE program.time_zone;
    IF program.last_date < program.first_date
       OR least(program.first_date, program.last_date) < date '1971-01-01'
       OR greatest(program.first_date, program.last_date) > date '9999-12-31' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('the dates of program "%s" must be in order, from 1971 to 9999',
                             program.name),
            HINT = 'Leave a date NULL for no limit.';
    ELSIF cardinality(program.weekdays) = 0 OR NOT program.weekdays <@ '{1,2,3,4,5,6,7}' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('weekdays must be numbers from 1, Monday, to 7, not %s',
                             program.weekdays),
            HINT = 'Leave them NULL for every day.';
    ELSIF extract(microseconds FROM program.daily_start) % 1000000 <> 0 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'daily_start must be a whole second';
    ELSIF num_nonnulls(program.weekdays, program.daily_start, program.daily_end) > 0
          AND program.period > interval '1 day' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'a program with weekdays or daily hours needs a period of one day or less',
            HINT = 'For one showing a week, give one weekday and a period of one day.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_calendar IS 'Refuses dates, weekdays and hours that make no sense.';

CREATE FUNCTION reel.check_program() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    length interval;
BEGIN
    PERFORM reel.require_value('name', NEW.name), reel.require_value('period', NEW.period);
    length := (reel.find_clip(NEW.clip)).length;
    PERFORM reel.check_period(NEW), reel.check_calendar(NEW);
    PERFORM reel.check_destination(NEW.destination, ceil(
        reel.rounds_in(length)::numeric / reel.rounds_in(NEW.period - NEW.tolerance))::int);
    RETURN NEW;
END
$$;
COMMENT ON FUNCTION reel.check_program IS 'Refuses a program that could never be scheduled.';

CREATE TRIGGER check_program BEFORE INSERT OR UPDATE ON reel.programs
    FOR EACH ROW EXECUTE FUNCTION reel.check_program();
