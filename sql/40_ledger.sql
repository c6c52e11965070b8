
-- The one ledger: what is promised (bookings) and what that takes (reservations).

CREATE FUNCTION reel.memory_resource() RETURNS int IMMUTABLE PARALLEL SAFE LANGUAGE sql RETURN -1;
COMMENT ON FUNCTION reel.memory_resource IS 'The id of the buffer pool in reel.resources.';

CREATE FUNCTION reel.network_resource() RETURNS int IMMUTABLE PARALLEL SAFE LANGUAGE sql RETURN -2;
COMMENT ON FUNCTION reel.network_resource IS 'The id of outgoing bandwidth in reel.resources.';

CREATE FUNCTION reel.server_capacity(OUT memory bigint, OUT network bigint)
    STABLE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_server_capacity';
COMMENT ON FUNCTION reel.server_capacity IS
    'The buffer pool in bytes and the network in bits a second.';

-- A read that is needed by the end of one subcycle counts in that and in every later one. So it may
-- use time that earlier ones leave, and no time is lost between them.
CREATE FUNCTION reel.subcycle_resource(volume int, subcycle int, subcycles int) RETURNS int
    IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql AS $$
BEGIN
    RETURN volume + ((subcycles - subcycle) << 24);
END
$$;
COMMENT ON FUNCTION reel.subcycle_resource IS
    'The id of a volume''s time up to the end of a subcycle. For the last it is the volume''s.';

CREATE VIEW reel.resources (id, name, capacity) AS
SELECT reel.subcycle_resource(id, subcycle::int, cardinality(budgets)),
       format('disk time on disk %s of array "%s"', disk, disk_array)
           || CASE WHEN subcycle < cardinality(budgets) THEN ' by subcycle ' || subcycle
                   ELSE '' END,
       budget
FROM reel.volume_costs, unnest(budgets) WITH ORDINALITY AS b (budget, subcycle)
UNION ALL
SELECT reel.memory_resource(), 'buffer memory (reel.buffer_pool)', (reel.server_capacity()).memory
UNION ALL
SELECT reel.network_resource(), 'outgoing bandwidth (reel.network_rate)',
       (reel.server_capacity()).network;
COMMENT ON VIEW reel.resources IS
    'What can be booked in each round: nanoseconds of a volume, bytes of memory, bits a second.';

CREATE FUNCTION reel.describe_shortage(resource int, missing bigint) RETURNS text
    STABLE LANGUAGE sql AS $$
    SELECT format('not enough %s: %s missing', name,
                  CASE id WHEN reel.memory_resource() THEN pg_size_pretty(missing)
                          WHEN reel.network_resource() THEN ceil(missing / 1e3) || ' kb/s'
                          ELSE trim_scale(ceil(missing / 1e3) / 1e3) || ' ms a round' END)
    FROM reel.resources WHERE id = resource
$$;
COMMENT ON FUNCTION reel.describe_shortage IS 'The reason for a refusal, in words.';

-- extension/scheduling/demand.h explains the fields. NULL runs go on for ever.
CREATE TYPE reel.demand AS (
    resources int[],
    together boolean,
    amount bigint,
    first_round bigint,
    period bigint,
    runs bigint,
    steps bigint,
    stride int,
    columns bigint
);
COMMENT ON TYPE reel.demand IS 'The rounds in which something uses a resource, and how much.';

CREATE TABLE reel.bookings (
    id bigserial PRIMARY KEY,
    request bigint UNIQUE,
    airing bigint,
    channel bigint UNIQUE,
    shared_read bigint UNIQUE,
    first_round bigint,
    memory bigint,
    peak_rate bigint,
    rounds bigint,
    cycle int CHECK (cycle > 0),
    reads_from bigint,
    paused boolean NOT NULL DEFAULT false,
    seek_to interval,
    seek_count bigint NOT NULL DEFAULT 0,
    runs bigint CHECK (runs >= 0),
    reads int,
    recording bigint UNIQUE,
    CHECK (num_nonnulls(request, airing, channel, recording, shared_read) = 1)
);
CREATE INDEX ON reel.bookings (airing) WHERE airing IS NOT NULL;
COMMENT ON TABLE reel.bookings IS
    'What the streamer is to play: a request, evenly spaced showings of a program, or a channel.';
COMMENT ON COLUMN reel.bookings.first_round IS
    'Of the first read. NULL while a request is pending.';
COMMENT ON COLUMN reel.bookings.rounds IS 'The length of a request''s lane.';
COMMENT ON COLUMN reel.bookings.cycle IS
    'The rounds after which a lane is at the same disks again.';
COMMENT ON COLUMN reel.bookings.reads_from IS
    'Of a request that has ceased to share reads: the first round of its own lane.';
COMMENT ON COLUMN reel.bookings.runs IS 'The number of showings. NULL is no end.';
COMMENT ON COLUMN reel.bookings.reads IS 'What a channel may make of each of its disks in a round.';

CREATE TABLE reel.booking_parts (
    booking bigint REFERENCES reel.bookings ON DELETE CASCADE,
    number int,
    placement bigint REFERENCES reel.placements ON DELETE SET NULL,
    first_keyframe int,
    end_keyframe int,
    item bigint,
    clip bigint,
    length interval,
    playlist_hash bigint,
    PRIMARY KEY (booking, number)
);
CREATE INDEX ON reel.booking_parts (placement);
COMMENT ON TABLE reel.booking_parts IS 'The cuts that a request or a channel plays, in order.';
COMMENT ON COLUMN reel.booking_parts.placement IS 'NULL if a channel''s part has no rendition yet.';
COMMENT ON COLUMN reel.booking_parts.item IS 'Of a channel. NULL for its filler.';
COMMENT ON COLUMN reel.booking_parts.playlist_hash IS 'Of the item''s parts and their profile.';

CREATE TABLE reel.reservations (
    booking bigint REFERENCES reel.bookings ON DELETE CASCADE,
    airing bigint,
    jukebox int CHECK (num_nonnulls(booking, airing, jukebox) = 1),
    demand reel.demand NOT NULL,
    rounds int8range NOT NULL GENERATED ALWAYS AS (int8range(
        (demand).first_round,
        (demand).first_round + ((demand).runs - 1) * (demand).period
            + ((demand).steps - 1) * (demand).stride + 1)) STORED,
    is_tallied boolean NOT NULL GENERATED ALWAYS AS (
        booking IS NOT NULL AND (demand).runs IS NOT NULL) STORED
);
CREATE INDEX ON reel.reservations (booking) WHERE booking IS NOT NULL;
CREATE INDEX ON reel.reservations (airing) WHERE airing IS NOT NULL;
CREATE INDEX ON reel.reservations USING gist (rounds) WHERE NOT is_tallied;
CREATE INDEX ON reel.reservations USING gist (rounds)
    WHERE booking IS NOT NULL AND (demand).resources[1] > 0;
COMMENT ON TABLE reel.reservations IS
    'What each lane, airing, channel and jukebox takes of disks, memory and the network.';
COMMENT ON COLUMN reel.reservations.booking IS
    'The id of the lane, shared read, channel or recording that it is for, if any.';
COMMENT ON COLUMN reel.reservations.airing IS
    'The id of the airing of a program that it is for, if any.';
COMMENT ON COLUMN reel.reservations.jukebox IS 'The id of the jukebox whose share it is, if any.';
COMMENT ON COLUMN reel.reservations.demand IS
    'Internal: The rounds in which it uses a resource, and how much.';
COMMENT ON COLUMN reel.reservations.rounds IS
    'From its first round to its last. They count seconds from the Unix epoch.';
COMMENT ON COLUMN reel.reservations.is_tallied IS
    'Internal: False for programs, channels and jukeboxes, which admission reads one by one.';

CREATE TABLE reel.ledger_lock (turn bigint NOT NULL);
INSERT INTO reel.ledger_lock VALUES (0);
COMMENT ON TABLE reel.ledger_lock IS 'One row, which whoever adds reservations updates first.';

-- A mere lock would not do: under REPEATABLE READ its next holder would sum an old snapshot.
-- Removing reservations is always safe, and needs no turn.
CREATE FUNCTION reel.lock_ledger(patience interval DEFAULT NULL) RETURNS boolean
    LANGUAGE plpgsql AS $$
DECLARE
    usual_timeout text := current_setting('lock_timeout');
BEGIN
    IF patience IS NOT NULL THEN
        PERFORM set_config('lock_timeout',
            least(greatest(ceil(extract(epoch FROM patience) * 1000), 1), 2147483647)::text, true);
    END IF;
    -- Waiting for the row itself would start the timeout again each time it changed hands.
    PERFORM reel.take_lock('reel.ledger_lock', 0, shared => false);
    UPDATE reel.ledger_lock SET turn = turn + 1;
    PERFORM set_config('lock_timeout', usual_timeout, true);
    PERFORM reel.catch_up_tallies();
    RETURN true;
EXCEPTION WHEN lock_not_available THEN
    -- With no patience given, this was the session's own lock_timeout.
    IF patience IS NULL THEN
        RAISE;
    END IF;
    RETURN false;
END
$$;
COMMENT ON FUNCTION reel.lock_ledger IS
    'Takes the turn to book, until the transaction ends. False if that takes longer than patience.';

-- Disks of one array may differ; a placement pays what its slowest one asks.
CREATE FUNCTION reel.read_ns(volumes int[], bytes bigint, keeps_to_regions boolean DEFAULT false)
    RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT max(reel.read_ns(CASE WHEN keeps_to_regions THEN v.in_region ELSE v.anywhere END,
                                    bytes))
            FROM reel.volume_costs AS v WHERE v.id = ANY (volumes));
END
$$;
COMMENT ON FUNCTION reel.read_ns(int[], bigint, boolean) IS
    'The most that a read books on any of some volumes.';

CREATE VIEW reel.placement_facts AS
SELECT p.id, p.rendition, r.clip, v.disk_array, p.layout, p.volumes, p.columns, p.stride,
       p.unit_count, p.largest_read, p.unit_memory, p.read_ahead_memory, p.hls_rounds,
       p.breaks_rotation, r.peak_rate, r.size, c.length, reel.rounds_in(c.length) AS rounds,
       r.is_original, p.cluster_size, cardinality(p.volumes) / p.cluster_size AS clusters, p.turns,
       p.first_turn,
       (p.regions, p.turns) = (a.regions, reel.turns(a.technique, a.regions))
           AND (a.regions = 1 OR p.stride = reel.rounds_in(a.round)) AS follows_regions
FROM reel.placements AS p
JOIN reel.renditions AS r ON r.id = p.rendition
JOIN reel.clips AS c ON c.id = r.clip
JOIN reel.volumes AS v ON v.id = p.volumes[1]
JOIN reel.disk_arrays AS a ON a.name = v.disk_array;
COMMENT ON VIEW reel.placement_facts IS 'All that the cost of playing a placement depends on.';

-- With one cluster, all the disks are read together, and one demand says so.
CREATE FUNCTION reel.rotations(p reel.placement_facts)
    RETURNS TABLE (volumes int[], together boolean) IMMUTABLE LANGUAGE plpgsql ROWS 1 AS $$
BEGIN
    IF p.clusters = 1 OR p.cluster_size = 1 THEN
        RETURN QUERY SELECT p.volumes, p.cluster_size > 1;
    ELSE
        RETURN QUERY SELECT array_agg(volume ORDER BY place), false
        FROM unnest(p.volumes) WITH ORDINALITY AS v (volume, place) GROUP BY place % p.cluster_size;
    END IF;
END
$$;
COMMENT ON FUNCTION reel.rotations IS
    'The volumes that each piece of a placement''s units goes round.';

CREATE TABLE reel.changed_bookings (booking bigint NOT NULL);
COMMENT ON TABLE reel.changed_bookings IS 'Bookings that the conductor has yet to hand over.';

CREATE TRIGGER wake_workers AFTER INSERT ON reel.changed_bookings
    EXECUTE FUNCTION reel.wake_workers();

CREATE FUNCTION reel.note_changed_booking() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO reel.changed_bookings VALUES (coalesce(NEW.id, OLD.id));
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_changed_booking IS 'Queues a booking for the conductor.';

CREATE TRIGGER note_change AFTER INSERT OR UPDATE OR DELETE ON reel.bookings
    FOR EACH ROW EXECUTE FUNCTION reel.note_changed_booking();
CREATE TRIGGER refuse_truncation BEFORE TRUNCATE ON reel.bookings
    EXECUTE FUNCTION reel.refuse_truncation();
