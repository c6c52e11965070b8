
-- Programs that keep local time: weekdays and daily hours in a time zone.

CREATE FUNCTION reel.local_round(local timestamp, time_zone text) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE sql RETURN reel.round_at(local AT TIME ZONE time_zone);
COMMENT ON FUNCTION reel.local_round IS 'The round of a local time.';

CREATE FUNCTION reel.local_date(round bigint, time_zone text) RETURNS date
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE sql
    RETURN (reel.round_start(round) AT TIME ZONE time_zone)::date;
COMMENT ON FUNCTION reel.local_date IS 'The local date of a round.';

CREATE FUNCTION reel.daily_hours(terms reel.terms, OUT opens interval, OUT rounds bigint)
    IMMUTABLE PARALLEL SAFE LANGUAGE sql AS $$
    SELECT opens, reel.rounds_in(closes - opens
                                 + CASE WHEN closes > opens THEN interval '0' ELSE '24 h' END)
    FROM (SELECT coalesce(terms.daily_start, '00:00')::interval,
                 coalesce(terms.daily_end, '24:00')::interval) AS hours (opens, closes)
$$;
COMMENT ON FUNCTION reel.daily_hours IS 'When showings begin each day, and for how long they do.';

CREATE FUNCTION reel.is_showing_day(terms reel.terms, day date) RETURNS boolean
    IMMUTABLE PARALLEL SAFE LANGUAGE sql
    RETURN day BETWEEN coalesce(terms.first_date, day) AND coalesce(terms.last_date, day)
       AND coalesce(extract(isodow FROM day)::int = ANY (terms.weekdays), true);
COMMENT ON FUNCTION reel.is_showing_day IS 'Whether a program''s hours open on a local date.';

/*
 * On most days a program's showings are one evenly spaced run. On a day when the clocks change:
 *
 * - If the period divides the change, the run goes straight through it. Every showing is at one of
 *   the usual local times, and there is no gap and no crowding.
 * - Otherwise each local time is kept, once. One that is skipped is shown as much later as the
 *   clocks went forward, and one that comes twice is shown the second time.
 */
CREATE FUNCTION reel.runs_on_day(terms reel.terms, day date)
    RETURNS TABLE (first_start bigint, runs bigint) IMMUTABLE LANGUAGE plpgsql ROWS 1 AS $$
DECLARE
    period bigint := reel.rounds_in(terms.period);
    hours record := reel.daily_hours(terms);
    opens timestamp := day + hours.opens;
    first_round bigint := reel.local_round(opens, terms.time_zone);
    end_round bigint :=
        reel.local_round(opens + hours.rounds * reel.round_length(), terms.time_zone);
BEGIN
    IF NOT reel.is_showing_day(terms, day) THEN
        RETURN;
    ELSIF (end_round - first_round - hours.rounds) % period = 0 THEN
        RETURN QUERY
            SELECT first_round, greatest(reel.runs_before(first_round, period, end_round), 1);
    ELSE
        RETURN QUERY
        SELECT min(start), count(*)
        FROM generate_series(0, hours.rounds - 1, period) AS after_opening,
             reel.local_round(opens + after_opening * reel.round_length(), terms.time_zone) AS start
        GROUP BY start - after_opening;
    END IF;
END
$$;
COMMENT ON FUNCTION reel.runs_on_day IS 'The showings of the hours that open on a local date.';

CREATE FUNCTION reel.runs_of(airing reel.airings, since bigint, until bigint)
    RETURNS TABLE (first_start bigint, runs bigint) STABLE LANGUAGE plpgsql ROWS 2 AS $$
DECLARE
    zone text := (airing.terms).time_zone;
BEGIN
    since := greatest(since, airing.first_start);
    until := least(until, airing.end_round);

    IF NOT reel.keeps_local_time(airing.terms) THEN
        first_start := reel.start_from(airing.first_start, airing.period, since);
        runs := reel.runs_before(first_start, airing.period, until);
        IF runs IS DISTINCT FROM 0 THEN
            RETURN NEXT;
        END IF;
        RETURN;
    END IF;

    RETURN QUERY
    SELECT run.first_start + skipped * airing.period, reached - skipped
    FROM reel.local_date(since, zone) AS first_day,
         generate_series(-1, reel.local_date(until, zone) - first_day) AS days,
         reel.runs_on_day(airing.terms, first_day + days) AS run,
         reel.runs_before(run.first_start, airing.period, since) AS skipped,
         least(run.runs, reel.runs_before(run.first_start, airing.period, until)) AS reached
    WHERE reached > skipped;
END
$$;
COMMENT ON FUNCTION reel.runs_of IS
    'The showings that start from one round to just before another. A calendar needs an end.';

CREATE FUNCTION reel.zone_offsets(time_zone text, since date, OUT greatest_rounds bigint,
                                  OUT change_rounds bigint)
    IMMUTABLE STRICT LANGUAGE sql AS $$
    SELECT max(ahead), max(ahead) - min(ahead)
    FROM generate_series(since::timestamp, since + interval '2 years', '7 days') AS local,
         LATERAL (SELECT reel.local_round(local, 'UTC') - reel.local_round(local, time_zone))
             AS z (ahead)
$$;
COMMENT ON FUNCTION reel.zone_offsets IS
    'How far a zone is ahead of UTC at most, and how that varies.';

/*
 * Showings under a calendar are not periodic, so the ledger holds an envelope that is: every day
 * or week, from the earliest that the hours can open to the latest that the last showing can end,
 * as many showings as can run at once. On striped disks, showings that are a whole number of
 * rotations apart form a class with an envelope of its own, provided that neither a day nor a
 * change of the clocks upsets the rotation.
 */
CREATE FUNCTION reel.calendar_demands(p reel.placement_facts, terms reel.terms, since bigint)
    RETURNS SETOF reel.demand STABLE LANGUAGE plpgsql AS $$
DECLARE
    day constant bigint := reel.rounds_in('1 day');
    period bigint := reel.rounds_in(terms.period);
    hours record := reel.daily_hours(terms);
    first_day date := greatest(terms.first_date, reel.local_date(since, terms.time_zone) - 1);
    zone record := reel.zone_offsets(terms.time_zone, first_day);
    cycle_days int := CASE WHEN terms.weekdays IS NULL THEN 1 ELSE 7 END;

    rotates boolean := p.layout = 'coarse' AND p.cluster_size = 1 AND p.stride = 1
                       AND NOT p.breaks_rotation
                       AND gcd(day, zone.change_rounds) % cardinality(p.volumes) = 0;
    lap bigint := CASE WHEN rotates THEN lcm(period, cardinality(p.volumes)) ELSE period END;

    -- See reel.runs_on_day: a change either adds showings, or crowds them.
    crowding bigint := CASE WHEN zone.change_rounds % period = 0 THEN 0 ELSE zone.change_rounds END;
    showings bigint := reel.runs_before(0, period, hours.rounds + zone.change_rounds - crowding);
    last_start bigint := (showings - 1) * period + crowding;
    memory_rounds bigint := p.rounds + reel.window_rounds(p, terms) + 2;
BEGIN
    RETURN QUERY
    SELECT use.resources, use.together,
           use.amount * least(reel.runs_before(0, use.lap, use.rounds + crowding),
                              reel.runs_before(use.delay, use.lap, showings * period)),
           reel.local_round(first_day + days + hours.opens, 'UTC') - zone.greatest_rounds - 1
               + use.delay + use.lag,
           cycle_days * day, ((terms.last_date - first_day - days) / cycle_days + 1)::bigint,
           last_start - use.delay + use.rounds, 1, last_start + use.rounds
    FROM generate_series(0, cycle_days - 1) AS days,
         (SELECT p.volumes, NOT rotates, reel.read_ns(p.volumes, p.largest_read),
                 p.unit_count::bigint * p.stride, lap, class_delay, 0
          FROM generate_series(0, least(lap, showings * period) - 1, period) AS class_delay
          UNION ALL
          SELECT ARRAY[reel.memory_resource()], true, reel.showing_memory(p, terms),
                 memory_rounds, period, 0, 0
          UNION ALL
          SELECT ARRAY[reel.network_resource()], true, reel.showing_rate(p, terms),
                 p.rounds, period, 0, 1
         ) AS use (resources, together, amount, rounds, lap, delay, lag)
    WHERE reel.is_showing_day(terms, first_day + days);
END
$$;
COMMENT ON FUNCTION reel.calendar_demands IS
    'What covers every showing of a calendar from a round on.';

-- The streamer is given a week and more, so that it can do without the database for that long.
CREATE FUNCTION reel.book_calendar(airing reel.airings) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    zone text := (airing.terms).time_zone;
    through date := (reel.clock() AT TIME ZONE zone)::date + 8;
BEGIN
    INSERT INTO reel.bookings (airing, first_round, runs)
    SELECT airing.id, run.first_start - 1, run.runs
    FROM reel.runs_of(airing, reel.local_round(airing.booked_through + 1, zone),
                      reel.local_round(through + 1, zone)) AS run;
    UPDATE reel.airings SET booked_through = through WHERE id = airing.id;
END
$$;
COMMENT ON FUNCTION reel.book_calendar IS 'Books the showings of the coming days for the streamer.';
