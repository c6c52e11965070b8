
-- Profiles. All renditions in one profile are alike, so that cuts of them can be spliced.

CREATE FUNCTION reel.frames_a_second(frame_rate text) RETURNS numeric
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE sql
    RETURN (SELECT coalesce(terms[1]::numeric / coalesce(terms[2], '1')::numeric, 0)
            FROM regexp_match(frame_rate, '^([1-9][0-9]{0,5})(?:/([1-9][0-9]{0,3}))?$') AS terms);
COMMENT ON FUNCTION reel.frames_a_second IS
    'The value of a frame rate such as 25 or 30000/1001; zero for any other text.';

CREATE TABLE reel.profiles (
    name text PRIMARY KEY CONSTRAINT name_has_1_to_63_characters
        CHECK (length(name) BETWEEN 1 AND 63),
    video_codec text NOT NULL DEFAULT 'h264' CONSTRAINT video_codec_is_h264_hevc_or_none
        CHECK (video_codec IN ('h264', 'hevc', 'none')),
    width int CONSTRAINT width_is_even_from_16_to_4096
        CHECK (width BETWEEN 16 AND 4096 AND width % 2 = 0),
    height int CONSTRAINT height_is_even_from_16_to_4096
        CHECK (height BETWEEN 16 AND 4096 AND height % 2 = 0),
    frame_rate text NOT NULL DEFAULT '25' CONSTRAINT frame_rate_is_a_fraction_from_1_to_120
        CHECK (reel.frames_a_second(frame_rate) BETWEEN 1 AND 120),
    video_rate bigint CONSTRAINT video_rate_is_from_16_kbps_to_200_mbps
        CHECK (video_rate BETWEEN 16000 AND 200000000),
    keyframe_interval interval NOT NULL DEFAULT '2 s'
        CONSTRAINT keyframe_interval_is_from_200_ms_to_10_s
        CHECK (keyframe_interval BETWEEN '200 ms' AND '10 s'),
    audio_codec text NOT NULL DEFAULT 'aac' CONSTRAINT audio_codec_is_aac_ac3_or_none
        CHECK (audio_codec IN ('aac', 'ac3', 'none')),
    audio_channels int NOT NULL DEFAULT 2
        CONSTRAINT audio_channels_are_1_2_or_6 CHECK (audio_channels IN (1, 2, 6)),
    sample_rate int NOT NULL DEFAULT 48000 CONSTRAINT sample_rate_is_32000_44100_or_48000
        CHECK (sample_rate IN (32000, 44100, 48000)),
    audio_rate bigint NOT NULL DEFAULT 128000 CONSTRAINT audio_rate_is_from_32_to_640_kbps
        CHECK (audio_rate BETWEEN 32000 AND 640000),
    is_ready_made boolean NOT NULL DEFAULT false,
    CONSTRAINT picture_has_at_most_4096_x_2304_pixels CHECK (width::bigint * height <= 4096 * 2304),
    CONSTRAINT ac3_needs_24_kbps_a_channel
        CHECK (audio_codec <> 'ac3' OR audio_rate >= 24000 * audio_channels),
    CONSTRAINT has_picture_or_sound CHECK (video_codec <> 'none' OR audio_codec <> 'none'),
    CONSTRAINT only_a_picture_has_width_height_and_video_rate
        CHECK (video_codec <> 'none' OR num_nonnulls(width, height, video_rate) = 0),
    CONSTRAINT a_picture_needs_width_height_and_video_rate
        CHECK (video_codec = 'none' OR num_nulls(width, height, video_rate) = 0)
);
COMMENT ON TABLE reel.profiles IS
    'The forms that clips are converted to, so that they can be joined.';
COMMENT ON COLUMN reel.profiles.name IS 'What other tables and functions call it.';
COMMENT ON COLUMN reel.profiles.video_codec IS 'h264, hevc, or none for sound alone.';
COMMENT ON COLUMN reel.profiles.width IS 'Of the picture, in pixels.';
COMMENT ON COLUMN reel.profiles.height IS 'Of the picture, in pixels.';
COMMENT ON COLUMN reel.profiles.frame_rate IS 'Frames a second, as in 25 or 30000/1001.';
COMMENT ON COLUMN reel.profiles.video_rate IS 'The most bits a second that the picture takes.';
COMMENT ON COLUMN reel.profiles.keyframe_interval IS 'The longest time between keyframes.';
COMMENT ON COLUMN reel.profiles.audio_codec IS 'aac, ac3, or none for silence.';
COMMENT ON COLUMN reel.profiles.audio_channels IS '1, 2 or 6.';
COMMENT ON COLUMN reel.profiles.sample_rate IS 'Of the sound, in samples a second.';
COMMENT ON COLUMN reel.profiles.audio_rate IS 'Of the sound, in bits a second.';
COMMENT ON COLUMN reel.profiles.is_ready_made IS
    'Comes with the extension, and is left out of dumps.';

INSERT INTO reel.profiles
    (name, video_codec, width, height, frame_rate, video_rate, audio_rate, is_ready_made)
VALUES ('360p',  'h264',  640,  360, '25', 1000000,  96000, true),
       ('576p',  'h264', 1024,  576, '25', 2200000, 128000, true),
       ('720p',  'h264', 1280,  720, '30', 3500000, 128000, true),
       ('1080p', 'h264', 1920, 1080, '30', 6500000, 160000, true),
       ('radio', 'none', NULL, NULL, DEFAULT, NULL, 160000, true);

CREATE TABLE reel.blanks (
    profile text NOT NULL REFERENCES reel.profiles ON DELETE CASCADE,
    stream bytea NOT NULL,
    index bytea NOT NULL
);
COMMENT ON TABLE reel.blanks IS
    'What reel.blank_of has made. A key would make two first callers wait for each other.';

CREATE FUNCTION reel.protect_profile() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF OLD.is_ready_made OR NEW.is_ready_made THEN
        RAISE feature_not_supported USING
            MESSAGE = format('cannot add, change or delete ready-made profile "%s"',
                             coalesce(OLD.name, NEW.name)),
            HINT = 'Insert a profile of your own, with is_ready_made left false.';
    END IF;

    -- This waits for conversions to the profile, so that the next statement sees their renditions.
    PERFORM FROM reel.profiles AS p WHERE p.name = OLD.name FOR UPDATE;
    IF EXISTS (SELECT FROM reel.renditions AS r WHERE r.profile = OLD.name) THEN
        RAISE object_in_use USING
            MESSAGE = format('cannot change or delete profile "%s", which has renditions',
                             OLD.name),
            HINT = 'Insert another profile, or delete the clips that have renditions in this one.';
    END IF;
    DELETE FROM reel.blanks AS b WHERE b.profile = OLD.name;
    RETURN CASE TG_OP WHEN 'DELETE' THEN OLD ELSE NEW END;
END
$$;
COMMENT ON FUNCTION reel.protect_profile IS
    'Refuses a change that would make renditions unlike each other, or that a dump would lose.';

CREATE TRIGGER protect_profile BEFORE INSERT OR UPDATE OR DELETE ON reel.profiles
    FOR EACH ROW EXECUTE FUNCTION reel.protect_profile();

CREATE FUNCTION reel.find_profile(name text) RETURNS reel.profiles STABLE LANGUAGE plpgsql AS $$
DECLARE
    profile reel.profiles;
BEGIN
    PERFORM reel.require_value('profile', name);
    SELECT * INTO profile FROM reel.profiles AS p WHERE p.name = find_profile.name;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('profile "%s" does not exist', name),
            HINT = 'See reel.profiles for the names, or insert a row there.';
    END IF;
    RETURN profile;
END
$$;
COMMENT ON FUNCTION reel.find_profile IS
    'The profile of a name, or an error that says there is none.';

CREATE FUNCTION reel.converter_settings(profile text) RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
    p reel.profiles;
BEGIN
    PERFORM FROM reel.profiles WHERE name = profile FOR KEY SHARE;
    p := reel.find_profile(profile);
    RETURN ARRAY['video_codec=' || p.video_codec, 'audio_codec=' || p.audio_codec]
        || CASE WHEN p.video_codec <> 'none' THEN ARRAY[
               'width=' || p.width, 'height=' || p.height, 'frame_rate=' || p.frame_rate,
               'video_rate=' || p.video_rate,
               'keyframe_ms=' || round(extract(epoch FROM p.keyframe_interval) * 1000)] END
        || CASE WHEN p.audio_codec <> 'none' THEN ARRAY[
               'channels=' || p.audio_channels, 'sample_rate=' || p.sample_rate,
               'audio_rate=' || p.audio_rate] END;
END
$$;
COMMENT ON FUNCTION reel.converter_settings IS
    'A profile as the converter''s arguments. It cannot change until the transaction ends.';

CREATE FUNCTION reel.convert_nothing(subject text, settings text[], OUT stream bytea,
                                     OUT index bytea)
    STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_convert_nothing';
COMMENT ON FUNCTION reel.convert_nothing IS 'Runs the converter with no source. It needs no preload.';

CREATE FUNCTION reel.blank_of(profile text, OUT stream bytea, OUT index bytea)
    LANGUAGE plpgsql AS $$
BEGIN
    SELECT b.stream, b.index INTO stream, index
    FROM reel.blanks AS b WHERE b.profile = blank_of.profile LIMIT 1;
    IF NOT FOUND THEN
        SELECT * INTO stream, index FROM reel.convert_nothing(
            'blank of ' || profile, reel.converter_settings(profile) || 'blank=1'::text);
        INSERT INTO reel.blanks VALUES (profile, stream, index);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.blank_of IS
    'Up to a second of black and silence in a profile. Each of its frames is a keyframe.';
