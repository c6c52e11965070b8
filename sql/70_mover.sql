
-- The mover's chores. Each is one transaction, so that it holds the ledger only briefly and never
-- while it copies.

CREATE TABLE reel.surveys (due_at timestamptz NOT NULL, room_has_changed boolean NOT NULL);
COMMENT ON TABLE reel.surveys IS
    'When the mover is next to look for clips that should lie elsewhere.';
COMMENT ON COLUMN reel.surveys.room_has_changed IS
    'Programs that were left out are worth planning again, which holds up requests for a moment.';

CREATE TRIGGER wake_workers AFTER INSERT ON reel.surveys EXECUTE FUNCTION reel.wake_workers();

CREATE FUNCTION reel.ask_for_survey(delay interval DEFAULT '0',
                                    room_has_changed boolean DEFAULT false)
    RETURNS void LANGUAGE sql AS $$
    INSERT INTO reel.surveys VALUES (reel.clock() + delay, room_has_changed)
$$;
COMMENT ON FUNCTION reel.ask_for_survey IS
    'Has the mover look for clips that should lie elsewhere.';

CREATE TABLE reel.deferred_moves (
    rendition bigint PRIMARY KEY REFERENCES reel.renditions ON DELETE CASCADE,
    reason text NOT NULL,
    retry_at timestamptz NOT NULL
);
COMMENT ON TABLE reel.deferred_moves IS 'Renditions that could not be moved, and why.';

CREATE FUNCTION reel.note_changed_disks() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NOT reel.is_being_restored() THEN
        DELETE FROM reel.deferred_moves;
        PERFORM reel.ask_for_survey(room_has_changed => true);
    END IF;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_changed_disks IS
    'A new disk or layout may change where clips belong.';

CREATE TRIGGER note_change AFTER INSERT OR DELETE ON reel.volumes
    EXECUTE FUNCTION reel.note_changed_disks();
CREATE TRIGGER note_new_state AFTER UPDATE OF state, problem ON reel.volumes
    FOR EACH ROW EXECUTE FUNCTION reel.note_changed_disks();
CREATE TRIGGER note_change AFTER UPDATE ON reel.disk_arrays
    EXECUTE FUNCTION reel.note_changed_disks();

CREATE VIEW reel.placement_goals AS
SELECT p.id AS placement, a.layout, reel.stride_for(a, p.peak_rate) AS stride,
       a.arrangement = 'matrix' AND reel.stride_for(a, p.peak_rate) = 1 AS may_be_matrix,
       p.layout = a.layout AND p.stride = reel.stride_for(a, p.peak_rate)
           AND p.follows_regions AND p.volumes <@ ARRAY(SELECT id FROM reel.usable_volumes)
           AND p.id IN (SELECT id FROM reel.placements WHERE is_whole)
           AND (a.layout = 'clustered'
                OR (cardinality(p.volumes), p.clusters) = (shape.disks, shape.clusters))
           AS suits_array
FROM reel.placement_facts AS p
JOIN reel.disk_arrays AS a ON a.name = p.disk_array
JOIN (SELECT disk_array, count(*), count(DISTINCT cluster) FROM reel.clusters GROUP BY 1)
    AS shape (disk_array, disks, clusters) ON shape.disk_array = a.name;
COMMENT ON VIEW reel.placement_goals IS 'How each placement''s array would lay it out now.';

CREATE VIEW reel.moves AS
WITH uses AS (
    SELECT a.id AS airing, a.placement,
           CASE WHEN NOT reel.keeps_local_time(a.terms) THEN a.period END AS period
    FROM reel.airings AS a
    WHERE a.is_current AND a.placement NOT IN (SELECT placement FROM reel.repairs WHERE NOT is_done)
    UNION ALL
    SELECT NULL, c.id, NULL FROM reel.current_placements AS c)
SELECT c.name AS clip, u.airing, p.id AS placement, p.rendition, g.layout, goal.columns, g.stride,
       d.reason AS deferred_because, d.retry_at
FROM uses AS u
JOIN reel.placement_facts AS p ON p.id = u.placement
JOIN reel.placement_goals AS g ON g.placement = p.id
JOIN reel.clips AS c ON c.id = p.clip
LEFT JOIN reel.deferred_moves AS d ON d.rendition = p.rendition,
LATERAL (SELECT CASE WHEN g.may_be_matrix AND u.period < p.unit_count THEN u.period::int END)
    AS goal (columns)
WHERE NOT g.suits_array OR p.columns <> goal.columns
   OR (u.airing IS NOT NULL AND goal.columns IS NULL AND p.columns < p.unit_count
       AND (p.breaks_rotation OR NOT g.may_be_matrix));
COMMENT ON VIEW reel.moves IS
    'What the mover has yet to lay out again, for a program or for requests.';
COMMENT ON COLUMN reel.moves.clip IS 'The clip that is to move.';
COMMENT ON COLUMN reel.moves.airing IS
    'The id of the airing of a program that it moves for. NULL if it is for requests.';
COMMENT ON COLUMN reel.moves.placement IS 'The id of the placement that it has now.';
COMMENT ON COLUMN reel.moves.rendition IS 'The id of the rendition that is to move.';
COMMENT ON COLUMN reel.moves.layout IS 'That of the new placement.';
COMMENT ON COLUMN reel.moves.columns IS
    'Those of the new placement''s matrix. NULL if it is to be conventional.';
COMMENT ON COLUMN reel.moves.stride IS 'The rounds for which a unit of the new placement plays.';
COMMENT ON COLUMN reel.moves.deferred_because IS 'Why the last attempt came to nothing.';
COMMENT ON COLUMN reel.moves.retry_at IS 'When the mover tries again.';

CREATE FUNCTION reel.defer_move(rendition bigint, reason text, delay interval) RETURNS void
    LANGUAGE sql AS $$
    INSERT INTO reel.deferred_moves
    SELECT r.id, reason, reel.now() + delay FROM reel.renditions AS r WHERE r.id = rendition
    FOR KEY SHARE
    ON CONFLICT (rendition) DO UPDATE SET reason = excluded.reason, retry_at = excluded.retry_at;
    SELECT reel.ask_for_survey(delay, room_has_changed => true);
    SELECT reel.announce('clip.move_deferred', r.clip,
                         jsonb_build_object('clip', c.name, 'reason', reason))
    FROM reel.renditions AS r JOIN reel.clips AS c ON c.id = r.clip WHERE r.id = rendition
$$;
COMMENT ON FUNCTION reel.defer_move IS 'Leaves a rendition where it is for a while.';

CREATE FUNCTION reel.move(p reel.placement_facts, layout reel.layout, first_volume int, columns int,
                          stride int)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    volumes int[] := reel.rotation_from(first_volume, layout);
    room bigint := (SELECT min(s.free) * count(*) FROM reel.volume_space AS s
                    WHERE s.volume = ANY (volumes));
BEGIN
    IF room < p.size OR reel.copy_placement(p.id, layout, volumes, columns, stride) IS NULL THEN
        PERFORM reel.defer_move(p.rendition, 'there is no space for a second copy', '10 min');
    ELSE
        PERFORM reel.announce('clip.moved', p.clip, jsonb_build_object(
            'clip', (SELECT c.name FROM reel.clips AS c WHERE c.id = p.clip),
            'layout', layout, 'disks', cardinality(volumes), 'columns', columns));
    END IF;
EXCEPTION
    WHEN lock_not_available THEN
        RAISE;
    WHEN OTHERS THEN
        INSERT INTO reel.suspicions SELECT p.id WHERE SQLSTATE IN ('XX001', '58030');
        PERFORM reel.defer_move(p.rendition, SQLERRM, '1 hour');
END
$$;
COMMENT ON FUNCTION reel.move IS
    'Writes another placement of a rendition, or records why it cannot.';

-- The showings keep their times, so a viewer sees nothing of it.
CREATE FUNCTION reel.switch_placement(airing reel.airings, p reel.placement_facts) RETURNS text
    LANGUAGE plpgsql AS $$
DECLARE
    boundary bigint := greatest(reel.first_changeable_start(), airing.first_start);
    reason text;
BEGIN
    PERFORM reel.end_airing(airing.id, boundary);
    reason := (reel.book_alone((airing.program, airing.terms, 0, p, boundary, airing.first_start,
                                airing.period))).reason;
    IF reason IS NULL AND NOT EXISTS (
        SELECT FROM reel.airings AS a
        WHERE a.program = airing.program AND a.is_current AND a.first_start < boundary
              + CASE WHEN reel.keeps_local_time(a.terms) THEN 1 ELSE a.period END)
    THEN
        reason := 'the old and the new showings do not fit side by side';
    END IF;
    IF reason IS NOT NULL THEN
        RAISE SQLSTATE 'RL001';
    END IF;
    RETURN NULL;
EXCEPTION WHEN SQLSTATE 'RL001' THEN
    RETURN reason;
END
$$;
COMMENT ON FUNCTION reel.switch_placement IS
    'Reads a program from another placement from its next showing on, or says why it cannot.';

-- Where the planner would begin the rotation of programs that were laid out for their periods.
CREATE FUNCTION reel.plan_new_placements(entries reel.entry[], disk_array reel.disk_arrays)
    RETURNS TABLE (program bigint, period bigint, volume int) LANGUAGE plpgsql AS $$
DECLARE
    entry reel.entry;
    candidate reel.candidate;
    candidates reel.candidate[] := '{}'::reel.candidate[];
BEGIN
    FOREACH entry IN ARRAY entries LOOP
        candidate := reel.candidate_of(entry);
        candidate.volumes := NULL;
        candidate.size_bytes := (entry.placement).size;
        candidate.conventional := disk_array.arrangement = 'conventional';
        candidates := candidates || candidate;
    END LOOP;
    RETURN QUERY
    SELECT plan.id, plan.period, plan.volume
    FROM reel.plan_on_array(candidates, disk_array.name, disk_array.layout) AS plan
    WHERE plan.period IS NOT NULL;
END
$$;
COMMENT ON FUNCTION reel.plan_new_placements IS
    'Which entries would fit if their clips were moved.';

CREATE FUNCTION reel.first_volume_for(p reel.placement_facts, airing reel.airings) RETURNS int
    LANGUAGE plpgsql AS $$
DECLARE
    disk_array reel.disk_arrays :=
        (SELECT a FROM reel.disk_arrays AS a WHERE a.name = p.disk_array);
    volume int;
BEGIN
    -- With the rotation as it was, a matrix costs no more in any round than what it replaces.
    IF (SELECT g.suits_array FROM reel.placement_goals AS g WHERE g.placement = p.id) THEN
        RETURN p.volumes[1];
    END IF;
    IF airing.id IS NOT NULL AND NOT reel.keeps_local_time(airing.terms)
       AND disk_array.cluster_size = 1 THEN
        SELECT plan.volume INTO volume FROM reel.plan_new_placements(
            ARRAY[(airing.program, airing.terms, 0, p, NULL, airing.first_start,
                   airing.period)::reel.entry],
            disk_array) AS plan;
    END IF;
    RETURN coalesce(volume, (reel.volumes_for(disk_array))[1]);
END
$$;
COMMENT ON FUNCTION reel.first_volume_for IS
    'Where the next placement of a rendition should begin.';

CREATE FUNCTION reel.make_next_move() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    move reel.moves;
    airing reel.airings;
    present reel.placement_facts;
    better reel.placement_facts;
    reason text;
BEGIN
    SELECT * INTO move FROM reel.moves AS m WHERE m.retry_at IS NULL
    ORDER BY m.airing, m.placement LIMIT 1;
    IF NOT FOUND THEN
        RETURN false;
    END IF;
    SELECT * INTO present FROM reel.placement_facts AS p
    WHERE p.id = coalesce((SELECT reel.placement_of(move.rendition) FROM reel.repairs AS r
                           WHERE r.placement = move.placement), move.placement);
    SELECT * INTO airing FROM reel.airings AS a WHERE a.id = move.airing;
    SELECT p.* INTO better
    FROM reel.placement_facts AS p JOIN reel.placement_goals AS g ON g.placement = p.id
    WHERE p.rendition = move.rendition AND g.suits_array AND move.airing IS NOT NULL
      AND p.columns = coalesce(move.columns, p.unit_count)
    ORDER BY p.id DESC LIMIT 1;

    IF better.id IS NULL THEN
        PERFORM reel.move(present, move.layout, reel.first_volume_for(present, airing),
                          move.columns, move.stride);
        RETURN true;
    END IF;

    PERFORM reel.lock_ledger();
    SELECT * INTO airing FROM reel.airings AS a WHERE a.id = move.airing AND a.is_current
        FOR UPDATE;
    IF FOUND THEN
        reason := reel.switch_placement(airing, better);
    END IF;
    IF reason IS NOT NULL THEN
        PERFORM reel.defer_move(move.rendition, reason, '1 min');
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.make_next_move IS
    'Writes one better placement, or switches a program to one.';

CREATE FUNCTION reel.help_waiting_programs() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    hopeful record;
BEGIN
    IF NOT EXISTS (SELECT FROM reel.waiting_list) THEN
        RETURN false;
    END IF;

    -- What would fit on a placement that its clip does not have yet.
    WITH entries AS (
        SELECT reel.entry_for(w, reel.first_changeable_start(), keep_phase => false) AS entry
        FROM reel.waiting_list AS w WHERE NOT reel.keeps_local_time(w.terms)),
    by_array AS (
        SELECT a AS disk_array, array_agg(e.entry) AS entries
        FROM entries AS e JOIN reel.disk_arrays AS a ON a.name = ((e.entry).placement).disk_array
        WHERE ((e.entry).placement).rendition NOT IN (SELECT rendition FROM reel.deferred_moves)
          AND reel.stride_for(a, ((e.entry).placement).peak_rate) = 1 AND a.cluster_size = 1
        GROUP BY a)
    SELECT e.placement, (b.disk_array).layout, plan.volume, goal.columns INTO hopeful
    FROM by_array AS b, reel.plan_new_placements(b.entries, b.disk_array) AS plan
    JOIN unnest(b.entries) AS e USING (program),
    LATERAL (SELECT CASE WHEN (b.disk_array).arrangement = 'matrix'
                         THEN least(plan.period, (e.placement).unit_count)
                         ELSE (e.placement).unit_count END::int) AS goal (columns)
    WHERE NOT EXISTS (
        SELECT FROM reel.placement_facts AS p JOIN reel.placement_goals AS g ON g.placement = p.id
        WHERE p.rendition = (e.placement).rendition AND g.suits_array AND p.columns = goal.columns
          AND (p.layout <> 'clustered' OR p.volumes[1] = plan.volume))
    ORDER BY e.priority DESC, e.program LIMIT 1;

    IF FOUND THEN
        PERFORM reel.move(hopeful.placement, hopeful.layout, hopeful.volume, hopeful.columns, 1);
    END IF;
    RETURN FOUND;
END
$$;
COMMENT ON FUNCTION reel.help_waiting_programs IS
    'Writes one placement on which a program that was left out would fit.';

CREATE FUNCTION reel.retry_waiting_programs() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.waiting_list) THEN
        RETURN false;
    END IF;
    PERFORM reel.lock_ledger();
    RETURN (SELECT count(*) FILTER (WHERE v.reason IS NULL) > 0
            FROM reel.put_on_air(ARRAY(SELECT w FROM reel.waiting_list AS w FOR UPDATE)) AS v);
END
$$;
COMMENT ON FUNCTION reel.retry_waiting_programs IS 'True if a program that was left out fits now.';

CREATE VIEW reel.unused_placements AS
SELECT p.id FROM reel.placements AS p
WHERE (p.is_whole OR p.id IN (SELECT placement FROM reel.repairs WHERE is_done))
  AND p.id NOT IN (SELECT id FROM reel.current_placements)
  AND NOT EXISTS (SELECT FROM reel.airings AS a WHERE a.placement = p.id)
  AND NOT EXISTS (SELECT FROM reel.deferred_moves AS d
                  WHERE d.rendition = p.rendition AND d.retry_at < reel.now() + interval '2 min');
COMMENT ON VIEW reel.unused_placements IS 'Placements that nothing new will be booked on.';

CREATE FUNCTION reel.drop_unused_placements() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF NOT EXISTS (SELECT FROM reel.unused_placements) THEN
        RETURN;
    END IF;
    -- With the ledger in hand, no request can be about to book one of them.
    PERFORM reel.lock_ledger();
    DELETE FROM reel.placements AS p
    WHERE p.id IN (SELECT id FROM reel.unused_placements)
      AND NOT EXISTS (SELECT FROM reel.booking_parts AS b WHERE b.placement = p.id);
    IF EXISTS (SELECT FROM reel.unused_placements) THEN
        PERFORM reel.ask_for_survey('10 s');
    END IF;
END
$$;
COMMENT ON FUNCTION reel.drop_unused_placements IS
    'Frees the space of placements that were replaced.';

CREATE FUNCTION reel.tend_airings() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    round bigint := reel.round_at(reel.now());
    due reel.airings;
BEGIN
    DELETE FROM reel.airings AS a USING reel.placement_facts AS p
    WHERE p.id = a.placement AND a.end_round < round
      AND a.end_round + p.rounds + a.window_rounds < round;
    IF FOUND THEN
        PERFORM reel.ask_for_survey(room_has_changed => true);
    END IF;

    FOR due IN
        SELECT * FROM reel.airings AS a
        WHERE a.booked_through < (reel.now() AT TIME ZONE (a.terms).time_zone)::date + 8 FOR UPDATE
    LOOP
        -- A day's showings, and the longest clip, are over well within this time.
        DELETE FROM reel.bookings AS b
        WHERE b.airing = due.id AND b.first_round + reel.rounds_in('4 days') < round;
        PERFORM reel.book_calendar(due);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.tend_airings IS 'Removes airings that are over, and books calendars on.';

CREATE FUNCTION reel.do_next_chore() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    due tid[] := ARRAY(SELECT ctid FROM reel.surveys WHERE due_at <= reel.now());
BEGIN
    IF reel.do_next_repair() THEN
        RETURN true;
    ELSIF cardinality(due) = 0 THEN
        IF reel.make_next_spot_check() THEN
            RETURN true;
        END IF;
        PERFORM reel.tend_airings(), reel.tend_drains();
        RETURN false;
    END IF;

    DELETE FROM reel.deferred_moves WHERE retry_at <= reel.now();
    IF reel.admit_next_pending() THEN
        RETURN true;
    ELSIF reel.update_next_channel() THEN
        RETURN true;
    ELSIF reel.make_next_move() THEN
        RETURN true;
    ELSIF EXISTS (SELECT FROM reel.surveys WHERE ctid = ANY (due) AND room_has_changed) THEN
        IF reel.help_waiting_programs() THEN
            RETURN true;
        ELSIF reel.retry_waiting_programs() THEN
            RETURN true;
        END IF;
    END IF;
    PERFORM reel.drop_unused_placements(), reel.tend_airings();
    DELETE FROM reel.surveys WHERE ctid = ANY (due);
    PERFORM reel.tend_drains();
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.do_next_chore IS
    'For the mover: does one chore. True if more may be waiting.';
