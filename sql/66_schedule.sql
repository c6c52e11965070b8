
-- reel.schedule: from the programs that are listed to those that are on air. Raising the private
-- SQLSTATE RL001 undoes a block and keeps its variables.

CREATE TABLE reel.waiting_list (
    program bigint PRIMARY KEY REFERENCES reel.programs (id) ON DELETE CASCADE,
    terms reel.terms NOT NULL,
    priority int NOT NULL,
    reason text NOT NULL
);
COMMENT ON TABLE reel.waiting_list IS 'reel.waiting_programs, with the terms that each asked for.';

CREATE VIEW reel.waiting_programs AS
SELECT g.name AS program, w.reason
FROM reel.waiting_list AS w JOIN reel.programs AS g ON g.id = w.program;
COMMENT ON VIEW reel.waiting_programs IS
    'Programs that the last reel.schedule left out. The mover tries them again as it moves clips.';
COMMENT ON COLUMN reel.waiting_programs.program IS 'The program that was left out.';
COMMENT ON COLUMN reel.waiting_programs.reason IS 'What it lacks.';

-- A change takes effect when the next showing would have started, or the last one ends if that is
-- sooner. With the period unchanged, the times stay as they are.
CREATE FUNCTION reel.entry_for(wanted reel.waiting_list, soonest bigint, keep_phase boolean)
    RETURNS reel.entry LANGUAGE plpgsql AS $$
DECLARE
    terms reel.terms := wanted.terms;
    entry reel.entry := (wanted.program, terms, wanted.priority, reel.placement_for(terms),
                         NULL, NULL, NULL);
    old reel.airings;
    next_start bigint;
BEGIN
    SELECT * INTO old FROM reel.airings AS a WHERE a.program = entry.program AND a.is_current;
    entry.not_before := greatest(soonest, reel.local_round(terms.first_date, terms.time_zone));

    IF reel.keeps_local_time(terms) AND old.id IS NULL THEN
        -- Inside its hours it is on air at once, with the showings that would be running.
        entry.not_before := soonest - (entry.placement).rounds;
    ELSIF old.id IS NOT NULL AND keep_phase AND NOT reel.keeps_local_time(terms)
          AND NOT reel.keeps_local_time(old.terms) THEN
        next_start :=
            reel.start_from(old.first_start, old.period, greatest(soonest, old.first_start));
        IF (terms.period, terms.tolerance) = ((old.terms).period, (old.terms).tolerance) THEN
            entry.pinned_period := old.period;
        ELSE
            entry.pinned_period := reel.rounds_in(terms.period);
            next_start := least(next_start, next_start - old.period + (entry.placement).rounds);
            next_start := greatest(next_start, soonest);
            entry.not_before := greatest(entry.not_before, next_start);
        END IF;
        entry.pinned_start := next_start;
    END IF;
    RETURN entry;
END
$$;
COMMENT ON FUNCTION reel.entry_for IS
    'A program as an entry, following on from its current airing.';

/*
 * A changed program is planned in the room that its old airing leaves. If it does not fit, the old
 * airing must stay, and whatever was planned into that room is void; so the attempt is undone and
 * made again, first with the program's phase set free, then without the program. An attempt that
 * took so long that its changes are already due is made again too, for a later boundary.
 */
CREATE FUNCTION reel.put_on_air(wanted reel.waiting_list[]) RETURNS SETOF reel.verdict
    LANGUAGE plpgsql AS $$
DECLARE
    unpinned bigint[] := '{}'::bigint[];
    refused reel.verdict[] := '{}'::reel.verdict[];
    unstaged reel.verdict[] := ARRAY(
        SELECT (w.program, 'it goes on air once a jukebox has staged its clip')::reel.verdict
        FROM unnest(wanted) AS w WHERE (reel.cut_of_original((w.terms).clip)).placement IS NULL);
    changed bigint[] := ARRAY(
        SELECT a.program FROM reel.airings AS a JOIN unnest(wanted) AS w USING (program)
        WHERE a.is_current EXCEPT SELECT program FROM unnest(unstaged));
    entries reel.entry[];
    verdicts reel.verdict[];
    failed reel.verdict[];
    lead bigint := 0;
    began bigint;
    soonest bigint;
BEGIN
    LOOP
        BEGIN
            began := reel.first_changeable_start();
            soonest := began + lead;
            entries := ARRAY(
                SELECT reel.entry_for(w, soonest, keep_phase => w.program <> ALL (unpinned))
                FROM unnest(wanted) AS w
                WHERE w.program NOT IN (SELECT program FROM unnest(refused || unstaged)));
            PERFORM reel.end_airing(a.id, soonest)
            FROM reel.airings AS a JOIN unnest(entries) AS e USING (program) WHERE a.is_current;

            verdicts := ARRAY(SELECT v FROM reel.book_entries(entries) AS v);
            failed := ARRAY(SELECT v FROM unnest(verdicts) AS v
                            WHERE v.reason IS NOT NULL AND v.program = ANY (changed));
            EXIT WHEN cardinality(failed) = 0
                  AND (cardinality(changed) = cardinality(refused)
                       OR reel.first_changeable_start() <= soonest + 1);
            lead := greatest(lead, 2 * (reel.first_changeable_start() - began - 1));
            RAISE SQLSTATE 'RL001';
        EXCEPTION WHEN SQLSTATE 'RL001' THEN
            refused := refused || ARRAY(
                SELECT (v.program, v.reason || '; it stays on air as it was')::reel.verdict
                FROM unnest(failed) AS v WHERE v.program = ANY (unpinned));
            unpinned := unpinned || ARRAY(SELECT program FROM unnest(failed));
        END;
    END LOOP;

    verdicts := verdicts || refused || unstaged;
    DELETE FROM reel.waiting_list WHERE program IN (SELECT program FROM unnest(verdicts));
    INSERT INTO reel.waiting_list
    SELECT w.program, w.terms, w.priority, v.reason
    FROM unnest(verdicts) AS v JOIN unnest(wanted) AS w USING (program) WHERE v.reason IS NOT NULL;
    PERFORM reel.announce('program.scheduled', g.id, jsonb_build_object('program', g.name))
    FROM unnest(verdicts) AS v JOIN reel.programs AS g ON g.id = v.program WHERE v.reason IS NULL;
    RETURN QUERY SELECT * FROM unnest(verdicts);
END
$$;
COMMENT ON FUNCTION reel.put_on_air IS
    'Books new and changed programs. The others keep their times.';

CREATE TYPE reel.schedule_row AS (
    program text,
    scheduled boolean,
    reason text,
    change text,
    period interval,
    next_start timestamptz
);
COMMENT ON TYPE reel.schedule_row IS 'What reel.schedule says of a program.';
COMMENT ON COLUMN reel.schedule_row.program IS 'The program that the row is about.';
COMMENT ON COLUMN reel.schedule_row.scheduled IS
    'Whether it is on air as its row in reel.programs asks.';
COMMENT ON COLUMN reel.schedule_row.reason IS 'Why it is not.';
COMMENT ON COLUMN reel.schedule_row.change IS 'What this call did: added, changed or none.';
COMMENT ON COLUMN reel.schedule_row.period IS 'As it is on air.';
COMMENT ON COLUMN reel.schedule_row.next_start IS 'Of its next showing.';

CREATE FUNCTION reel.apply_schedule() RETURNS reel.schedule_row[] LANGUAGE plpgsql AS $$
DECLARE
    on_air bigint[];
    verdicts reel.verdict[];
BEGIN
    PERFORM reel.lock_ledger();
    PERFORM FROM reel.programs FOR KEY SHARE;
    PERFORM reel.end_airing(a.id, reel.first_bookable_round())
    FROM reel.airings AS a
    WHERE a.is_current AND NOT EXISTS (SELECT FROM reel.programs AS g WHERE g.id = a.program);
    DELETE FROM reel.waiting_list;

    on_air := ARRAY(SELECT program FROM reel.airings WHERE is_current);
    verdicts := ARRAY(SELECT v FROM reel.put_on_air(ARRAY(
        SELECT (t.program, t.terms, t.priority, NULL)::reel.waiting_list
        FROM reel.program_terms AS t
        LEFT JOIN reel.airings AS a ON a.program = t.program AND a.is_current
        WHERE a.id IS NULL OR a.terms IS DISTINCT FROM t.terms)) AS v);
    IF cardinality(verdicts) > 0 THEN
        PERFORM reel.ask_for_survey(room_has_changed => true);
    END IF;

    RETURN ARRAY(
        SELECT (g.name, v.reason IS NULL, v.reason,
                CASE WHEN v.program IS NULL OR v.reason IS NOT NULL THEN 'none'
                     WHEN before.program IS NULL THEN 'added' ELSE 'changed' END,
                a.period * reel.round_length(),
                reel.round_start(reel.next_start(a)))::reel.schedule_row
        FROM reel.programs AS g
        LEFT JOIN unnest(verdicts) AS v ON v.program = g.id
        LEFT JOIN unnest(on_air) AS before (program) ON before.program = g.id
        LEFT JOIN reel.airings AS a ON a.program = g.id AND a.is_current
        WHERE v.program IS NOT NULL OR a.id IS NOT NULL
        ORDER BY g.name);
END
$$;
COMMENT ON FUNCTION reel.apply_schedule IS 'The work of reel.schedule.';

CREATE FUNCTION reel.schedule(dry_run boolean DEFAULT false) RETURNS SETOF reel.schedule_row
    LANGUAGE plpgsql AS $$
DECLARE
    outcome reel.schedule_row[];
BEGIN
    PERFORM reel.require_server(), reel.require_value('dry_run', dry_run);
    BEGIN
        outcome := reel.apply_schedule();
        IF dry_run THEN
            RAISE SQLSTATE 'RL001';
        END IF;
    EXCEPTION WHEN SQLSTATE 'RL001' THEN
        NULL;
    END;
    RETURN QUERY SELECT * FROM unnest(outcome);
END
$$;
COMMENT ON FUNCTION reel.schedule IS
    'Puts new and changed programs on air at commit, and says why any is left out.';
