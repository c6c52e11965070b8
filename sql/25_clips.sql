
-- Clips, and where their bytes lie: a clip has renditions, a rendition has placements.

CREATE TABLE reel.clips (
    name text PRIMARY KEY CHECK (length(name) BETWEEN 1 AND 500),
    title text,
    length interval NOT NULL,
    rate bigint NOT NULL,
    size bigint NOT NULL,
    tags text[] NOT NULL DEFAULT '{}',
    metadata jsonb NOT NULL DEFAULT '{}',
    id bigserial UNIQUE,
    ingested_at timestamptz NOT NULL DEFAULT reel.now(),
    width int,
    height int,
    frame_rate numeric,
    video_codec text,
    audio_codec text,
    audio_channels int,
    sample_rate int,
    languages text[] NOT NULL DEFAULT '{}',
    pinned boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE reel.clips IS 'What can be played. Deleting a row frees its space.';
COMMENT ON COLUMN reel.clips.name IS 'What programs, parts and functions call it.';
COMMENT ON COLUMN reel.clips.title IS 'For the guide. It comes from the file, or else is the name.';
COMMENT ON COLUMN reel.clips.length IS 'For how long it plays.';
COMMENT ON COLUMN reel.clips.rate IS 'The mean, in bits a second. Admission books the peak.';
COMMENT ON COLUMN reel.clips.size IS 'The bytes of its original rendition.';
COMMENT ON COLUMN reel.clips.tags IS 'Those given at ingest, then the file''s genres.';
COMMENT ON COLUMN reel.clips.metadata IS
    'What ingest learnt of the file, and anything that you add.';
COMMENT ON COLUMN reel.clips.id IS 'What renditions, jobs, recordings and events call it.';
COMMENT ON COLUMN reel.clips.ingested_at IS 'When it was made.';
COMMENT ON COLUMN reel.clips.width IS 'In pixels. NULL if there is no picture.';
COMMENT ON COLUMN reel.clips.height IS 'In pixels. NULL if there is no picture.';
COMMENT ON COLUMN reel.clips.frame_rate IS 'Frames a second. NULL if there is no picture.';
COMMENT ON COLUMN reel.clips.video_codec IS 'Of the picture. NULL if there is none.';
COMMENT ON COLUMN reel.clips.audio_codec IS 'Of the first sound track; NULL if there is none.';
COMMENT ON COLUMN reel.clips.audio_channels IS 'Of the first sound track.';
COMMENT ON COLUMN reel.clips.sample_rate IS 'Of the first sound track, in samples a second.';
COMMENT ON COLUMN reel.clips.languages IS 'The ISO 639-2 code of each sound track.';
COMMENT ON COLUMN reel.clips.pinned IS 'It is never evicted, and is staged if it has been.';

CREATE TYPE reel.recipe AS (
    clip bigint,
    profile text,
    picture_keyframes int4range,
    sound_clip bigint,
    sound_keyframes int4range
);
COMMENT ON TYPE reel.recipe IS
    'What a rendition is made from. A dub has the last three, which are cuts of originals.';

CREATE TYPE reel.speed AS ENUM ('slow', 'normal', 'fast');
COMMENT ON TYPE reel.speed IS 'The speeds at which a clip is shown: 0.95, 1 and 1.05.';

CREATE TABLE reel.renditions (
    id bigserial PRIMARY KEY,
    clip bigint NOT NULL REFERENCES reel.clips (id) ON DELETE CASCADE,
    size bigint NOT NULL,
    peak_rate bigint NOT NULL,
    index bytea NOT NULL,
    is_original boolean NOT NULL DEFAULT true,
    signature text,
    profile text REFERENCES reel.profiles,
    picture_keyframes int4range,
    sound_clip bigint REFERENCES reel.clips (id) ON DELETE CASCADE,
    sound_keyframes int4range,
    speed reel.speed NOT NULL DEFAULT 'normal',
    CHECK (is_original OR (profile IS NULL) <> (speed = 'normal')),
    CHECK (num_nulls(picture_keyframes, sound_clip, sound_keyframes) IN (0, 3)
           OR (speed <> 'normal' AND num_nulls(sound_clip, sound_keyframes) = 2)),
    UNIQUE NULLS NOT DISTINCT (clip, profile, picture_keyframes, sound_clip, sound_keyframes, speed)
);
CREATE INDEX ON reel.renditions (sound_clip) WHERE sound_clip IS NOT NULL;
CREATE UNIQUE INDEX ON reel.renditions (clip) WHERE is_original;
COMMENT ON TABLE reel.renditions IS 'A clip as an MPEG transport stream, and its index.';
COMMENT ON COLUMN reel.renditions.id IS 'What placements and copies call it.';
COMMENT ON COLUMN reel.renditions.clip IS 'The id of its clip.';
COMMENT ON COLUMN reel.renditions.size IS 'In bytes.';
COMMENT ON COLUMN reel.renditions.peak_rate IS 'Of its busiest round, in bits a second.';
COMMENT ON COLUMN reel.renditions.index IS
    'Internal: Its times and keyframes. See storage/media/index_format.h.';
COMMENT ON COLUMN reel.renditions.is_original IS
    'Made by ingest. It is what plays when the clip does.';
COMMENT ON COLUMN reel.renditions.signature IS
    'Renditions with equal signatures can be spliced. One with none cannot.';
COMMENT ON COLUMN reel.renditions.profile IS 'The profile that it was converted to, if any.';
COMMENT ON COLUMN reel.renditions.picture_keyframes IS
    'The keyframes of the original that a dub or a retiming holds. NULL is all.';
COMMENT ON COLUMN reel.renditions.sound_clip IS
    'The id of the clip that gives a dub its sound. Deleting either clip deletes a dub.';
COMMENT ON COLUMN reel.renditions.sound_keyframes IS
    'The keyframes of that clip''s original which give the sound.';
COMMENT ON COLUMN reel.renditions.speed IS
    'A slow or fast one is the picture_keyframes of the original, retimed. It has no profile.';

CREATE TABLE reel.placements (
    id bigserial PRIMARY KEY,
    rendition bigint NOT NULL REFERENCES reel.renditions ON DELETE CASCADE,
    layout reel.layout NOT NULL,
    volumes int[] NOT NULL,
    columns int NOT NULL,
    stride int NOT NULL,
    unit_count int NOT NULL,
    largest_read bigint NOT NULL,
    unit_memory bigint NOT NULL,
    read_ahead_memory bigint NOT NULL,
    read_ahead_units int NOT NULL,
    hls_rounds int NOT NULL,
    units bytea NOT NULL,
    cluster_size int NOT NULL,
    regions int NOT NULL,
    turns int NOT NULL,
    first_turn int NOT NULL,
    breaks_rotation boolean NOT NULL GENERATED ALWAYS AS (
        columns < unit_count AND columns % (cardinality(volumes) / cluster_size) <> 0) STORED,
    is_whole boolean NOT NULL DEFAULT true
);
CREATE INDEX ON reel.placements (rendition);
COMMENT ON TABLE reel.placements IS
    'A rendition cut into units and laid out on volumes.';
COMMENT ON COLUMN reel.placements.id IS 'What extents and other tables call it.';
COMMENT ON COLUMN reel.placements.rendition IS 'The id of the rendition that it holds.';
COMMENT ON COLUMN reel.placements.layout IS 'How it is spread over its volumes.';
COMMENT ON COLUMN reel.placements.volumes IS
    'Their ids, in order of rotation, cluster after cluster. Columns go round the clusters.';
COMMENT ON COLUMN reel.placements.columns IS
    'Unit u is in column u modulo this. It equals unit_count in a conventional placement.';
COMMENT ON COLUMN reel.placements.stride IS 'The rounds for which one unit plays.';
COMMENT ON COLUMN reel.placements.unit_count IS 'The units that it is cut into.';
COMMENT ON COLUMN reel.placements.largest_read IS 'The most bytes of one unit on one disk.';
COMMENT ON COLUMN reel.placements.unit_memory IS
    'Internal: The bytes of pool that the largest unit takes.';
COMMENT ON COLUMN reel.placements.read_ahead_memory IS
    'Internal: The pool that smoothing takes beyond two of the largest unit.';
COMMENT ON COLUMN reel.placements.read_ahead_units IS
    'Internal: The most earlier units that a stream must read to begin in mid-clip.';
COMMENT ON COLUMN reel.placements.hls_rounds IS
    'Internal: How long a showing keeps a unit for HLS viewers.';
COMMENT ON COLUMN reel.placements.units IS 'Internal: The end and the checksum of each unit.';
COMMENT ON COLUMN reel.placements.cluster_size IS 'The disks that each unit is split over.';
COMMENT ON COLUMN reel.placements.regions IS
    'The regions of each volume that its columns go round.';
COMMENT ON COLUMN reel.placements.turns IS
    'Internal: The columns after which the order of regions repeats.';
COMMENT ON COLUMN reel.placements.first_turn IS 'Internal: Where in that order column zero lies.';
COMMENT ON COLUMN reel.placements.breaks_rotation IS
    'Internal: Each row of the matrix begins out of turn, so a lane books every disk.';
COMMENT ON COLUMN reel.placements.is_whole IS
    'False while its bytes are coming from a jukebox, and once it is to be repaired.';

-- Rows are never updated. extension/clips/space.c finds free space from all their versions.
CREATE TABLE reel.extents (
    volume int NOT NULL REFERENCES reel.volumes,
    start_byte bigint NOT NULL,
    size bigint NOT NULL,
    placement bigint REFERENCES reel.placements ON DELETE CASCADE,
    strip_offset bigint NOT NULL,
    recording bigint CHECK (num_nonnulls(placement, recording) = 1),
    is_spare boolean NOT NULL DEFAULT false,
    UNIQUE (placement, volume, strip_offset)
);
CREATE INDEX ON reel.extents (recording) WHERE recording IS NOT NULL;
COMMENT ON TABLE reel.extents IS
    'The ranges of volumes that placements and recordings take. The rest is free.';
COMMENT ON COLUMN reel.extents.volume IS 'The id of its volume.';
COMMENT ON COLUMN reel.extents.start_byte IS 'Where it begins, after the volume''s label.';
COMMENT ON COLUMN reel.extents.size IS 'In bytes.';
COMMENT ON COLUMN reel.extents.placement IS
    'The id of the placement that takes it, unless a recording does.';
COMMENT ON COLUMN reel.extents.strip_offset IS
    'Where it begins among the bytes that the placement has on this volume.';
COMMENT ON COLUMN reel.extents.recording IS
    'The id of the recording that takes it, unless a placement does.';
COMMENT ON COLUMN reel.extents.is_spare IS 'It is empty, and kept for the clip of a recording.';

-- Truncated extents would look free before the commit, and be written over before a rollback.
-- Nor would the streamer hear of truncated bookings.
CREATE FUNCTION reel.refuse_truncation() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE feature_not_supported USING
        MESSAGE = format('cannot truncate reel.%s', TG_TABLE_NAME),
        HINT = 'Use DELETE to remove clips, and reel.cancel() to end requests.';
END
$$;
COMMENT ON FUNCTION reel.refuse_truncation IS 'For tables whose rows must go one by one.';

CREATE TRIGGER refuse_truncation BEFORE TRUNCATE ON reel.extents
    EXECUTE FUNCTION reel.refuse_truncation();

CREATE VIEW reel.current_placements AS
SELECT DISTINCT ON (c.name, r.is_original, p.rendition) c.name AS clip, r.is_original, p.*
FROM reel.clips AS c
JOIN reel.renditions AS r ON r.clip = c.id
JOIN reel.placements AS p ON p.rendition = r.id AND p.is_whole
ORDER BY c.name, r.is_original, p.rendition, p.breaks_rotation, p.id DESC;
COMMENT ON VIEW reel.current_placements IS 'The placement of each rendition that new requests use.';

CREATE FUNCTION reel.placement_of(rendition bigint) RETURNS bigint
    STABLE STRICT LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT p.id FROM reel.placements AS p
            WHERE p.rendition = placement_of.rendition AND p.is_whole
            ORDER BY p.breaks_rotation, p.id DESC LIMIT 1);
END
$$;
COMMENT ON FUNCTION reel.placement_of IS
    'The one that reel.current_placements has for a rendition. NULL if it is only in a jukebox.';

CREATE VIEW reel.volume_space AS
SELECT v.id AS volume, v.capacity - coalesce(sum(e.size), 0)::bigint AS free
FROM reel.volumes AS v LEFT JOIN reel.extents AS e ON e.volume = v.id
GROUP BY v.id;
COMMENT ON VIEW reel.volume_space IS 'The bytes of each volume that no extent takes.';

CREATE FUNCTION reel.find_clip(name text) RETURNS reel.clips STABLE LANGUAGE plpgsql AS $$
DECLARE
    clip reel.clips;
BEGIN
    PERFORM reel.require_value('clip', name);
    SELECT * INTO clip FROM reel.clips WHERE clips.name = find_clip.name;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('clip "%s" does not exist', name),
            HINT = 'See reel.clips for the names, or add it with reel.ingest().';
    END IF;
    RETURN clip;
END
$$;
COMMENT ON FUNCTION reel.find_clip IS 'The clip of a name, or an error that says there is none.';
