
/*
 * Merging, or adaptive piggybacking. A party is the requests whose last leg is on the same read;
 * they change speed together, each at the same keyframe. Once a round the conductor asks
 * bgworker/sharing/merging.h about the parties, as they will be a few rounds on.
 *
 * Every party's legs always run to the end of the clip, and are booked. So a change that finds no
 * room, or that is never made, only leaves things as they were.
 */

CREATE FUNCTION reel.turning_point(index bytea, "position" interval,
                                   OUT keyframe int, OUT shown interval)
    IMMUTABLE STRICT LANGUAGE plpgsql AS $$
BEGIN
    keyframe := reel.retiming_end_in(index, "position");
    shown := reel.keyframe_shown(index, keyframe);
END
$$;
COMMENT ON FUNCTION reel.turning_point IS
    'The first keyframe from a position on, or else the last at which the speed can change.';

CREATE FUNCTION reel.keyframe_shown(index bytea, keyframe int) RETURNS interval
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_keyframe_shown';
COMMENT ON FUNCTION reel.keyframe_shown IS 'When a keyframe is shown, or for the count the end.';

CREATE FUNCTION reel.shape_of_leg(placement bigint, first_keyframe int, end_keyframe int,
                                  retiming int)
    RETURNS reel.leg_shape STABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_shape_of_leg';
COMMENT ON FUNCTION reel.shape_of_leg IS 'That of a cut, from the script that will play it.';

CREATE FUNCTION reel.merge_advice(policy text, length interval, merge_limit interval,
                                  reach interval, positions bigint[], advice int[])
    RETURNS TABLE (number int, speed int, joins int)
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_merge_advice';
COMMENT ON FUNCTION reel.merge_advice IS
    'For each stream, furthest first, its speed or the one it has met. New ones have no advice.';

CREATE TYPE reel.speeds AS (
    placements bigint[],
    on_the_fly boolean,
    end_keyframe int,
    reaches interval,
    keyframe_count int
);
COMMENT ON TYPE reel.speeds IS 'What a clip is read from at speeds -1 to 1, and how far it can be.';

CREATE FUNCTION reel.prepare_to_merge(clip bigint, terms reel.sharing_terms) RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.order_retiming(c.id, terms.merge_limit) FROM reel.clips AS c
    WHERE c.id = clip AND c.audio_codec IS NOT NULL AND terms.merge_policy <> 'none';
END
$$;
COMMENT ON FUNCTION reel.prepare_to_merge IS 'Orders the fast and slow renditions, if any are due.';

CREATE FUNCTION reel.speeds_of(placement bigint, terms reel.sharing_terms) RETURNS reel.speeds
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    speeds reel.speeds;
BEGIN
    SELECT CASE WHEN c.audio_codec IS NULL THEN ARRAY[p.id, p.id, p.id]
                ELSE ARRAY[reel.placement_of(t.slow), p.id, reel.placement_of(t.fast)] END,
           c.audio_codec IS NULL, last.keyframe, last.shown, whole.end_keyframe
    INTO speeds
    FROM reel.placements AS p
    JOIN reel.renditions AS r ON r.id = p.rendition
    JOIN reel.clips AS c ON c.id = r.clip
    LEFT JOIN reel.retimed_pairs AS t ON t.clip = c.id AND c.audio_codec IS NOT NULL,
    reel.turning_point(r.index, least(c.length, terms.merge_limit, t.reaches) - interval '2 ms')
        AS last,
    reel.snap(r.index, ARRAY[(1, '0', NULL)::reel.span], false) AS whole
    WHERE p.id = placement AND terms.merge_policy <> 'none';
    RETURN CASE WHEN array_position(speeds.placements, NULL) IS NULL THEN speeds END;
END
$$;
COMMENT ON FUNCTION reel.speeds_of IS 'Those of an original''s placement. NULL if it cannot merge.';

-- Parties

CREATE VIEW reel.party_members AS
SELECT l.booking, l.shared_read AS party FROM reel.legs AS l
WHERE NOT EXISTS (SELECT FROM reel.legs AS later
                  WHERE later.booking = l.booking AND later.number > l.number);
COMMENT ON VIEW reel.party_members IS 'Each sharer with the read of its last leg.';

-- An HLS playlist fixes the clip's times, and one who has yet to come may ask for it.
CREATE FUNCTION reel.party_fronts(parties bigint[], at timestamptz)
    RETURNS TABLE (party bigint, booking bigint, "position" interval) LANGUAGE sql AS $$
    SELECT DISTINCT ON (m.party) m.party, m.booking, place.position
    FROM reel.party_members AS m
    JOIN reel.shared_reads AS last ON last.id = m.party
    JOIN reel.bookings AS b ON b.id = m.booking
    JOIN reel.requests AS q ON q.id = b.request,
    LATERAL (SELECT l.position + (at - q.starts_at - l.begins) * (20 + s.speed) / 20
             FROM reel.legs AS l JOIN reel.shared_reads AS s ON s.id = l.shared_read
             WHERE l.booking = m.booking AND l.begins <= at - q.starts_at
             ORDER BY l.number DESC LIMIT 1) AS place (position)
    WHERE m.party = ANY (parties) AND coalesce(last.open_until, 0) < reel.first_bookable_round()
      AND m.party NOT IN (SELECT o.party FROM reel.party_members AS o
                          JOIN reel.sharers AS h USING (booking)
                          WHERE h.standing IS DISTINCT FROM 'viewer')
    ORDER BY m.party, place.position DESC
$$;
COMMENT ON FUNCTION reel.party_fronts IS
    'The member that is furthest on at a time, of each party that may change its speed.';

-- Changing legs

CREATE TYPE reel.stretch AS (
    shared_read bigint,
    first_keyframe int,
    end_keyframe int,
    "position" interval
);
COMMENT ON TYPE reel.stretch IS 'A leg that every member of a party is to play.';

CREATE FUNCTION reel.cut_legs(members bigint[], keyframe int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    shortened bigint[];
BEGIN
    DELETE FROM reel.booking_parts AS p
    WHERE p.booking = ANY (members) AND p.first_keyframe >= keyframe;
    WITH cut AS (
        UPDATE reel.booking_parts AS p
        SET first_keyframe = coalesce(p.first_keyframe, 0), end_keyframe = keyframe
        FROM reel.legs AS l
        WHERE (l.booking, l.number) = (p.booking, p.number) AND p.booking = ANY (members)
          AND coalesce(p.end_keyframe > keyframe, true)
        RETURNING l.booking, l.number, l.shared_read, p.first_keyframe),
    shapes AS MATERIALIZED (
        SELECT c.*, reel.shape_of_leg(s.placement, c.first_keyframe, keyframe, s.retiming) AS shape
        FROM (SELECT DISTINCT shared_read, first_keyframe FROM cut) AS c
        JOIN reel.shared_reads AS s ON s.id = c.shared_read),
    reshaped AS (
        UPDATE reel.legs AS l SET shape = shapes.shape
        FROM cut JOIN shapes USING (shared_read, first_keyframe)
        WHERE (l.booking, l.number) = (cut.booking, cut.number))
    SELECT array_agg(DISTINCT shared_read) INTO shortened FROM cut;

    PERFORM FROM reel.shared_reads WHERE id = ANY (shortened) FOR UPDATE;
    PERFORM reel.fit_shared_read(id, may_grow => false) FROM unnest(shortened) AS id;
END
$$;
COMMENT ON FUNCTION reel.cut_legs IS
    'Ends the legs of some sharers at a keyframe, and gives back what lay beyond it.';

CREATE FUNCTION reel.add_leg(members bigint[], stretch reel.stretch) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    s reel.shared_reads := (SELECT r FROM reel.shared_reads AS r WHERE r.id = stretch.shared_read);
    added reel.leg_shape := reel.shape_of_leg(s.placement, stretch.first_keyframe,
                                              stretch.end_keyframe, s.retiming);
BEGIN
    WITH next AS (
        SELECT l.booking, max(l.number) + 1 AS number, sum((l.shape).length) AS begins
        FROM reel.legs AS l WHERE l.booking = ANY (members) GROUP BY l.booking),
    parts AS (
        INSERT INTO reel.booking_parts (booking, number, placement, first_keyframe, end_keyframe)
        SELECT booking, number, s.placement, stretch.first_keyframe, stretch.end_keyframe FROM next)
    INSERT INTO reel.legs SELECT booking, number, s.id, begins, stretch.position, added FROM next;
END
$$;
COMMENT ON FUNCTION reel.add_leg IS 'Appends a leg to each of some sharers.';

-- The latest origin that has room keeps the fewest units waiting.
CREATE FUNCTION reel.book_turn(read_id bigint) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    s reel.shared_reads := (SELECT r FROM reel.shared_reads AS r WHERE r.id = read_id);
    lane reel.lane := reel.clip_lane(s.placement, '0', false, may_wait_for_turn => s.retiming = 0);
    stride int := (lane.reads[1]).stride;
    shape reel.leg_shape := (SELECT l.shape FROM reel.legs AS l WHERE shared_read = s.id LIMIT 1);
    latest bigint := (SELECT reel.round_at(min(n.ready_by)) - 1 FROM reel.leg_needs AS n
                      WHERE n.shared_read = s.id);
    earliest bigint := greatest(
        latest - greatest(lane.cycle - 1, 2),
        reel.first_bookable_round() + 1 - reel.read_delay(shape.first_unit, stride, s.retiming));
    tried bigint;
    wanted reel.demand[];
    delay bigint;
    booking_id bigint;
BEGIN
    FOREACH tried IN ARRAY ARRAY[latest, earliest] LOOP
        EXIT WHEN earliest > latest;
        wanted := reel.unit_demands(lane, tried, shape.first_unit, shape.end_unit, s.retiming);
        delay := (reel.find_room(wanted, latest - tried, stride, lane.turns,
                                 (lane.first_turn + shape.first_unit) % lane.turns)).delay;
        EXIT WHEN delay IS NOT NULL;
    END LOOP;
    IF delay IS NULL THEN
        RAISE SQLSTATE 'RL002';
    END IF;

    UPDATE reel.shared_reads
    SET origin = tried + delay, ready_at = reel.round_start(tried + delay + 1),
        first_unit = shape.first_unit
    WHERE id = s.id;
    INSERT INTO reel.bookings (shared_read) VALUES (s.id) RETURNING id INTO booking_id;
    PERFORM reel.book_reads(booking_id, wanted, delay);
END
$$;
COMMENT ON FUNCTION reel.book_turn IS 'Books the disk time of a new read for the legs that it has.';

/*
 * At a join a lane holds units of the legs on either side. A leg is never so short that there could
 * be three, so twice what a lane takes is enough.
 */
CREATE FUNCTION reel.settle_legs(members bigint[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    booking_id bigint;
BEGIN
    IF EXISTS (SELECT FROM reel.leg_needs AS n JOIN reel.shared_reads AS s ON s.id = n.shared_read
               WHERE n.booking = ANY (members) AND n.ready_by < s.ready_at)
       OR EXISTS (SELECT FROM reel.legs AS l JOIN reel.party_members AS m USING (booking)
                  JOIN reel.shared_reads AS s ON s.id = l.shared_read
                  JOIN reel.placements AS p ON p.id = s.placement
                  WHERE l.booking = ANY (members) AND l.shared_read <> m.party
                    AND (l.shape).length < (p.stride + 2) * reel.round_length())
    THEN
        RAISE SQLSTATE 'RL002';
    END IF;
    PERFORM reel.fit_shared_read(s.id, may_grow => true)
    FROM (SELECT id FROM reel.shared_reads
          WHERE id IN (SELECT shared_read FROM reel.legs WHERE booking = ANY (members))
          FOR UPDATE) AS s;

    FOR booking_id IN
        UPDATE reel.bookings AS k
        SET memory = greatest(k.memory, needs.memory),
            peak_rate = greatest(k.peak_rate, needs.peak_rate),
            rounds = greatest(k.rounds, reel.lane_rounds(needs.length, k.cycle,
                                                         q.grace_time + q.length / 10))
        FROM reel.requests AS q,
             (SELECT l.booking, sum((l.shape).length) AS length,
                     2 * max(3 * p.unit_memory + p.read_ahead_memory) AS memory,
                     max(ceil(p.peak_rate * (20 + s.retiming) / 20.0)) AS peak_rate
              FROM reel.legs AS l JOIN reel.shared_reads AS s ON s.id = l.shared_read
              JOIN reel.placement_facts AS p ON p.id = s.placement
              WHERE l.booking = ANY (members) GROUP BY l.booking) AS needs
        WHERE k.id = needs.booking AND q.id = k.request
        RETURNING k.id
    LOOP
        PERFORM reel.rebook_lane_buffers(booking_id);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.settle_legs IS
    'Checks the changed legs of some sharers, and books the memory and bandwidth that they take.';

CREATE FUNCTION reel.lock_party(party_id bigint) RETURNS bigint[] LANGUAGE sql AS $$
    SELECT array_agg(id)
    FROM (SELECT b.id FROM reel.bookings AS b
          WHERE b.id IN (SELECT booking FROM reel.party_members WHERE party = party_id)
          FOR NO KEY UPDATE) AS members
$$;
COMMENT ON FUNCTION reel.lock_party IS 'The bookings of a party, which can then not be cancelled.';

CREATE FUNCTION reel.change_speed(members bigint[], speeds reel.speeds, wanted int, keyframe int,
                                  shown interval)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    stretch record;
    read_id bigint;
BEGIN
    PERFORM reel.cut_legs(members, keyframe);
    FOR stretch IN
        SELECT * FROM (VALUES (wanted, keyframe, speeds.end_keyframe, shown, wanted <> 0),
                              (0, speeds.end_keyframe, speeds.keyframe_count, speeds.reaches,
                               wanted <> 0 AND speeds.end_keyframe < speeds.keyframe_count),
                              (0, keyframe, speeds.keyframe_count, shown, wanted = 0))
            AS s (speed, first, past, position, is_needed)
        WHERE is_needed
    LOOP
        INSERT INTO reel.shared_reads (placement, speed, retiming, origin, ready_at, end_unit,
                                       party_speed, advice)
        VALUES (speeds.placements[stretch.speed + 2], stretch.speed,
                stretch.speed * speeds.on_the_fly::int, 0, reel.now(), 0, wanted, wanted)
        RETURNING id INTO read_id;
        PERFORM reel.add_leg(members, (read_id, stretch.first, stretch.past, stretch.position));
        PERFORM reel.book_turn(read_id);
    END LOOP;
    PERFORM reel.settle_legs(members);
    PERFORM reel.announce('request.retimed', b.request, jsonb_build_object(
        'speed', (ARRAY['slow', 'normal', 'fast'])[wanted + 2], 'position', shown))
    FROM reel.bookings AS b WHERE b.id = ANY (members);
END
$$;
COMMENT ON FUNCTION reel.change_speed IS
    'Has a party play at a speed from a keyframe up to the merge limit.';

CREATE FUNCTION reel.merge_parties(members bigint[], leader bigint, speeds reel.speeds,
                                   keyframe int, shown interval)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    stretches reel.stretch[] := ARRAY(
        SELECT (l.shared_read, greatest(p.first_keyframe, keyframe),
                coalesce(p.end_keyframe, speeds.keyframe_count),
                greatest(l.position, shown))::reel.stretch
        FROM reel.legs AS l JOIN reel.booking_parts AS p USING (booking, number)
        WHERE l.booking = leader AND coalesce(p.end_keyframe > keyframe, true) ORDER BY l.number);
    stretch reel.stretch;
BEGIN
    PERFORM reel.cut_legs(members, keyframe);
    FOREACH stretch IN ARRAY stretches LOOP
        PERFORM reel.add_leg(members, stretch);
    END LOOP;
    PERFORM reel.settle_legs(members);
    PERFORM reel.announce('request.merged', b.request, jsonb_build_object(
        'shared_read', (stretches[1]).shared_read, 'position', shown))
    FROM reel.bookings AS b WHERE b.id = ANY (members);
END
$$;
COMMENT ON FUNCTION reel.merge_parties IS
    'Puts a party on the reads of a sharer ahead of it from a keyframe on, and ends its own.';

-- What was seen without the ledger is looked up again, since a request may have joined meanwhile.
CREATE FUNCTION reel.steer_party(party_id bigint, ahead bigint, wanted int, speeds reel.speeds,
                                 horizon timestamptz)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    members bigint[];
    front record;
    turn record;
BEGIN
    PERFORM reel.lock_ledger();
    members := reel.lock_party(party_id);
    PERFORM reel.lock_party(ahead);
    SELECT f.*, count(*) OVER () AS parties INTO front
    FROM reel.party_fronts(ARRAY[party_id, ahead], horizon) AS f ORDER BY f.position DESC LIMIT 1;
    SELECT t.* INTO turn
    FROM reel.placements AS p JOIN reel.renditions AS r ON r.id = p.rendition,
         reel.turning_point(r.index, front.position) AS t
    WHERE p.id = speeds.placements[2];

    IF NOT FOUND OR turn.keyframe >= speeds.end_keyframe
       OR (front.party, front.parties) <> (coalesce(ahead, party_id), num_nonnulls(party_id, ahead))
    THEN
        RAISE SQLSTATE 'RL002';
    ELSIF ahead IS NULL THEN
        PERFORM reel.change_speed(members, speeds, wanted, turn.keyframe, turn.shown);
    ELSE
        PERFORM reel.merge_parties(members, front.booking, speeds, turn.keyframe, turn.shown);
    END IF;
EXCEPTION WHEN SQLSTATE 'RL002' OR lock_not_available THEN
    RETURN;
END
$$;
COMMENT ON FUNCTION reel.steer_party IS
    'Merges a party with the one ahead, or else changes its speed, if there is room for that.';

/*
 * The horizon leaves time for the handover, and for a new read to begin in any phase and fetch its
 * read-ahead. A party first comes into view when it is past that and the bridge, so the policy's
 * windows count from there.
 */
CREATE FUNCTION reel.steer_clip(clip_id bigint, give_up_at timestamptz) RETURNS void
    LANGUAGE plpgsql AS $$
DECLARE
    p reel.placement_facts := (SELECT f FROM reel.placement_facts AS f WHERE f.clip = clip_id
                               AND f.is_original AND f.id = reel.placement_of(f.rendition));
    terms reel.sharing_terms := reel.terms_of_sharing(p.id);
    speeds reel.speeds := reel.speeds_of(p.id, terms);
    lead interval;
    horizon timestamptz;
    entry interval;
    last_merge interval;
    step record;
BEGIN
    IF speeds.end_keyframe IS NULL THEN
        RETURN;
    END IF;
    SELECT max(3 + (o.read_ahead_units + 1) * o.stride + (reel.clip_lane(o.id, '0', false)).cycle)
           * reel.round_length()
    INTO lead FROM reel.placements AS o WHERE o.id = ANY (speeds.placements);
    horizon := reel.round_start(reel.round_at(reel.clock())) + lead;
    entry := lead + terms.bridge;
    last_merge := speeds.reaches - (p.stride + 2) * reel.round_length()
                  - 2 * p.length / speeds.keyframe_count;

    FOR step IN
        WITH parties AS (
            SELECT s.id, s.advice, s.party_speed, f.position,
                   row_number() OVER (ORDER BY f.position DESC, s.id) AS number
            FROM reel.party_fronts(ARRAY(SELECT r.id FROM reel.shared_reads AS r
                                         JOIN reel.placement_facts AS o ON o.id = r.placement
                                         WHERE o.clip = clip_id), horizon) AS f
            JOIN reel.shared_reads AS s ON s.id = f.party
            WHERE f.position < speeds.reaches AND last_merge > entry),
        advised AS (
            SELECT own.id, own.party_speed, own.advice, a.speed, ahead.id AS ahead
            FROM (SELECT array_agg(reel.microseconds(position - entry) ORDER BY number),
                         array_agg(advice ORDER BY number) FROM parties) AS n (positions, advice),
                 reel.merge_advice(terms.merge_policy, p.length - entry, last_merge - entry,
                                   greatest(terms.bridge, reel.round_length()), n.positions,
                                   n.advice) AS a
            JOIN parties AS own USING (number)
            LEFT JOIN parties AS ahead ON ahead.number = a.joins),
        noted AS (
            UPDATE reel.shared_reads AS s SET advice = a.speed FROM advised AS a
            WHERE s.id = a.id AND a.speed IS DISTINCT FROM a.advice AND a.ahead IS NULL)
        SELECT * FROM advised WHERE ahead IS NOT NULL OR speed <> party_speed
        ORDER BY ahead IS NULL, random()
    LOOP
        EXIT WHEN reel.clock() > give_up_at;
        PERFORM reel.steer_party(step.id, step.ahead, step.speed, speeds, horizon);
    END LOOP;
EXCEPTION WHEN lock_not_available THEN
    RETURN;
END
$$;
COMMENT ON FUNCTION reel.steer_clip IS 'Makes the merges and changes of speed that are due.';
