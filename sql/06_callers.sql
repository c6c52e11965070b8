
-- Who is asking. What a role may call runs as the extension's owner, so current_user cannot say.
-- 99_privileges.sql says who may do what.

CREATE FUNCTION reel.caller() RETURNS name STABLE LANGUAGE C AS 'MODULE_PATHNAME', 'reel_caller';
COMMENT ON FUNCTION reel.caller IS 'The session''s user, or the role that it has set.';

CREATE FUNCTION reel.caller_has(role name) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN pg_has_role(reel.caller(), role, 'USAGE');
END
$$;
COMMENT ON FUNCTION reel.caller_has IS 'Whether the caller has the privileges of a role.';

CREATE FUNCTION reel.may_act_for(owner name) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN owner = reel.caller() OR reel.caller_has('reel_admin');
END
$$;
COMMENT ON FUNCTION reel.may_act_for IS 'Whether the caller is that role, or an administrator.';

CREATE FUNCTION reel.require_administrator(action text) RETURNS void STABLE LANGUAGE plpgsql AS $$
BEGIN
    IF NOT reel.caller_has('reel_admin') THEN
        RAISE insufficient_privilege USING
            MESSAGE = format('permission denied to %s', action),
            HINT = 'Only a member of reel_admin may do that.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_administrator IS 'Raises an error unless the caller is one.';
