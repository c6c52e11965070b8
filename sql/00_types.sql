\echo Use "CREATE EXTENSION pg_reel" to load this file. \quit

-- Whoever can create objects in the schema could overload the functions that run as a superuser.
DO $$
BEGIN
    IF EXISTS (SELECT FROM pg_namespace AS n,
                   unnest(n.nspowner || ARRAY(SELECT grantee FROM aclexplode(n.nspacl)
                                              WHERE privilege_type = 'CREATE')) AS creator
               WHERE n.nspname = 'reel'
                 AND creator NOT IN (SELECT oid FROM pg_roles WHERE rolsuper)) THEN
        RAISE insufficient_privilege USING
            MESSAGE = 'schema "reel" is open to a role that is not a superuser',
            HINT = 'Drop or rename that schema, and let the extension make its own.';
    END IF;
END
$$;

CREATE TYPE reel.disk_model AS (transfer_rate bigint, seek interval, latency interval);
COMMENT ON TYPE reel.disk_model IS
    'A read costs latency, plus seek times the fraction of the disk crossed, plus its transfer.';
