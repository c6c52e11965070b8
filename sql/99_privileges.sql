
-- Every function runs with a fixed search path, and none is open to PUBLIC.
DO $$
DECLARE
    member regprocedure;
BEGIN
    FOR member IN SELECT oid FROM pg_proc WHERE pronamespace = 'reel'::regnamespace LOOP
        EXECUTE format('ALTER ROUTINE %s SET search_path = pg_catalog, pg_temp', member);
        EXECUTE format('REVOKE ALL ON ROUTINE %s FROM PUBLIC', member);
    END LOOP;
END
$$;
