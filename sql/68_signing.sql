
-- Private programs and channels, which only a signed address opens.

-- No foreign key: the last showings of a deleted program must stay private.
CREATE TABLE reel.program_keys (
    program bigint PRIMARY KEY,
    key text NOT NULL DEFAULT replace(gen_random_uuid()::text, '-', '')
        CHECK (key ~ '^[0-9a-f]{32}$')
);
COMMENT ON TABLE reel.program_keys IS 'What the addresses of each private program are signed with.';

CREATE TABLE reel.channel_keys (
    channel bigint PRIMARY KEY REFERENCES reel.channels (id) ON DELETE CASCADE,
    key text NOT NULL DEFAULT replace(gen_random_uuid()::text, '-', '')
        CHECK (key ~ '^[0-9a-f]{32}$')
);
COMMENT ON TABLE reel.channel_keys IS 'What the addresses of each private channel are signed with.';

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
COMMENT ON FUNCTION reel.renew_key(reel.programs) IS
    'Gives a program a new key, or none if it is public, and drops the keys that are left over.';

CREATE FUNCTION reel.renew_key(channel reel.channels) RETURNS void LANGUAGE sql AS $$
    DELETE FROM reel.channel_keys WHERE channel = $1.id;
    INSERT INTO reel.channel_keys (channel) SELECT $1.id WHERE $1.private;
    UPDATE reel.bookings SET runs = runs WHERE channel = $1.id;
$$;
COMMENT ON FUNCTION reel.renew_key(reel.channels) IS
    'Gives a channel a new key, or none if it is public.';

CREATE FUNCTION reel.follow_privacy() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.renew_key(NEW) WHERE NOT reel.is_being_restored();
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.follow_privacy IS
    'Sees that a program or a channel has a key just if it is private.';

CREATE TRIGGER make_key AFTER INSERT ON reel.programs
    FOR EACH ROW WHEN (NEW.private) EXECUTE FUNCTION reel.follow_privacy();
CREATE TRIGGER change_key AFTER UPDATE ON reel.programs
    FOR EACH ROW WHEN ((OLD.id, OLD.private) <> (NEW.id, NEW.private))
    EXECUTE FUNCTION reel.follow_privacy();
CREATE TRIGGER make_key AFTER INSERT ON reel.channels
    FOR EACH ROW WHEN (NEW.private) EXECUTE FUNCTION reel.follow_privacy();
CREATE TRIGGER change_key AFTER UPDATE ON reel.channels
    FOR EACH ROW WHEN (OLD.private <> NEW.private) EXECUTE FUNCTION reel.follow_privacy();

CREATE FUNCTION reel.signature(key text, id bigint, expires bigint) RETURNS text
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_signature';
COMMENT ON FUNCTION reel.signature IS 'See bgworker/delivery/signature.h.';

CREATE FUNCTION reel.sign(url text, valid_for interval DEFAULT '1 hour') RETURNS text
    LANGUAGE plpgsql AS $$
DECLARE
    base text := reel.base_url();
    path text := CASE WHEN starts_with(url, base) THEN substr(url, length(base) + 1) END;
    id bigint := substring(path FROM '^/(?:programs|showings|channels)/([0-9]{1,12})[/.]')::bigint;
    key text := CASE WHEN starts_with(path, '/channels/')
                     THEN (SELECT k.key FROM reel.channel_keys AS k WHERE k.channel = id)
                     ELSE (SELECT k.key FROM reel.program_keys AS k WHERE k.program = id) END;
    expires bigint;
BEGIN
    PERFORM reel.require_value('valid_for', valid_for),
            reel.require_span('valid_for', valid_for, '1 s', '366 days');
    IF id IS NULL AND url IS NOT NULL THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('"%s" is not an unsigned address of a program or a channel', url),
            HINT = 'Take it from reel.on_air, reel.showings() or reel.channel_addresses.';
    END IF;
    expires := ceil(extract(epoch FROM reel.clock()) + extract(epoch FROM valid_for));
    RETURN CASE WHEN key IS NULL THEN url ELSE
        format('%s/signed/%s/%s%s', base, expires, reel.signature(key, id, expires), path) END;
END
$$;
COMMENT ON FUNCTION reel.sign IS
    'An address that opens a private program or channel for a time. A public one stays as it is.';

CREATE FUNCTION reel.revoke_addresses(program text DEFAULT NULL, channel text DEFAULT NULL)
    RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    kind text := CASE WHEN program IS NULL THEN 'channel' ELSE 'program' END;
BEGIN
    IF num_nonnulls(program, channel) <> 1 THEN
        RAISE invalid_parameter_value USING
            MESSAGE = 'either a program or a channel must be named',
            HINT = 'Give one of them, as in channel => ''Lobby''.';
    ELSIF program IS NOT NULL THEN
        PERFORM reel.renew_key(locked.g)
        FROM (SELECT g FROM reel.programs AS g
              WHERE g.name = program AND g.private FOR NO KEY UPDATE) AS locked;
    ELSE
        PERFORM reel.renew_key(locked.c)
        FROM (SELECT c FROM reel.channels AS c
              WHERE c.name = channel AND c.private FOR NO KEY UPDATE) AS locked;
    END IF;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('there is no private %s "%s"', kind, coalesce(program, channel)),
            HINT = format('See reel.%ss for the names, and its column private.', kind);
    END IF;
END
$$;
COMMENT ON FUNCTION reel.revoke_addresses IS
    'Voids every signed address of a program or a channel at commit, and disconnects its viewers.';
