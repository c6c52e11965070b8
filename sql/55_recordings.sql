
-- Live recordings, up to their admission. bgworker/recording/recorder.h says how one is made.

CREATE TABLE reel.recordings (
    id bigserial PRIMARY KEY,
    name text NOT NULL,
    status text NOT NULL CHECK (status IN (
        'accepted', 'recording', 'converting', 'finished', 'rejected', 'cancelled', 'failed')),
    reason text,
    source text,
    url text,
    starts_at timestamptz NOT NULL,
    ends_at timestamptz NOT NULL,
    rate bigint NOT NULL,
    size bigint NOT NULL DEFAULT 0,
    lost_bytes bigint NOT NULL DEFAULT 0,
    overruns bigint NOT NULL DEFAULT 0,
    late_units bigint NOT NULL DEFAULT 0,
    clip bigint REFERENCES reel.clips (id) ON DELETE SET NULL,
    patience interval NOT NULL,
    profile text REFERENCES reel.profiles ON UPDATE CASCADE ON DELETE SET NULL,
    tags text[],
    stopped_at timestamptz,
    ended_at timestamptz,
    requested_by name NOT NULL DEFAULT reel.caller(),
    requested_at timestamptz NOT NULL DEFAULT reel.clock(),
    token uuid UNIQUE CHECK (token IS NOT NULL OR status = 'rejected'),
    upload_token uuid
);
CREATE INDEX ON reel.recordings (clip);
COMMENT ON TABLE reel.recordings IS 'Every call of reel.record, and what became of it.';
COMMENT ON COLUMN reel.recordings.id IS 'What reel.stop_recording and events call it.';
COMMENT ON COLUMN reel.recordings.name IS 'For the clip that it becomes.';
COMMENT ON COLUMN reel.recordings.status IS
    'accepted, recording, converting, finished, rejected, cancelled or failed.';
COMMENT ON COLUMN reel.recordings.reason IS 'Why it was rejected, or ended as it did.';
COMMENT ON COLUMN reel.recordings.source IS 'Where the source is to send its MPEG-TS.';
COMMENT ON COLUMN reel.recordings.url IS 'Where it can be watched while it records.';
COMMENT ON COLUMN reel.recordings.starts_at IS 'When it begins to take packets.';
COMMENT ON COLUMN reel.recordings.ends_at IS 'When it ends at the latest.';
COMMENT ON COLUMN reel.recordings.rate IS 'The most bits a second that the source may send.';
COMMENT ON COLUMN reel.recordings.size IS 'The bytes that are on the disks, a few seconds ago.';
COMMENT ON COLUMN reel.recordings.lost_bytes IS 'Packets that came, and could not be saved.';
COMMENT ON COLUMN reel.recordings.overruns IS 'Rounds in which the source found no room.';
COMMENT ON COLUMN reel.recordings.late_units IS 'Blocks whose write was late, or failed.';
COMMENT ON COLUMN reel.recordings.clip IS 'The id of the clip that it has become.';
COMMENT ON COLUMN reel.recordings.patience IS 'It ends once no packet has come for this long.';
COMMENT ON COLUMN reel.recordings.profile IS 'What its clip is converted to, if anything.';
COMMENT ON COLUMN reel.recordings.tags IS 'For its clip.';
COMMENT ON COLUMN reel.recordings.stopped_at IS 'When reel.stop_recording was called.';
COMMENT ON COLUMN reel.recordings.ended_at IS 'When the streamer let go of it.';
COMMENT ON COLUMN reel.recordings.requested_by IS 'The role that owns it.';
COMMENT ON COLUMN reel.recordings.requested_at IS 'When it was booked.';
COMMENT ON COLUMN reel.recordings.token IS 'The secret in its url.';
COMMENT ON COLUMN reel.recordings.upload_token IS 'The secret in its source, if that is HTTP.';

-- storage/disk/capture.h explains the columns. The checks are what that code relies on.
CREATE TABLE reel.captures (
    recording bigint PRIMARY KEY REFERENCES reel.recordings ON DELETE CASCADE,
    volumes int[] NOT NULL CHECK (cardinality(volumes) BETWEEN 1 AND 256),
    first_round bigint NOT NULL CHECK (first_round BETWEEN 0 AND 1e12),
    block_count int NOT NULL CHECK (block_count BETWEEN 1 AND 200000),
    block_size bigint NOT NULL CHECK (block_size BETWEEN 1 AND 33554432 AND block_size % 4096 = 0),
    stride int NOT NULL CHECK (stride BETWEEN 1 AND 60),
    regions int NOT NULL CHECK (regions BETWEEN 1 AND 256),
    turns int NOT NULL CHECK (turns IN (regions, 2 * regions))
);
COMMENT ON TABLE reel.captures IS
    'The blocks of each recording that is not a clip yet. Deleting a row frees their space.';

ALTER TABLE reel.extents ADD FOREIGN KEY (recording) REFERENCES reel.captures ON DELETE CASCADE;
ALTER TABLE reel.bookings ADD FOREIGN KEY (recording) REFERENCES reel.captures;
ALTER TABLE reel.jobs ADD FOREIGN KEY (recording) REFERENCES reel.recordings ON DELETE CASCADE;

CREATE FUNCTION reel.recording_needs(rate bigint, OUT block_size bigint, OUT memory bigint,
                                     OUT draining_blocks int)
    IMMUTABLE STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_recording_needs';
COMMENT ON FUNCTION reel.recording_needs IS
    'What a recording of some rate takes, and the blocks that it may write after its end.';

CREATE FUNCTION reel.set_aside(recording bigint, spare_rate bigint) RETURNS boolean
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_set_aside';
COMMENT ON FUNCTION reel.set_aside IS
    'Gives a capture its extents, and spare ones for a clip of some rate. False without room.';

CREATE FUNCTION reel.check_recording_terms(rate bigint, length interval, patience interval)
    RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_value('rate', rate), reel.require_value('length', length);
    IF rate NOT BETWEEN 64000 AND 200000000 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('rate must lie between 64000 and 200000000, not %s', rate),
            HINT = 'Give the most bits a second that the source sends, as in 8000000.';
    ELSIF length NOT BETWEEN interval '1 s' AND interval '48 hours' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('length must lie between 1 second and 48 hours, not %s', length),
            HINT = 'Book several recordings, one after another, for a longer time.';
    ELSIF patience NOT BETWEEN interval '1 s' AND interval '48 hours' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('patience must lie between 1 second and 48 hours, not %s', patience),
            HINT = 'Leave it out to wait for the source for reel.grace_time.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.check_recording_terms IS 'For reel.record: refuses what makes no sense.';

CREATE FUNCTION reel.new_recording(name text, rate bigint, length interval, start_at timestamptz,
                                   source text, patience interval, profile text, tags text[])
    RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    recording reel.recordings;
BEGIN
    PERFORM reel.check_recording_terms(rate, length, patience);
    PERFORM reel.find_profile(profile) WHERE profile IS NOT NULL;
    recording.name := reel.new_clip_name(name);
    recording.source := regexp_replace(regexp_replace(source, '://@', '://'),
                                       '^(udp|rtp)://(localhost)?:', '\1://127.0.0.1:');
    PERFORM reel.require_administrator('name a source of datagrams') WHERE source IS NOT NULL;
    PERFORM reel.check_destination(recording.source, 1, 'source');

    recording.id := nextval('reel.recordings_id_seq');
    recording.starts_at := greatest(start_at, reel.clock());
    recording.ends_at := recording.starts_at + make_interval(secs => extract(epoch FROM length));
    recording.rate := rate;
    recording.size := 0;
    recording.lost_bytes := 0;
    recording.overruns := 0;
    recording.late_units := 0;
    recording.patience := coalesce(patience, current_setting('reel.grace_time')::interval);
    recording.profile := profile;
    recording.tags := tags;
    recording.requested_by := reel.caller();
    recording.requested_at := reel.clock();
    RETURN recording;
END
$$;
COMMENT ON FUNCTION reel.new_recording IS
    'For reel.record: a checked recording, not yet in the table.';

CREATE FUNCTION reel.announce_recording() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.announce('recording.' || happening.event, NEW.id,
                          jsonb_build_object('clip', NEW.name) || happening.detail)
    FROM (VALUES
        (NEW.late_units > OLD.late_units, 'late', jsonb_build_object('late_units', NEW.late_units)),
        (NEW.overruns > 0 AND OLD.overruns = 0, 'overran', '{}'),
        (NEW.status <> OLD.status, NEW.status, jsonb_build_object('reason', NEW.reason)))
        AS happening (is_news, event, detail)
    WHERE happening.is_news;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.announce_recording IS 'Raises the events for a change to a recording.';

CREATE TRIGGER announce AFTER UPDATE ON reel.recordings
    FOR EACH ROW EXECUTE FUNCTION reel.announce_recording();

CREATE FUNCTION reel.answer_recording(recording reel.recordings, refusal text)
    RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    folder text := reel.base_url() || '/recordings/';
BEGIN
    recording.status := CASE WHEN refusal IS NULL THEN 'accepted' ELSE 'rejected' END;
    recording.reason := refusal;
    IF refusal IS NULL THEN
        recording.token := gen_random_uuid();
        recording.url := folder || replace(recording.token::text, '-', '') || '.ts';
    END IF;
    IF refusal IS NULL AND recording.source IS NULL THEN
        recording.upload_token := gen_random_uuid();
        recording.source := folder || replace(recording.upload_token::text, '-', '') || '.ts';
    END IF;
    INSERT INTO reel.recordings SELECT recording.*;
    PERFORM reel.announce('recording.' || recording.status, recording.id, jsonb_build_object(
        'clip', recording.name, 'starts_at', recording.starts_at, 'reason', refusal));
    RETURN recording;
END
$$;
COMMENT ON FUNCTION reel.answer_recording IS 'Stores a new recording, accepted unless refused.';

CREATE FUNCTION reel.round_after(instant timestamptz) RETURNS bigint IMMUTABLE LANGUAGE sql
    RETURN reel.round_at(instant) + (instant > reel.round_start(reel.round_at(instant)))::int;
COMMENT ON FUNCTION reel.round_after IS 'The first round that begins at or after an instant.';

CREATE FUNCTION reel.capture_for(recording reel.recordings, target reel.disk_arrays)
    RETURNS reel.captures LANGUAGE sql AS $$
    SELECT recording.id, NULL::int[], first_round,
           greatest(reel.round_after(recording.ends_at) - first_round, 0) + n.draining_blocks + 1,
           n.block_size, reel.rounds_in(target.round), target.regions,
           reel.turns(target.technique, target.regions)
    FROM reel.recording_needs(recording.rate) AS n,
         greatest(reel.round_at(recording.starts_at) + 1, reel.first_bookable_round())
             AS first_round
$$;
COMMENT ON FUNCTION reel.capture_for IS 'The blocks that a recording needs, on no volumes yet.';

-- Ingest adds tables and clocks, pads each unit, and may have to encode the sound anew.
CREATE FUNCTION reel.spare_rate(recording reel.recordings) RETURNS bigint STABLE LANGUAGE sql
    RETURN coalesce((SELECT coalesce(p.video_rate, 0) + coalesce(p.audio_rate, 0)
                     FROM reel.profiles AS p WHERE p.name = recording.profile),
                    recording.rate) * 11 / 10 + 256000;
COMMENT ON FUNCTION reel.spare_rate IS 'The rate for which a recording''s clip is given room.';

-- As with a clip, disks that are too full are left out.
CREATE FUNCTION reel.rotations_for(target reel.disk_arrays, bytes bigint) RETURNS SETOF int[]
    STABLE LANGUAGE sql AS $$
    WITH members AS (
        SELECT volume AS id, m.disk, s.free,
               CASE target.layout WHEN 'clustered' THEN 1
                    ELSE count(*) OVER (ORDER BY s.free DESC) END AS sharers
        FROM reel.clusters AS m JOIN reel.volume_space AS s USING (volume)
        WHERE m.disk_array = target.name),
    roomy AS (
        SELECT * FROM members
        WHERE free >= (SELECT min(free) FROM members WHERE free * sharers >= bytes))
    SELECT array_agg(r.id ORDER BY r.disk < first.disk, r.disk)
    FROM roomy AS first JOIN roomy AS r ON target.layout <> 'clustered' OR r.id = first.id
    GROUP BY first.free, first.disk ORDER BY first.free DESC, first.disk
$$;
COMMENT ON FUNCTION reel.rotations_for IS
    'Each order in which a recording could go round those disks of an array that have room.';

-- The blocks of one round of the array go to one disk. So each phase of it is a demand of its own.
CREATE FUNCTION reel.recording_demands(recording reel.recordings, c reel.captures)
    RETURNS reel.demand[] LANGUAGE sql AS $$
    SELECT ARRAY(
        SELECT (c.volumes[turn + 1:] || c.volumes[:turn], false,
                reel.read_ns(c.volumes, c.block_size, keeps_to_regions => true),
                c.first_round + phase, 1, 1, reel.runs_before(phase, c.stride, c.block_count),
                c.stride, c.block_count)::reel.demand
        FROM generate_series(0, least(c.stride, c.block_count) - 1) AS phase,
             CAST((c.first_round % c.stride + phase) / c.stride AS int) AS turn)
        || ARRAY(
        SELECT (ARRAY[resource], true, amount, start, 1, 1,
                c.first_round + c.block_count + 1 - start, 1, 1)::reel.demand
        FROM (VALUES (reel.memory_resource(), (reel.recording_needs(recording.rate)).memory),
                     (reel.network_resource(), recording.rate)) AS needs (resource, amount),
             reel.round_at(recording.starts_at) AS start)
$$;
COMMENT ON FUNCTION reel.recording_demands IS
    'A write in each round, the window, and the bandwidth of one viewer.';

CREATE FUNCTION reel.book_recording(recording reel.recordings, capture reel.captures)
    RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    booking_id bigint;
BEGIN
    recording := reel.answer_recording(recording, NULL);
    INSERT INTO reel.captures SELECT capture.*;
    IF NOT reel.set_aside(recording.id, reel.spare_rate(recording)) THEN
        RAISE SQLSTATE 'RL001';
    END IF;
    INSERT INTO reel.bookings (recording, first_round, peak_rate)
    VALUES (recording.id, capture.first_round, recording.rate) RETURNING id INTO booking_id;
    INSERT INTO reel.reservations (booking, demand)
    SELECT booking_id, demand FROM unnest(reel.recording_demands(recording, capture)) AS demand;
    RETURN recording;
EXCEPTION WHEN SQLSTATE 'RL001' THEN
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.book_recording IS
    'Accepts a recording, or without the space for it does nothing and gives NULL.';

CREATE FUNCTION reel.admit_recording(recording reel.recordings, target reel.disk_arrays)
    RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    capture reel.captures := reel.capture_for(recording, target);
    bytes bigint := capture.block_count * (capture.block_size + reel.spare_rate(recording) / 8);
    accepted reel.recordings;
    room record;
    refusal text;
BEGIN
    FOR capture.volumes IN SELECT reel.rotations_for(target, bytes) LOOP
        room := reel.find_room(reel.recording_demands(recording, capture), 0);
        IF room.delay IS NULL THEN
            refusal := coalesce(refusal, reel.describe_shortage(room.resource, room.missing));
            CONTINUE;
        END IF;
        accepted := reel.book_recording(recording, capture);
        IF accepted.id IS NOT NULL THEN
            RETURN accepted;
        END IF;
    END LOOP;
    RETURN reel.answer_recording(recording, coalesce(refusal, format(
        'not enough space on disk array "%s": it needs %s for its blocks and its clip, evenly '
        'spread, and %s are free', target.name, pg_size_pretty(bytes),
        pg_size_pretty(reel.room_on(target)))));
END
$$;
COMMENT ON FUNCTION reel.admit_recording IS
    'Accepts a recording whole, or rejects it. Take reel.lock_ledger first.';

CREATE FUNCTION reel.record(name text, rate bigint, length interval,
                            start_at timestamptz DEFAULT NULL, source text DEFAULT NULL,
                            patience interval DEFAULT NULL, profile text DEFAULT NULL,
                            disk_array text DEFAULT NULL, tags text[] DEFAULT NULL,
                            confirm_within interval DEFAULT '30 s')
    RETURNS reel.recordings LANGUAGE plpgsql AS $$
DECLARE
    has_ledger boolean;
    recording reel.recordings;
    rival bigint;
BEGIN
    PERFORM reel.require_server(), reel.check_request_times(start_at, NULL, confirm_within, NULL);
    has_ledger := reel.lock_ledger(confirm_within);
    recording := reel.new_recording(name, rate, length, start_at, source, patience, profile, tags);
    IF NOT has_ledger THEN
        RETURN reel.answer_recording(recording, format(
            'another transaction held the ledger for longer than confirm_within (%s)',
            confirm_within));
    END IF;

    SELECT r.id INTO rival FROM reel.captures AS c JOIN reel.recordings AS r ON r.id = c.recording
    WHERE r.name = record.name AND r.status NOT IN ('cancelled', 'failed');
    IF FOUND THEN
        RAISE unique_violation USING
            MESSAGE = format('clip "%s" is to be made by recording %s', name, rival),
            HINT = 'Give another name, or end that one with reel.cancel_recording().';
    END IF;
    RETURN reel.admit_recording(recording, reel.array_for_ingest(disk_array));
END
$$;
COMMENT ON FUNCTION reel.record IS
    'Books a live recording, now or at start_at, of an HTTP PUT or of the datagrams at source.';
