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

COMMENT ON SCHEMA reel IS
    'pg_reel, a continuous-media server. What is marked "Internal:" may change in any version.';

CREATE TYPE reel.disk_model AS (transfer_rate bigint, seek interval, latency interval);
COMMENT ON TYPE reel.disk_model IS
    'A read costs latency, plus seek times the fraction of the disk crossed, plus its transfer.';
COMMENT ON COLUMN reel.disk_model.transfer_rate IS 'In bits a second.';
COMMENT ON COLUMN reel.disk_model.seek IS 'The time to cross the whole disk.';
COMMENT ON COLUMN reel.disk_model.latency IS 'What every read costs, however near.';
