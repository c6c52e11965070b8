
-- Private programs, which only a signed address opens.

-- No foreign key: the last showings of a deleted program must stay private.
CREATE TABLE reel.program_keys (
    program bigint PRIMARY KEY,
    key text NOT NULL DEFAULT replace(gen_random_uuid()::text, '-', '')
        CHECK (key ~ '^[0-9a-f]{32}$')
);
COMMENT ON TABLE reel.program_keys IS 'What the addresses of each private program are signed with.';

CREATE FUNCTION reel.renew_key(program reel.programs) RETURNS void LANGUAGE sql AS $$
    DELETE FROM reel.program_keys WHERE program = $1.id;
    DELETE FROM reel.program_keys WHERE program IN (
        SELECT k.program FROM reel.program_keys AS k
        WHERE NOT EXISTS (SELECT FROM reel.programs AS g WHERE g.id = k.program)
          AND NOT EXISTS (SELECT FROM reel.airings AS a WHERE a.program = k.program)
        FOR UPDATE SKIP LOCKED);
    INSERT INTO reel.program_keys (program) SELECT $1.id WHERE $1.private;

    -- New versions of its bookings carry the key to the streamer, on a standby too.
    UPDATE reel.bookings AS b SET runs = b.runs FROM reel.airings AS a
    WHERE a.id = b.airing AND a.program = $1.id;
$$;
COMMENT ON FUNCTION reel.renew_key IS
    'Gives a program a new key, or none if it is public, and drops the keys that are left over.';

CREATE FUNCTION reel.follow_privacy() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.renew_key(NEW) WHERE NOT reel.is_being_restored();
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.follow_privacy IS 'Sees that a program has a key just if it is private.';

CREATE TRIGGER make_key AFTER INSERT ON reel.programs
    FOR EACH ROW WHEN (NEW.private) EXECUTE FUNCTION reel.follow_privacy();
CREATE TRIGGER change_key AFTER UPDATE ON reel.programs
    FOR EACH ROW WHEN ((OLD.id, OLD.private) <> (NEW.id, NEW.private))
    EXECUTE FUNCTION reel.follow_privacy();

CREATE FUNCTION reel.signature(key text, program bigint, expires bigint) RETURNS text
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_signature';
COMMENT ON FUNCTION reel.signature IS 'See bgworker/delivery/signature.h.';

CREATE FUNCTION reel.sign(url text, valid_for interval DEFAULT '1 hour') RETURNS text
    LANGUAGE plpgsql AS $$
DECLARE
    base text := reel.base_url();
    path text := CASE WHEN starts_with(url, base) THEN substr(url, length(base) + 1) END;
    id bigint := substring(path FROM '^/(?:programs|showings)/([0-9]{1,12})[/.]')::bigint;
    expires bigint;
BEGIN
    PERFORM reel.require_value('valid_for', valid_for),
            reel.require_span('valid_for', valid_for, '1 s', '366 days');
    IF id IS NULL AND url IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('"%s" is not an unsigned address of a program or a showing', url),
            HINT = 'Take it from reel.on_air or reel.showings().';
    END IF;
    expires := ceil(extract(epoch FROM reel.clock()) + extract(epoch FROM valid_for));
    RETURN coalesce(
        (SELECT format('%s/signed/%s/%s%s', base, expires, reel.signature(k.key, id, expires), path)
         FROM reel.program_keys AS k WHERE k.program = id),
        url);
END
$$;
COMMENT ON FUNCTION reel.sign IS
    'An address that opens a private program for a time. That of a public one stays as it is.';

CREATE FUNCTION reel.revoke_addresses(program text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    revoked reel.programs;
BEGIN
    PERFORM reel.require_value('program', program);
    SELECT * INTO revoked FROM reel.programs WHERE name = program AND private FOR NO KEY UPDATE;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('there is no private program "%s"', program),
            HINT = 'See reel.programs for the names, and its column private.';
    END IF;
    PERFORM reel.renew_key(revoked);
END
$$;
COMMENT ON FUNCTION reel.revoke_addresses IS
    'Voids every signed address of a program at commit, and disconnects its viewers.';
