
-- pg_dump saves every table and sequence, but for those that the extension makes again itself.
DO $$
DECLARE
    member regclass;
BEGIN
    FOR member IN
        SELECT oid FROM pg_class
        WHERE relnamespace = 'reel'::regnamespace AND relkind IN ('r', 'S')
          AND relname NOT IN ('ledger_lock', 'changed_bookings')
    LOOP
        PERFORM pg_extension_config_dump(member, '');
    END LOOP;
END
$$;
