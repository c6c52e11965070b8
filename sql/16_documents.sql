
-- Documents that are made when an HTTP client asks. The files of their subjects add the rows.

CREATE TABLE reel.documents (
    path text PRIMARY KEY CHECK (path ~ '^/[!-~]{0,126}$'),
    content_type text NOT NULL CHECK (content_type ~ '^[ -~]+$'),
    maker name NOT NULL,
    operator_only boolean NOT NULL,
    follows_schedule boolean NOT NULL DEFAULT false
);
COMMENT ON TABLE reel.documents IS
    'What the scribe makes for HTTP clients. The streamer learns of a new row when it restarts.';
COMMENT ON COLUMN reel.documents.maker IS
    'A function in schema reel that takes no arguments. It runs as a superuser, and cannot write.';
COMMENT ON COLUMN reel.documents.operator_only IS
    'A client must send reel.console_token.';
COMMENT ON COLUMN reel.documents.follows_schedule IS
    'It may take a minute to make, and is kept for as long, unless a program or a channel changes.';

-- So that they are served as soon as the extension has been created.
CREATE TRIGGER wake_workers AFTER INSERT ON reel.documents
    EXECUTE FUNCTION reel.wake_workers();

CREATE FUNCTION reel.make_document(path text, OUT content_type text, OUT body text)
    STRICT LANGUAGE plpgsql AS $$
DECLARE
    maker name;
BEGIN
    SELECT d.content_type, d.maker INTO content_type, maker
    FROM reel.documents AS d WHERE d.path = make_document.path;
    IF FOUND THEN
        EXECUTE format('SELECT reel.%I()::text', maker) INTO body;
    END IF;
END
$$;
COMMENT ON FUNCTION reel.make_document IS 'For the scribe: the document at a path, or NULLs.';
