
-- What the conductor reads and writes.

-- bgworker/link.h explains the fields of this type and the columns of the function below.
CREATE TYPE reel.booked_part AS (
    placement bigint,
    first_keyframe int,
    end_keyframe int,
    clip bigint,
    length_us bigint,
    item bigint,
    item_start_us bigint,
    item_end_us bigint,
    looped boolean,
    shared_read bigint,
    retiming int
);
COMMENT ON TYPE reel.booked_part IS 'A part of a booking, as the conductor hands it over.';

CREATE FUNCTION reel.take_changed_bookings(everything boolean) RETURNS bigint[]
    LANGUAGE plpgsql AS $$
DECLARE
    ids bigint[];
BEGIN
    WITH taken AS (DELETE FROM reel.changed_bookings RETURNING booking)
    SELECT ARRAY(SELECT DISTINCT booking FROM taken) INTO ids;
    IF everything THEN
        RETURN ARRAY(SELECT unnest(ids) UNION SELECT id FROM reel.bookings);
    END IF;
    RETURN ids;
END
$$;
COMMENT ON FUNCTION reel.take_changed_bookings IS
    'For the conductor: the bookings that it has to hand over, which may be all.';

-- It runs after every commit, mostly for a row or two. So it is planned once, to go by the indexes.
CREATE FUNCTION reel.booking_specs(ids bigint[], everything boolean DEFAULT false)
    RETURNS TABLE (booking bigint, kind int, subject bigint, parts reel.booked_part[],
                   first_round bigint, memory bigint, peak_rate bigint, token text, rounds bigint,
                   cycle bigint, starts_us bigint, join_by_us bigint, was_playing boolean,
                   late_units bigint, paused boolean, seek_us bigint, seek_count bigint,
                   period bigint, runs bigint, window_rounds int, hls boolean, destination text,
                   reads int, longest_segment_us bigint, blank_index bytea, blank bytea,
                   shares boolean, reads_from bigint, first_unit int, end_unit int,
                   kept_rounds int, whole_until bigint, resume_us bigint, is_asap boolean)
    SET plan_cache_mode = force_generic_plan SET enable_seqscan = off SET enable_hashjoin = off
    SET enable_mergejoin = off SET jit = off LANGUAGE plpgsql AS $$
DECLARE
    -- Joining it to nothing brings it out of TOAST once, and not for each booking.
    marks jsonb := CASE WHEN everything THEN (SELECT k.marks || '{}' FROM reel.bookmarks AS k) END;
BEGIN
    RETURN QUERY
    SELECT w.id, CASE WHEN q.id IS NOT NULL THEN 0 WHEN a.id IS NOT NULL THEN 1
                      WHEN b.recording IS NOT NULL THEN 3 WHEN s.id IS NOT NULL THEN 4 ELSE 2 END,
           coalesce(s.id, q.id, a.program, c.id, b.recording),
           CASE WHEN a.id IS NOT NULL OR s.id IS NOT NULL
           THEN ARRAY[(coalesce(a.placement, s.placement), NULL, NULL, NULL, NULL, NULL, NULL, NULL,
                       NULL, NULL, s.retiming)::reel.booked_part]
           ELSE ARRAY(SELECT (p.placement, p.first_keyframe, p.end_keyframe, p.clip,
                              reel.microseconds(p.length), p.item,
                              reel.microseconds(lower(i.during)),
                              reel.microseconds(upper(i.during)), i.looped,
                              l.shared_read, r.retiming)::reel.booked_part
                      FROM reel.booking_parts AS p LEFT JOIN reel.channel_items AS i
                          ON i.id = p.item
                      LEFT JOIN reel.legs AS l ON (l.booking, l.number) = (p.booking, p.number)
                      LEFT JOIN reel.shared_reads AS r ON r.id = l.shared_read
                      WHERE p.booking = b.id AND (p.item IS NULL OR i.id IS NOT NULL)
                      ORDER BY p.number) END,
           coalesce(b.first_round, s.origin), b.memory,
           coalesce(b.peak_rate, (SELECT f.peak_rate FROM reel.placement_facts AS f
                                  WHERE f.id = a.placement)),
           coalesce(replace(q.token::text, '-', ''), y.key, z.key), b.rounds, b.cycle::bigint,
           reel.microseconds(coalesce(q.starts_at, s.ready_at)),
           reel.microseconds(q.join_by), q.status = 'playing', q.late_units, b.paused,
           reel.microseconds(b.seek_to), b.seek_count,
           a.period, coalesce(b.runs, 9223372036854775807),
           coalesce(a.window_rounds, reel.channel_window(c)), coalesce((a.terms).hls, c.hls),
           coalesce((a.terms).destination, c.destination),
           b.reads, reel.microseconds(reel.longest_segment(c.profile)), k.index, k.stream,
           EXISTS (SELECT FROM reel.sharers AS m WHERE m.booking = b.id), b.reads_from,
           s.first_unit, s.end_unit, s.kept_rounds, s.whole_until,
           CASE WHEN (marks -> q.id::text -> 1)::bigint = b.seek_count
                THEN (marks -> q.id::text -> 0)::bigint ELSE reel.microseconds(b.seek_to) END,
           coalesce(q.start_at <= q.requested_at, true)
    FROM unnest(ids) AS w (id)
    LEFT JOIN reel.bookings AS b ON b.id = w.id
    LEFT JOIN reel.requests AS q ON q.id = b.request
    LEFT JOIN reel.shared_reads AS s ON s.id = b.shared_read
    LEFT JOIN reel.airings AS a ON a.id = b.airing
    LEFT JOIN reel.program_keys AS y ON y.program = a.program
    LEFT JOIN reel.channels AS c ON c.id = b.channel
    LEFT JOIN reel.channel_keys AS z ON z.channel = c.id
    LEFT JOIN LATERAL (SELECT * FROM reel.blanks WHERE profile = c.profile LIMIT 1) AS k ON true
    ORDER BY w.id;
END
$$;
COMMENT ON FUNCTION reel.booking_specs IS
    'For the conductor: some bookings, or at first all. A deleted one has no subject.';

CREATE FUNCTION reel.record_request(id bigint, status text, reason text, late_units bigint,
                                    standing text DEFAULT NULL)
    RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    before reel.requests;
BEGIN
    SELECT * INTO before FROM reel.requests AS r WHERE r.id = record_request.id
    FOR NO KEY UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN NOT EXISTS (SELECT FROM reel.requests AS r WHERE r.id = record_request.id);
    END IF;

    PERFORM reel.record_standing(id, standing) WHERE standing IS NOT NULL;
    IF late_units > before.late_units THEN
        UPDATE reel.requests AS r SET late_units = record_request.late_units WHERE r.id = before.id;
        PERFORM reel.announce('request.late', id, jsonb_build_object('late_units', late_units));
    END IF;
    IF before.status IN ('accepted', 'playing') AND status NOT IN (before.status, 'accepted') THEN
        UPDATE reel.requests AS r SET status = record_request.status, reason = record_request.reason
        WHERE r.id = before.id;
        DELETE FROM reel.bookings AS b WHERE b.request = before.id AND status <> 'playing';
        PERFORM reel.announce('request.' || status, id, jsonb_build_object('reason', reason));
    END IF;
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.record_request IS
    'For the conductor: stores a request''s progress. False if a transaction holds its row.';

CREATE FUNCTION reel.record_showing(program bigint, status text, reason text, late_units bigint,
                                    starts_at timestamptz)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce('showing.' || status, program, jsonb_build_object(
        'program', (SELECT p.name FROM reel.programs AS p WHERE p.id = program),
        'starts_at', starts_at,
        'late_units', nullif(late_units, 0),
        'reason', reason))
$$;
COMMENT ON FUNCTION reel.record_showing IS 'For the conductor: announces a showing''s progress.';

CREATE FUNCTION reel.record_on_channel(channel_id bigint, status text, reason text,
                                       late_units bigint, part_start timestamptz,
                                       part_end timestamptz, item_id bigint, clip_id bigint)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    channel_name text := (SELECT name FROM reel.channels WHERE id = channel_id);
    clip_name text := (SELECT name FROM reel.clips WHERE id = clip_id);
BEGIN
    IF status = 'started' THEN
        INSERT INTO reel.as_run (channel_id, started_at, channel, clip, item)
        VALUES (channel_id, part_start, channel_name, clip_name, nullif(item_id, 0))
        ON CONFLICT DO NOTHING;
    ELSIF status = 'ended' THEN
        UPDATE reel.as_run AS r SET ended_at = part_end
        WHERE r.channel_id = record_on_channel.channel_id AND r.started_at = part_start;
        RETURN;
    END IF;
    PERFORM reel.announce('channel.' || CASE status WHEN 'late' THEN '' ELSE 'part_' END || status,
                          channel_id,
                          jsonb_build_object('channel', channel_name, 'clip', clip_name,
                                             'item', nullif(item_id, 0), 'starts_at', part_start,
                                             'late_units', nullif(late_units, 0),
                                             'reason', reason));
END
$$;
COMMENT ON FUNCTION reel.record_on_channel IS
    'For the conductor: logs and announces what a channel plays.';

CREATE FUNCTION reel.record_disk(volume bigint, status text, measured_us bigint, modelled_us bigint)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce('disk.' || status, v.id, jsonb_build_object(
        'disk_array', v.disk_array, 'disk', v.disk, 'measured', measured_us * interval '1 us',
        'modelled', modelled_us * interval '1 us'))
    FROM reel.volumes AS v WHERE v.id = volume
$$;
COMMENT ON FUNCTION reel.record_disk IS
    'For the conductor: announces that a disk no longer keeps to its model, or does so again.';

CREATE FUNCTION reel.volume_specs(ids int[])
    RETURNS TABLE (id int, identity uuid, capacity bigint, path text, transfer_rate bigint,
                   seek_us bigint, latency_us bigint, technique int, stride int, groups int,
                   regions int, fine_grain boolean)
    STABLE SET plan_cache_mode = force_generic_plan LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    SELECT v.id, v.identity, v.capacity, v.path, (v.model).transfer_rate,
           reel.microseconds((v.model).seek), reel.microseconds((v.model).latency),
           cardinality(enum_range(NULL, a.technique)) - 1,
           reel.rounds_in(a.round)::int, a.groups, a.regions, a.memory_sharing = 'fine'
    FROM reel.volumes AS v JOIN reel.disk_arrays AS a ON a.name = v.disk_array
    WHERE ids IS NULL OR v.id = ANY (ids)
    ORDER BY array_position(ids, v.id), v.id;
END
$$;
COMMENT ON FUNCTION reel.volume_specs IS
    'For the workers: some volumes in the order given, or all.';

CREATE FUNCTION reel.placement_spec(id bigint)
    RETURNS TABLE (volumes int[], cluster_size int, columns int, stride int, unit_count int,
                   regions int, turns int, first_turn int, index bytea, units bytea)
    STABLE LANGUAGE sql AS $$
    SELECT p.volumes, p.cluster_size, p.columns, p.stride, p.unit_count, p.regions, p.turns,
           p.first_turn, r.index, p.units
    FROM reel.placements AS p JOIN reel.renditions AS r ON r.id = p.rendition
    WHERE p.id = $1
$$;
COMMENT ON FUNCTION reel.placement_spec IS 'For the workers: a placement and its index.';

CREATE FUNCTION reel.extent_specs(placement bigint)
    RETURNS TABLE (strip int, strip_offset bigint, start_byte bigint, size bigint)
    STABLE LANGUAGE sql AS $$
    SELECT array_position(p.volumes, e.volume) - 1, e.strip_offset, e.start_byte, e.size
    FROM reel.extents AS e JOIN reel.placements AS p ON p.id = e.placement
    WHERE p.id = $1 ORDER BY 1, 2
$$;
COMMENT ON FUNCTION reel.extent_specs IS 'For the workers: the extents of a placement, in order.';
