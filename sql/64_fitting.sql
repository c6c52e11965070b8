
-- Fitting programs in beside those that are on air.

-- extension/scheduling/offer.h explains the fields. Times are in rounds.
CREATE TYPE reel.candidate AS (
    id bigint,
    length bigint,
    period bigint,
    min_period bigint,
    max_period bigint,
    rate bigint,
    unit_bytes bigint,
    size_bytes bigint,
    conventional boolean,
    buffer_bytes bigint,
    hold_rounds bigint,
    send_rate bigint,
    priority int,
    pinned_round bigint,
    volumes int[]
);
COMMENT ON TYPE reel.candidate IS 'A program as the planner sees it.';

CREATE FUNCTION reel.plan_line_up(candidates reel.candidate[], layout text, volumes int[],
                                  free_bytes bigint[], model reel.disk_model, fixed reel.demand[],
                                  memory bigint, network_rate bigint, base_round bigint)
    RETURNS TABLE (id bigint, period bigint, first_round bigint, volume int, resource int,
                   missing bigint)
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_plan_line_up';
COMMENT ON FUNCTION reel.plan_line_up IS
    'The planner on one array: each candidate''s first read from base_round on, or what it lacks.';

CREATE FUNCTION reel.plan_on_array(candidates reel.candidate[], disk_array text, layout reel.layout)
    RETURNS TABLE (id bigint, period bigint, first_round bigint, volume int, resource int,
                   missing bigint)
    LANGUAGE sql AS $$
    SELECT plan.*
    FROM (SELECT array_agg(v.id ORDER BY v.disk) AS volumes,
                 array_agg(s.free ORDER BY v.disk) AS free,
                 (min((v.anywhere).transfer_rate), max((v.anywhere).seek),
                  max((v.anywhere).latency))::reel.disk_model AS slowest
          FROM reel.volume_costs AS v JOIN reel.volume_space AS s ON s.volume = v.id
          WHERE v.disk_array = $2 AND v.id IN (SELECT id FROM reel.usable_volumes)) AS a,
         reel.server_capacity() AS server,
         reel.plan_line_up(candidates, layout::text, a.volumes, a.free, a.slowest,
                           reel.steady_demands(), server.memory, server.network,
                           reel.first_changeable_start() - 1) AS plan
$$;
COMMENT ON FUNCTION reel.plan_on_array IS 'reel.plan_line_up, beside what is on air.';

CREATE FUNCTION reel.period_range(terms reel.terms) RETURNS int8range
    IMMUTABLE PARALLEL SAFE LANGUAGE sql
    RETURN int8range(reel.rounds_in(terms.period - terms.tolerance),
                     -reel.rounds_in(-terms.period - terms.tolerance), '[]');
COMMENT ON FUNCTION reel.period_range IS 'The periods, in rounds, that a program would take.';

CREATE FUNCTION reel.placement_for(terms reel.terms) RETURNS reel.placement_facts
    STABLE LANGUAGE sql AS $$
    SELECT p.* FROM reel.placement_facts AS p JOIN reel.placements AS stored USING (id)
    WHERE p.clip = terms.clip AND p.is_original AND stored.is_whole
    ORDER BY p.columns < p.unit_count AND p.columns::bigint <@ reel.period_range(terms)
                 AND NOT reel.keeps_local_time(terms) DESC,
             p.breaks_rotation, p.id DESC
    LIMIT 1
$$;
COMMENT ON FUNCTION reel.placement_for IS
    'Of the placements that a clip has, the cheapest to show.';

-- A program that is to be put on air.
CREATE TYPE reel.entry AS (
    program bigint,
    terms reel.terms,
    priority int,
    placement reel.placement_facts,
    not_before bigint,    -- its first showing
    pinned_start bigint,  -- of some showing; NULL leaves the phase to the planner
    pinned_period bigint
);
COMMENT ON TYPE reel.entry IS 'A program that is to be put on air, and what is settled about it.';

CREATE FUNCTION reel.candidate_of(entry reel.entry)
    RETURNS reel.candidate IMMUTABLE LANGUAGE sql AS $$
    SELECT entry.program, p.rounds, coalesce(settled, reel.rounds_in((entry.terms).period)),
           coalesce(settled, lower(periods)), coalesce(settled, upper(periods) - 1),
           p.peak_rate,
           p.largest_read * p.cluster_size,
           0::bigint, p.columns = p.unit_count OR p.columns IS DISTINCT FROM settled,
           reel.showing_memory(entry.placement, entry.terms),
           reel.window_rounds(entry.placement, entry.terms) + 2::bigint,
           reel.showing_rate(entry.placement, entry.terms),
           entry.priority, entry.pinned_start - 1, p.volumes
    FROM (SELECT (entry.placement).*) AS p,
         reel.period_range(entry.terms) AS periods,
         coalesce(entry.pinned_period,
                  CASE WHEN p.columns < p.unit_count AND p.columns::bigint <@ periods
                       THEN p.columns END) AS settled
$$;
COMMENT ON FUNCTION reel.candidate_of IS 'An entry at the true cost of the placement that it has.';

-- The planner knows showings that read every round and go round single disks or their matrix.
CREATE FUNCTION reel.suits_planner(entry reel.entry) RETURNS boolean IMMUTABLE LANGUAGE sql
    RETURN NOT reel.keeps_local_time(entry.terms) AND (entry.placement).stride = 1
       AND ((entry.placement).layout = 'fine' OR (entry.placement).cluster_size = 1)
       AND NOT ((entry.placement).breaks_rotation AND (reel.candidate_of(entry)).conventional)
       AND ((entry.terms).last_date < reel.local_date(entry.not_before, (entry.terms).time_zone))
           IS NOT TRUE;
COMMENT ON FUNCTION reel.suits_planner IS 'Whether an entry can be planned together with others.';

CREATE FUNCTION reel.airing_for(entry reel.entry, period bigint, in_phase_with bigint)
    RETURNS reel.airings LANGUAGE sql AS $$
    SELECT reel.new_airing(entry.program, entry.terms, entry.placement, period,
        CASE WHEN reel.keeps_local_time(entry.terms) THEN entry.not_before
             ELSE reel.start_from(in_phase_with, period,
                                  greatest(entry.not_before, reel.first_bookable_round() + 1)) END)
$$;
COMMENT ON FUNCTION reel.airing_for IS
    'The airing of an entry, once its period and phase are chosen.';

CREATE TYPE reel.verdict AS (program bigint, reason text);
COMMENT ON TYPE reel.verdict IS 'Why a program was left out, or NULL if it was put on air.';

CREATE FUNCTION reel.book_alone(entry reel.entry) RETURNS reel.verdict LANGUAGE plpgsql AS $$
DECLARE
    period bigint := (reel.candidate_of(entry)).period;
    start bigint := coalesce(entry.pinned_start, entry.not_before);
    wanted reel.demand[];
    fit record;
BEGIN
    IF reel.keeps_local_time(entry.terms) THEN
        period := reel.rounds_in((entry.terms).period);
    END IF;
    wanted := reel.demands_of(reel.airing_for(entry, period, start));
    IF cardinality(wanted) = 0 THEN
        RETURN (entry.program, 'it has no showing left before its last date'::text);
    END IF;

    SELECT f.* INTO fit
    FROM reel.capacities AS c,
         reel.steady_fit(wanted, reel.steady_demands(), c.resources, c.amounts,
                         may_delay => entry.pinned_start IS NULL
                                      AND NOT reel.keeps_local_time(entry.terms)) AS f;
    IF fit.delay IS NULL THEN
        RETURN (entry.program, reel.describe_shortage(fit.resource, fit.missing));
    END IF;
    RETURN (entry.program,
            reel.begin_airing_if_room(reel.airing_for(entry, period, start + fit.delay)));
END
$$;
COMMENT ON FUNCTION reel.book_alone IS 'Puts one entry on air, if a load profile has room for it.';

CREATE FUNCTION reel.book_together(entries reel.entry[]) RETURNS SETOF reel.verdict
    LANGUAGE plpgsql AS $$
DECLARE
    batch record;
    planned reel.airings[];
    left_out reel.verdict[];
    airing reel.airings;
BEGIN
    FOR batch IN
        SELECT (e.placement).disk_array, (e.placement).layout,
               array_agg(reel.candidate_of(e) ORDER BY e.program) AS candidates
        FROM unnest(entries) AS e GROUP BY 1, 2 ORDER BY max(e.priority) DESC, 1, 2
    LOOP
        SELECT array_agg(reel.airing_for(e, p.period, p.first_round + 1)
                         ORDER BY e.priority DESC, e.program)
                   FILTER (WHERE p.period IS NOT NULL),
               array_agg((p.id, reel.describe_shortage(p.resource, p.missing))::reel.verdict)
                   FILTER (WHERE p.period IS NULL)
        INTO planned, left_out
        FROM reel.plan_on_array(batch.candidates, batch.disk_array, batch.layout) AS p
        JOIN unnest(entries) AS e ON e.program = p.id;
        RETURN QUERY SELECT * FROM unnest(left_out);
        CONTINUE WHEN planned IS NULL;

        -- One look at the ledger usually clears them all.
        IF (reel.passing_overload(ARRAY(SELECT d
                                        FROM unnest(planned) AS a, unnest(reel.demands_of(a)) AS d),
                                  with_ended_airings => true)).round IS NULL THEN
            PERFORM reel.begin_airing(a) FROM unnest(planned) AS a;
            RETURN QUERY SELECT a.program, NULL::text FROM unnest(planned) AS a;
        ELSE
            FOREACH airing IN ARRAY planned LOOP
                RETURN NEXT (airing.program, reel.begin_airing_if_room(airing));
            END LOOP;
        END IF;
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.book_together IS
    'Puts on air the most valuable entries that the planner fits.';

CREATE FUNCTION reel.book_entries(entries reel.entry[]) RETURNS SETOF reel.verdict
    LANGUAGE plpgsql AS $$
DECLARE
    joint reel.entry[] := ARRAY(SELECT e FROM unnest(entries) AS e WHERE reel.suits_planner(e));
    single reel.entry;
BEGIN
    -- One that must be booked alone goes after the planner's entries of higher priority.
    FOREACH single IN ARRAY ARRAY(SELECT e FROM unnest(entries) AS e WHERE NOT reel.suits_planner(e)
                                  ORDER BY e.priority DESC, e.program)
    LOOP
        RETURN QUERY SELECT * FROM reel.book_together(
            ARRAY(SELECT e FROM unnest(joint) AS e WHERE e.priority > single.priority));
        joint := ARRAY(SELECT e FROM unnest(joint) AS e WHERE e.priority <= single.priority);
        RETURN NEXT reel.book_alone(single);
    END LOOP;
    RETURN QUERY SELECT * FROM reel.book_together(joint);
END
$$;
COMMENT ON FUNCTION reel.book_entries IS 'Puts entries on air in order of priority.';
