
-- A restore loads one table after another, clips before anything that plays them. It sets the
-- sequences after all the tables, and that of the volumes last. A channel needs no clip or volume.
CREATE FUNCTION reel.is_being_restored() RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
    RETURN (EXISTS (SELECT FROM reel.clips) AND NOT (SELECT is_called FROM reel.clips_id_seq))
        OR (EXISTS (SELECT FROM reel.volumes) AND NOT (SELECT is_called FROM reel.volumes_id_seq))
        OR (EXISTS (SELECT FROM reel.channels) AND NOT (SELECT is_called FROM reel.channels_id_seq))
        OR (EXISTS (SELECT FROM reel.jukeboxes)
            AND NOT (SELECT is_called FROM reel.jukeboxes_id_seq));
END
$$;
COMMENT ON FUNCTION reel.is_being_restored IS
    'For the workers, which must neither play nor write to tables that are only partly there.';

-- pg_dump saves every table and sequence, but for those that the extension makes again itself.
DO $$
DECLARE
    member regclass;
BEGIN
    FOR member IN
        SELECT oid FROM pg_class
        WHERE relnamespace = 'reel'::regnamespace AND relkind IN ('r', 'S')
          AND relname NOT IN ('ledger_lock', 'changed_bookings', 'edited_channels', 'profiles',
                              'jukebox_plans', 'tallies', 'untallied', 'untallied_id_seq',
                              'documents', 'spot_checks')
    LOOP
        PERFORM pg_extension_config_dump(member, '');
    END LOOP;
    PERFORM pg_extension_config_dump('reel.profiles', 'WHERE NOT is_ready_made');
END
$$;
