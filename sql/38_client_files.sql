
-- Files that come from the client, or go to it, over its connection.
-- extension/clips/client_files.h says where they are kept meanwhile.

CREATE FUNCTION reel.create_upload() RETURNS void
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_create_upload';
COMMENT ON FUNCTION reel.create_upload IS
    'Gives the transaction an empty upload, in place of any other.';

CREATE FUNCTION reel.begin_upload(name text DEFAULT NULL, profile text DEFAULT NULL,
                                  disk_array text DEFAULT NULL)
    RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_server(listening => false);
    PERFORM reel.new_clip_name(name) WHERE name IS NOT NULL;
    PERFORM reel.check_ingest(profile, disk_array), reel.create_upload();
END
$$;
COMMENT ON FUNCTION reel.begin_upload IS
    'Begins the transaction''s upload. It checks the arguments that reel.ingest_upload will get.';

CREATE FUNCTION reel.upload(bytes bytea) RETURNS bigint
    LANGUAGE C AS 'MODULE_PATHNAME', 'reel_upload';
COMMENT ON FUNCTION reel.upload IS 'Appends to the transaction''s upload, and gives its new size.';

CREATE FUNCTION reel.ingest_upload(file_name text, name text DEFAULT NULL,
                                   profile text DEFAULT NULL, disk_array text DEFAULT NULL,
                                   tags text[] DEFAULT NULL)
    RETURNS reel.clips LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('file_name', file_name);

    -- It goes on the converter's command line, and only its end says anything of the format.
    RETURN reel.ingest_from(right(file_name, 4096), true, name, profile, disk_array, tags);
END
$$;
COMMENT ON FUNCTION reel.ingest_upload IS
    'Makes a clip of the transaction''s upload, as reel.ingest would of a file of that name.';

CREATE FUNCTION reel.begin_download(clip text, format text DEFAULT 'mp4') RETURNS bigint
    LANGUAGE plpgsql AS $$
DECLARE
    muxer text := reel.muxer_for(format);
BEGIN
    PERFORM reel.require_server(listening => false), reel.require_value('format', format);
    IF muxer IS NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('cannot export in format "%s"', format),
            HINT = 'The formats are mp4, mkv and ts.';
    END IF;
    RETURN reel.export_to(NULL, reel.find_clip(clip), muxer);
END
$$;
COMMENT ON FUNCTION reel.begin_download IS
    'Exports a clip as mp4, mkv or ts, for reel.download in this transaction. Gives the size.';

CREATE FUNCTION reel.download() RETURNS bytea LANGUAGE C AS 'MODULE_PATHNAME', 'reel_download';
COMMENT ON FUNCTION reel.download IS
    'The next piece, of at most 4 MB, of the transaction''s download; NULL after the last.';
