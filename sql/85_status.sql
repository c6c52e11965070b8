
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
COMMENT ON COLUMN reel.streams.request IS 'The id of the request, if it is one.';
COMMENT ON COLUMN reel.streams.program IS 'The program, if it is a showing.';
COMMENT ON COLUMN reel.streams.channel IS 'The channel, if it is one.';
COMMENT ON COLUMN reel.streams.clip IS 'The clip that it is playing.';
COMMENT ON COLUMN reel.streams.starts_at IS 'When it began to play, or is to.';
COMMENT ON COLUMN reel.streams.position IS 'How far it has played.';
COMMENT ON COLUMN reel.streams.viewers IS 'How many are connected.';
COMMENT ON COLUMN reel.streams.bytes_sent IS 'To all its viewers together.';
COMMENT ON COLUMN reel.streams.memory IS 'The bytes of the buffer pool that it holds.';
COMMENT ON COLUMN reel.streams.late_units IS 'Units that missed their time: broken promises.';
COMMENT ON COLUMN reel.streams.recording IS 'The id of the recording, if it is one.';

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
COMMENT ON COLUMN reel.disks.disk_array IS 'The array that it belongs to.';
COMMENT ON COLUMN reel.disks.disk IS 'Its number in the array, from 0.';
COMMENT ON COLUMN reel.disks.path IS 'Its folder on this server.';
COMMENT ON COLUMN reel.disks.capacity IS 'The bytes that it can hold.';
COMMENT ON COLUMN reel.disks.free IS 'The bytes that nothing takes.';
COMMENT ON COLUMN reel.disks.model IS 'What admission takes its reads to cost.';
COMMENT ON COLUMN reel.disks.bookable IS 'The time in a round that can be promised.';
COMMENT ON COLUMN reel.disks.booked IS 'What is promised of the present round.';
COMMENT ON COLUMN reel.disks.used IS 'What the booked reads of the last round took.';
COMMENT ON COLUMN reel.disks.peak_used IS
    'The most that those of any round took, since the streamer started.';
COMMENT ON COLUMN reel.disks.reads IS 'Contiguous reads for streams since the streamer started.';
COMMENT ON COLUMN reel.disks.bytes_read IS 'For streams, since the streamer started.';
COMMENT ON COLUMN reel.disks.overruns IS 'Rounds whose reads ended after the round did.';
COMMENT ON COLUMN reel.disks.keeps_to_model IS
    'False while its rounds take longer than its model allows.';
COMMENT ON COLUMN reel.disks.direct IS 'Whether its reads bypass the page cache.';
COMMENT ON COLUMN reel.disks.io_uring IS 'Whether its reads go through io_uring.';
COMMENT ON COLUMN reel.disks.problem IS 'Why the streamer cannot use it. NULL while it can.';
COMMENT ON COLUMN reel.disks.state IS 'active, draining or drained. See reel.drain_disk.';
COMMENT ON COLUMN reel.disks.volume IS 'Its id in reel.volumes, which disk events give.';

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
COMMENT ON COLUMN reel.disk_rounds.disk_array IS 'The array that the disk belongs to.';
COMMENT ON COLUMN reel.disk_rounds.disk IS 'Its number in the array.';
COMMENT ON COLUMN reel.disk_rounds.started_at IS 'When the round began.';
COMMENT ON COLUMN reel.disk_rounds.measured IS 'What its booked work took.';
COMMENT ON COLUMN reel.disk_rounds.modelled IS 'What the disk''s model allows for that work.';
COMMENT ON COLUMN reel.disk_rounds.keeps_to_model IS 'False if it took clearly longer than that.';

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
COMMENT ON COLUMN reel.server.buffer_pool IS 'The bytes of memory that streams may book.';
COMMENT ON COLUMN reel.server.memory_booked IS 'The bytes that are promised in the present round.';
COMMENT ON COLUMN reel.server.memory_used IS 'The bytes that streams hold now.';
COMMENT ON COLUMN reel.server.memory_peak_used IS
    'The most that they have held since the streamer started.';
COMMENT ON COLUMN reel.server.network_rate IS 'The bits a second that streams may book.';
COMMENT ON COLUMN reel.server.network_booked IS
    'The bits a second that are promised in the present round.';
COMMENT ON COLUMN reel.server.clock_error IS 'How far the system clock is ahead of the server''s.';

CREATE FUNCTION reel.streamer_status(
    OUT connections int, OUT handover_lag interval, OUT bytes_sent bigint, OUT late_units bigint,
    OUT late_writes bigint, OUT late_rounds bigint, OUT refused_connections bigint,
    OUT refused_viewers bigint, OUT evicted_viewers bigint, OUT stragglers bigint)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_streamer_status';
COMMENT ON FUNCTION reel.streamer_status IS 'The streamer''s own figures, and its totals.';

CREATE FUNCTION reel.worker_status() RETURNS TABLE (worker text, is_due boolean, is_running boolean)
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_worker_status';
COMMENT ON FUNCTION reel.worker_status IS 'Each worker. Not all are due to run on a standby.';
