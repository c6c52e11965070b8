
-- What the streamer is doing, as of its last round.

CREATE FUNCTION reel.stream_status()
    RETURNS TABLE (request bigint, program bigint, channel bigint, placement bigint,
                   starts_at timestamptz, "position" interval, viewers int, bytes_sent bigint,
                   memory bigint, late_units bigint, recording bigint)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_stream_status';
COMMENT ON FUNCTION reel.stream_status IS 'The figures behind reel.streams.';

CREATE VIEW reel.streams AS
SELECT s.request, g.name AS program, n.name AS channel, c.name AS clip, s.starts_at, s.position,
       s.viewers, s.bytes_sent, s.memory, s.late_units, s.recording
FROM reel.stream_status() AS s
LEFT JOIN reel.programs AS g ON g.id = s.program
LEFT JOIN reel.channels AS n ON n.id = s.channel
LEFT JOIN reel.placements AS p ON p.id = s.placement
LEFT JOIN reel.renditions AS r ON r.id = p.rendition
LEFT JOIN reel.clips AS c ON c.id = r.clip;
COMMENT ON VIEW reel.streams IS 'The requests, showings, channels and recordings that are running.';

CREATE FUNCTION reel.disk_status()
    RETURNS TABLE (volume int, used interval, peak_used interval, reads bigint, bytes_read bigint,
                   overruns bigint, keeps_to_model boolean, direct boolean, io_uring boolean,
                   problem text)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_disk_status';
COMMENT ON FUNCTION reel.disk_status IS 'The figures behind reel.disks.';

CREATE FUNCTION reel.booked_now(resource int) RETURNS bigint LANGUAGE sql AS $$
    SELECT reel.peak_load(reel.booked(int8range(round, round + 1)), resource, round, round + 1)
    FROM reel.round_at(reel.clock()) AS round
$$;
COMMENT ON FUNCTION reel.booked_now IS 'What is booked of a resource in the present round.';

CREATE VIEW reel.disks AS
SELECT v.disk_array, v.disk, reel.local_path(v.path) AS path, v.capacity, f.free, v.model,
       make_interval(secs => reel.budget_ns(c.anywhere) / 1e9) AS bookable,
       make_interval(secs => reel.booked_now(v.id) / 1e9) AS booked,
       s.used, s.peak_used, s.reads, s.bytes_read, s.overruns, s.keeps_to_model, s.direct,
       s.io_uring, s.problem, v.state, v.id AS volume
FROM reel.volumes AS v
JOIN reel.volume_costs AS c ON c.id = v.id
JOIN reel.volume_space AS f ON f.volume = v.id
LEFT JOIN reel.disk_status() AS s ON s.volume = v.id;
COMMENT ON VIEW reel.disks IS 'Each disk''s space, and its booked and used time in a round.';
COMMENT ON COLUMN reel.disks.used IS 'What the booked reads of the last round took.';
COMMENT ON COLUMN reel.disks.reads IS 'Contiguous reads for streams since the streamer started.';
COMMENT ON COLUMN reel.disks.overruns IS 'Rounds whose reads ended after the round did.';

CREATE FUNCTION reel.round_times()
    RETURNS TABLE (volume int, round bigint, measured interval, modelled interval,
                   keeps_to_model boolean)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_round_times';
COMMENT ON FUNCTION reel.round_times IS 'The figures behind reel.disk_rounds.';

CREATE VIEW reel.disk_rounds AS
SELECT v.disk_array, v.disk, reel.round_start(t.round) AS started_at, t.measured, t.modelled,
       t.keeps_to_model
FROM reel.round_times() AS t JOIN reel.volumes AS v ON v.id = t.volume;
COMMENT ON VIEW reel.disk_rounds IS
    'What each disk''s last 30 rounds with booked work took, and what its model allows for them.';

CREATE FUNCTION reel.pool_status(OUT used bigint, OUT peak_used bigint)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_pool_status';
COMMENT ON FUNCTION reel.pool_status IS 'The figures behind reel.server.';

CREATE VIEW reel.server AS
SELECT c.memory AS buffer_pool, reel.booked_now(reel.memory_resource()) AS memory_booked,
       p.used AS memory_used, p.peak_used AS memory_peak_used,
       c.network AS network_rate, reel.booked_now(reel.network_resource()) AS network_booked,
       reel.clock_error()
FROM reel.server_capacity() AS c, reel.pool_status() AS p;
COMMENT ON VIEW reel.server IS 'Buffer memory and outgoing bandwidth: in all, booked and used.';
