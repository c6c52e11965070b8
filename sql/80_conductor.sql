
-- What the conductor reads and writes. Its C code takes the columns by position.

CREATE FUNCTION reel.bookings_to_hand_over(everything boolean)
    RETURNS TABLE (booking bigint, placement bigint, request bigint, program bigint,
                   first_round bigint, period bigint, runs bigint, steps bigint,
                   window_rounds int, destination text, token text, starts_at timestamptz,
                   join_by timestamptz, was_playing boolean, late_units bigint, peak_rate bigint,
                   hls boolean)
    LANGUAGE sql AS $$
    WITH taken AS (DELETE FROM reel.changed_bookings RETURNING booking),
    wanted AS (SELECT booking FROM taken UNION SELECT id FROM reel.bookings WHERE everything)
    SELECT w.booking, b.placement, b.request, a.program, b.first_round, b.period, b.runs, b.steps,
           a.window_rounds, (a.terms).destination, replace(q.token::text, '-', ''), q.starts_at, q.join_by,
           q.status = 'playing', q.late_units, r.peak_rate, (a.terms).hls
    FROM wanted AS w
    LEFT JOIN reel.bookings AS b ON b.id = w.booking
    LEFT JOIN reel.airings AS a ON a.id = b.airing
    LEFT JOIN reel.requests AS q ON q.id = b.request
    LEFT JOIN reel.placements AS p ON p.id = b.placement
    LEFT JOIN reel.renditions AS r ON r.id = p.rendition
    ORDER BY w.booking
$$;
COMMENT ON FUNCTION reel.bookings_to_hand_over IS
    'For the conductor: changed bookings, or all. A deleted one has no placement.';

CREATE FUNCTION reel.record_request(id bigint, status text, reason text, late_units bigint)
    RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    before reel.requests;
BEGIN
    SELECT * INTO before FROM reel.requests AS r WHERE r.id = record_request.id
    FOR NO KEY UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
        RETURN NOT EXISTS (SELECT FROM reel.requests AS r WHERE r.id = record_request.id);
    END IF;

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
                                    start_round bigint)
    RETURNS void LANGUAGE sql AS $$
    SELECT reel.announce('showing.' || status, program, jsonb_build_object(
        'program', (SELECT p.name FROM reel.programs AS p WHERE p.id = program),
        'starts_at', reel.round_start(start_round),
        'late_units', nullif(late_units, 0),
        'reason', reason))
$$;
COMMENT ON FUNCTION reel.record_showing IS 'For the conductor: announces a showing''s progress.';

CREATE FUNCTION reel.volume_specs(ids int[])
    RETURNS TABLE (id int, identity uuid, capacity bigint, path text, transfer_rate bigint,
                   seek_us bigint, latency_us bigint)
    STABLE LANGUAGE sql AS $$
    SELECT id, identity, capacity, path, (model).transfer_rate,
           (extract(epoch FROM (model).seek) * 1e6)::bigint,
           (extract(epoch FROM (model).latency) * 1e6)::bigint
    FROM reel.volumes WHERE ids IS NULL OR id = ANY (ids)
    ORDER BY array_position(ids, id), id
$$;
COMMENT ON FUNCTION reel.volume_specs IS 'For the workers: some volumes in the order given, or all.';

CREATE FUNCTION reel.placement_spec(id bigint)
    RETURNS TABLE (layout reel.layout, volumes int[], columns int, stride int, unit_count int,
                   index bytea, units bytea)
    STABLE LANGUAGE sql AS $$
    SELECT p.layout, p.volumes, p.columns, p.stride, p.unit_count, r.index, p.units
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
