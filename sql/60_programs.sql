
-- Periodic programs.

CREATE TABLE reel.programs (
    name text PRIMARY KEY,
    clip text NOT NULL REFERENCES reel.clips ON UPDATE CASCADE,
    period interval NOT NULL,
    id bigserial UNIQUE
);
COMMENT ON TABLE reel.programs IS 'Clips to show again and again. reel.schedule puts them on air.';

CREATE FUNCTION reel.documents() RETURNS TABLE (path text, content_type text, body text)
    STABLE LANGUAGE sql AS $$ SELECT NULL, NULL, NULL WHERE false $$;
COMMENT ON FUNCTION reel.documents IS 'For the conductor: what the streamer serves besides streams.';

CREATE FUNCTION reel.do_next_chore() RETURNS boolean LANGUAGE sql RETURN false;
COMMENT ON FUNCTION reel.do_next_chore IS 'For the mover: does one chore. True if more are waiting.';
