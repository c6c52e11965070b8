
-- What the web console shows; bgworker/console/page/documents.js has the same shapes as types.
-- Every list and every text is cut short. Instants and spans are in seconds, and so are rounds.

CREATE FUNCTION reel.console_programs(with_private boolean) RETURNS jsonb
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN to_jsonb(ARRAY(
        SELECT listed FROM (
            SELECT g.id, reel.excerpt(g.name) AS name, reel.excerpt(g.description) AS description,
                   reel.excerpt(g.rating) AS rating, g.private,
                   ARRAY(SELECT jsonb_build_object(
                             'title', coalesce(reel.excerpt(c.title), reel.excerpt(c.name)),
                             'length', date_part('epoch', c.length), 'hls', (a.terms).hls,
                             'first', run.first_start, 'period', a.period, 'count', run.runs)
                         FROM reel.airings AS a JOIN reel.clips AS c ON c.id = (a.terms).clip,
                              reel.runs_of(a, round - reel.rounds_in(c.length),
                                           round + greatest(a.period, reel.rounds_in('1 day')) + 1)
                                  AS run
                         WHERE a.program = g.id ORDER BY run.first_start LIMIT 4) AS runs
            FROM (SELECT * FROM reel.programs
                  WHERE (with_private OR NOT private) AND id IN (SELECT program FROM reel.airings)
                  ORDER BY name LIMIT 100) AS g,
                 reel.round_at(reel.now()) AS round
            ORDER BY g.name) AS listed));
END
$$;
COMMENT ON FUNCTION reel.console_programs IS 'For the console: programs, and a day''s showings.';

CREATE FUNCTION reel.console_channel(channel reel.channels) RETURNS jsonb
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    now constant timestamptz := reel.now();
    since constant timestamptz := (
        SELECT coalesce(max(i.starts_at), now) FROM reel.channel_items AS i
        WHERE i.channel = $1.name AND i.starts_at <= now);
    items constant jsonb[] := ARRAY(
        SELECT jsonb_build_object(
            'title', coalesce(reel.excerpt(i.title), reel.excerpt(c.title), reel.excerpt(c.name)),
            'description', CASE WHEN i.starts_at <= now THEN reel.excerpt(i.description) END,
            'begins', date_part('epoch', i.starts_at),
            'ends', date_part('epoch', least(upper(i.during), now + interval '2 days')))
        FROM reel.channel_items AS i LEFT JOIN reel.clips AS c ON c.name = (i.parts[1]).clip
        WHERE i.channel = $1.name AND i.starts_at BETWEEN since AND now + interval '1 day'
          AND upper(i.during) > now
        ORDER BY i.starts_at LIMIT 25);
BEGIN
    RETURN jsonb_build_object(
        'id', channel.id, 'name', reel.excerpt(channel.name), 'hls', channel.hls,
        'private', channel.private, 'items', items[:24], 'unlisted_from', items[25] -> 'begins');
END
$$;
COMMENT ON FUNCTION reel.console_channel IS 'For the console: a channel, and its next items.';

CREATE FUNCTION reel.console_listings(with_private boolean DEFAULT false) RETURNS jsonb
    STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN jsonb_strip_nulls(jsonb_build_object(
        'now', date_part('epoch', reel.clock()),
        'takes_token', current_setting('reel.console_token', true) <> '',
        'channels', ARRAY(SELECT reel.console_channel(c) FROM reel.channels AS c
                          WHERE with_private OR NOT c.private ORDER BY c.name LIMIT 50),
        'programs', reel.console_programs(with_private),
        'total', (SELECT count(*) FROM reel.channels WHERE with_private OR NOT private)
                 + (SELECT count(*) FROM reel.programs
                    WHERE (with_private OR NOT private)
                      AND id IN (SELECT program FROM reel.airings))));
END
$$;
COMMENT ON FUNCTION reel.console_listings IS 'What is on, served at /console/public.json.';

-- The operator's pages

CREATE VIEW reel.console_requests AS
SELECT id, status, reel.excerpt(reason) AS reason, reel.excerpt(clip) AS clip,
       cardinality(parts) AS parts, reel.excerpt(requested_by) AS role, late_units,
       date_part('epoch', requested_at) AS requested_at, date_part('epoch', starts_at) AS starts_at,
       date_part('epoch', length) AS length
FROM reel.requests WHERE id > (SELECT max(id) - 10000 FROM reel.requests);
COMMENT ON VIEW reel.console_requests IS 'For the console: recent requests, without their tokens.';

CREATE VIEW reel.console_events AS
SELECT seq, event, id, date_part('epoch', happened_at) AS happened_at,
       (SELECT coalesce(jsonb_object_agg(key, reel.excerpt(value)), '{}')
        FROM jsonb_each_text(detail)) AS detail
FROM reel.events WHERE seq > (SELECT max(seq) - 10000 FROM reel.events);
COMMENT ON VIEW reel.console_events IS 'For the console: recent events.';

CREATE VIEW reel.console_disks AS
SELECT reel.excerpt(d.disk_array) AS disk_array, d.disk, d.state, d.capacity, d.free, d.overruns,
       reel.excerpt(d.problem) AS problem, d.keeps_to_model,
       date_part('epoch', d.bookable) AS bookable,
       date_part('epoch', d.booked) AS booked, date_part('epoch', d.used) AS used,
       coalesce(r.rounds, '{}') AS rounds
FROM reel.disks AS d
LEFT JOIN (SELECT disk_array, disk,
                  array_agg(ARRAY[date_part('epoch', modelled), date_part('epoch', measured)]
                            ORDER BY started_at) AS rounds
           FROM reel.disk_rounds GROUP BY 1, 2) AS r USING (disk_array, disk)
ORDER BY d.disk_array, d.disk LIMIT 128;
COMMENT ON VIEW reel.console_disks IS 'For the console: disks, and their last rounds.';

CREATE VIEW reel.console_slots AS
SELECT reel.excerpt(g.name) AS program, reel.excerpt(v.disk_array) AS disk_array,
       CASE WHEN p.layout = 'clustered' THEN v.disk END AS disk, a.period,
       a.first_start % a.period AS slot
FROM reel.programs AS g
JOIN reel.airings AS a ON a.program = g.id AND a.is_current
JOIN reel.placements AS p ON p.id = a.placement
JOIN reel.volumes AS v ON v.id = p.volumes[1]
WHERE NOT reel.keeps_local_time(a.terms)
ORDER BY g.name LIMIT 100;
COMMENT ON VIEW reel.console_slots IS 'For the console: the rounds in which programs start.';

CREATE VIEW reel.console_courses AS
SELECT reel.excerpt(q.clip) AS clip, date_part('epoch', q.starts_at) AS starts_at, l.legs,
       count(*) AS viewers, min(q.id) AS request
FROM (SELECT booking FROM reel.sharers ORDER BY booking DESC LIMIT 500) AS m
JOIN reel.bookings AS b ON b.id = m.booking
JOIN reel.requests AS q ON q.id = b.request,
LATERAL (SELECT jsonb_agg(l ORDER BY l.begins) FROM (
             SELECT date_part('epoch', q.starts_at + l.begins) AS begins, s.id AS read, s.speed,
                    date_part('epoch', l.position) AS position
             FROM reel.legs AS l JOIN reel.shared_reads AS s ON s.id = l.shared_read
             WHERE l.booking = m.booking AND (l.number = 1 OR q.starts_at + l.begins <= reel.now())
             ORDER BY l.number DESC LIMIT 20) AS l) AS l (legs)
WHERE l.legs IS NOT NULL
GROUP BY q.clip, q.starts_at, l.legs ORDER BY q.starts_at DESC LIMIT 60;
COMMENT ON VIEW reel.console_courses IS
    'For the console: the legs that sharers have played. Those that keep together are one row.';

CREATE VIEW reel.console_jukeboxes AS
SELECT reel.excerpt(j.name) AS name, reel.excerpt(j.problem) AS problem,
       ARRAY(SELECT robot FROM reel.robots WHERE jukebox = j.id ORDER BY 1) AS robots,
       ARRAY(SELECT jsonb_build_object('drive', drive, 'usable', usable,
                                       'problem', reel.excerpt(problem))
             FROM reel.drives WHERE jukebox = j.id ORDER BY drive) AS drives,
       ARRAY(SELECT jsonb_build_object(
                 'stage', t.stage, 'drive', t.drive, 'robot', t.robot,
                 'begins', t.begins_us / 1e6::float8, 'ends', t.ends_us / 1e6::float8,
                 'state', CASE WHEN t.ordinality <= cardinality(p.finished) THEN 'finished'
                               WHEN t.running THEN 'running' ELSE 'planned' END,
                 'medium', reel.excerpt(m.barcode),
                 'subject', (SELECT reel.excerpt(coalesce(c.clip, c.file))
                             FROM reel.copies AS k JOIN reel.catalog AS c ON c.copy = k.id
                             WHERE (k.medium, k.file_number) = (t.medium, t.file_number) LIMIT 1))
             FROM reel.jukebox_plans AS p
             CROSS JOIN unnest(p.finished || p.tasks[:100]) WITH ORDINALITY AS t
             LEFT JOIN reel.media AS m ON m.id = t.medium
             WHERE p.jukebox = j.id ORDER BY t.ordinality) AS tasks
FROM reel.jukeboxes AS j ORDER BY j.name LIMIT 8;
COMMENT ON VIEW reel.console_jukeboxes IS 'For the console: jukeboxes, and their tasks.';

CREATE FUNCTION reel.console_state() RETURNS jsonb STABLE LANGUAGE plpgsql AS $$
DECLARE
    routine constant text[] := '{showing.started, showing.finished, channel.part_started}'::text[];
    jukeboxes jsonb;
BEGIN
    -- A standby cannot read the plans, which are unlogged.
    IF NOT pg_is_in_recovery() THEN
        jukeboxes := to_jsonb(ARRAY(SELECT j FROM reel.console_jukeboxes AS j));
    END IF;

    RETURN reel.console_listings(with_private => true) || jsonb_strip_nulls(jsonb_build_object(
        'server', (SELECT s FROM reel.server AS s),
        'streams', (SELECT jsonb_build_object('count', count(*),
                                              'viewers', coalesce(sum(viewers), 0),
                                              'late_units', coalesce(sum(late_units), 0))
                    FROM reel.stream_status()),
        'requests', ARRAY(SELECT q FROM reel.console_requests AS q ORDER BY id DESC LIMIT 50),
        'rejections', ARRAY(SELECT q FROM reel.console_requests AS q
                            WHERE status IN ('rejected', 'failed') ORDER BY id DESC LIMIT 10),
        'events', ARRAY(SELECT e FROM reel.console_events AS e ORDER BY seq DESC LIMIT 50),
        'notable_events', ARRAY(SELECT e FROM reel.console_events AS e
                                WHERE event <> ALL (routine) ORDER BY seq DESC LIMIT 50),
        'disks', ARRAY(SELECT d FROM reel.console_disks AS d),
        'disk_count', (SELECT count(*) FROM reel.volumes),
        'slots', ARRAY(SELECT s FROM reel.console_slots AS s),
        'airing_count', (SELECT count(*) FROM reel.airings WHERE is_current),
        'waiting', ARRAY(SELECT jsonb_build_object('program', reel.excerpt(program),
                                                   'reason', reel.excerpt(reason))
                         FROM reel.waiting_programs ORDER BY program LIMIT 20),
        'courses', ARRAY(SELECT c FROM reel.console_courses AS c),
        'sharer_count', (SELECT count(*) FROM reel.sharers),
        'jukeboxes', jukeboxes));
END
$$;
COMMENT ON FUNCTION reel.console_state IS
    'All that the operator sees, served at /console/operator.json.';

INSERT INTO reel.documents (path, content_type, maker, operator_only)
VALUES ('/console/public.json', 'application/json', 'console_listings', false),
       ('/console/operator.json', 'application/json', 'console_state', true);
