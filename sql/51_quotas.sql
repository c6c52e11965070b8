
-- How many requests a role may have open.

CREATE TABLE reel.quotas (
    role name PRIMARY KEY,
    requests int CHECK (requests >= 0)
);
COMMENT ON TABLE reel.quotas IS 'The roles for which reel.request_quota does not hold.';
COMMENT ON COLUMN reel.quotas.role IS 'The role itself, and not its members.';
COMMENT ON COLUMN reel.quotas.requests IS
    'How many may be pending, accepted or playing at once. NULL is no limit.';

CREATE INDEX ON reel.requests (requested_by) WHERE status IN ('pending', 'accepted', 'playing');

CREATE FUNCTION reel.quota_of(requester name) RETURNS int STABLE LANGUAGE plpgsql AS $$
DECLARE
    quota int;
BEGIN
    SELECT requests INTO quota FROM reel.quotas WHERE role = requester;
    IF FOUND OR pg_has_role(requester, 'reel_admin', 'USAGE') THEN
        RETURN quota;
    END IF;
    RETURN current_setting('reel.request_quota')::int;
END
$$;
COMMENT ON FUNCTION reel.quota_of IS 'NULL if there is no limit, as for administrators by default.';

CREATE FUNCTION reel.has_used_quota(requester name) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
DECLARE
    quota int := reel.quota_of(requester);
BEGIN
    IF quota IS NULL THEN
        RETURN false;
    END IF;
    RETURN (SELECT count(*) >= quota FROM reel.requests
            WHERE requested_by = requester AND status IN ('pending', 'accepted', 'playing'));
END
$$;
COMMENT ON FUNCTION reel.has_used_quota IS
    'Whether a role may open no more requests. Take reel.lock_ledger first.';

CREATE FUNCTION reel.reject_for_quota(request reel.requests) RETURNS reel.requests LANGUAGE sql
    RETURN reel.answer(request, 'rejected', format(
        'the quota of open requests (%s) is used up', reel.quota_of(request.requested_by)));
COMMENT ON FUNCTION reel.reject_for_quota IS 'The answer when reel.has_used_quota.';
