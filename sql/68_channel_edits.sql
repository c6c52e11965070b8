
-- From edits of channels to their bookings. A transaction's edits are booked together at commit,
-- so that it holds the ledger only then.

CREATE TABLE reel.edited_channels (channel bigint NOT NULL);
COMMENT ON TABLE reel.edited_channels IS
    'Channels that this transaction has yet to book. Empty at commit.';

CREATE FUNCTION reel.note_edit(channel_id bigint) RETURNS void LANGUAGE sql AS $$
    INSERT INTO reel.edited_channels SELECT channel_id
    WHERE NOT EXISTS (SELECT FROM reel.edited_channels WHERE channel = channel_id)
      AND NOT reel.is_being_restored()
$$;
COMMENT ON FUNCTION reel.note_edit IS 'Has a channel booked again at commit.';

CREATE FUNCTION reel.book_edited_channel() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM reel.edited_channels WHERE channel = NEW.channel;
    PERFORM reel.book_channel(NEW.channel);

    -- A rendition that it waits for may have been made while this transaction was open.
    PERFORM reel.ask_for_survey();
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.book_edited_channel IS
    'Fails the commit if the channel cannot be promised.';

CREATE CONSTRAINT TRIGGER book_at_commit AFTER INSERT ON reel.edited_channels
    DEFERRABLE INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION reel.book_edited_channel();

CREATE FUNCTION reel.note_edited_channel() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF reel.is_being_restored() THEN
        RETURN NULL;
    END IF;
    PERFORM reel.require_server(), reel.check_destination(NEW.destination, 1);
    PERFORM reel.blank_of(NEW.profile);
    IF NEW.filler IS NOT NULL THEN
        PERFORM reel.check_playlist(format('the filler of channel "%s"', NEW.name), NEW.filler,
                                    NEW.profile);
    END IF;
    PERFORM reel.note_edit(NEW.id);
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_edited_channel IS 'Checks a channel, and orders its renditions.';

CREATE TRIGGER note_edit AFTER INSERT OR UPDATE ON reel.channels
    FOR EACH ROW EXECUTE FUNCTION reel.note_edited_channel();

CREATE FUNCTION reel.note_edited_profile() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE reel.channels SET profile = NEW.name WHERE profile = NEW.name;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_edited_profile IS 'Gives the channels of a profile a new blank.';

CREATE TRIGGER note_edit AFTER UPDATE ON reel.profiles
    FOR EACH ROW EXECUTE FUNCTION reel.note_edited_profile();

CREATE FUNCTION reel.note_edited_item() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.note_edit(c.id) FROM reel.channels AS c
    WHERE c.name IN (OLD.channel, NEW.channel) OR TG_OP = 'TRUNCATE';
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.note_edited_item IS 'Has the channel of an item booked again at commit.';

CREATE TRIGGER note_edit AFTER INSERT OR UPDATE OR DELETE ON reel.channel_items
    FOR EACH ROW EXECUTE FUNCTION reel.note_edited_item();
CREATE TRIGGER note_truncation AFTER TRUNCATE ON reel.channel_items
    EXECUTE FUNCTION reel.note_edited_item();

CREATE FUNCTION reel.check_edited_items() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM reel.check_overlaps(c.name)
    FROM reel.edited_channels AS e JOIN reel.channels AS c ON c.id = e.channel;
    RETURN NULL;
END
$$;
COMMENT ON FUNCTION reel.check_edited_items IS 'Reports an overlap at once, rather than at commit.';

CREATE TRIGGER check_overlaps AFTER INSERT OR UPDATE ON reel.channel_items
    EXECUTE FUNCTION reel.check_edited_items();

CREATE FUNCTION reel.protect_clip_on_channel() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    holder record;
BEGIN
    SELECT l.channel, l.place, part.ordinality AS part INTO holder
    FROM (SELECT name, 'the filler', filler FROM reel.channels
          UNION ALL
          SELECT channel, 'item ' || id, parts FROM reel.channel_items
          WHERE upper(during) > reel.now())
         AS l (channel, place, parts),
         unnest(l.parts) WITH ORDINALITY AS part
    WHERE OLD.name IN (part.clip, part.sound_clip) LIMIT 1;
    IF FOUND AND NEW.name IS DISTINCT FROM OLD.name THEN
        RAISE object_in_use USING
            MESSAGE = format('clip "%s" is booked as part %s of %s of channel "%s"',
                             OLD.name, holder.part, holder.place, holder.channel),
            HINT = 'Take it off the channel first.';
    END IF;
    RETURN coalesce(NEW, OLD);
END
$$;
COMMENT ON FUNCTION reel.protect_clip_on_channel IS
    'Refuses to delete or rename a clip that is to air.';

CREATE TRIGGER protect_on_channel BEFORE DELETE OR UPDATE OF name ON reel.clips
    FOR EACH ROW EXECUTE FUNCTION reel.protect_clip_on_channel();

CREATE TABLE reel.channel_updates (
    channel bigint PRIMARY KEY REFERENCES reel.channels (id) ON DELETE CASCADE,
    placements bigint NOT NULL,
    retry_at timestamptz
);
COMMENT ON TABLE reel.channel_updates IS
    'The placements that the mover has considered for a channel.';
COMMENT ON COLUMN reel.channel_updates.retry_at IS 'Set if they could not be promised.';

-- A placement of one of its clips is new: a rendition that it waited for, or one that has moved.
CREATE FUNCTION reel.update_next_channel() RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    stale record;
BEGIN
    SELECT b.channel, sum(DISTINCT p.id)::bigint AS placements,
           sum(DISTINCT p.id) IS DISTINCT FROM u.placements AS is_news
    INTO stale
    FROM reel.bookings AS b
    JOIN reel.booking_parts AS part ON part.booking = b.id
    JOIN reel.renditions AS r ON r.clip = part.clip
    JOIN reel.placements AS p ON p.rendition = r.id AND p.is_whole
    LEFT JOIN reel.channel_updates AS u ON u.channel = b.channel
    WHERE b.channel IS NOT NULL
    GROUP BY b.channel, u.placements, u.retry_at
    HAVING (sum(DISTINCT p.id) IS DISTINCT FROM u.placements OR u.retry_at <= reel.now())
       AND bool_or(part.placement IS NULL
                   OR part.placement IN (SELECT id FROM reel.unused_placements))
    LIMIT 1;
    IF NOT FOUND THEN
        RETURN false;
    END IF;

    INSERT INTO reel.channel_updates VALUES (stale.channel, stale.placements)
    ON CONFLICT (channel) DO UPDATE SET placements = excluded.placements, retry_at = NULL;
    BEGIN
        PERFORM reel.book_channel(stale.channel);
    EXCEPTION WHEN insufficient_resources OR undefined_object OR data_exception THEN
        UPDATE reel.channel_updates SET retry_at = reel.now() + interval '10 s'
        WHERE channel = stale.channel;
        PERFORM reel.ask_for_survey('10 s');
        IF stale.is_news THEN
            PERFORM reel.announce('channel.not_updated', stale.channel, jsonb_build_object(
                'channel', (SELECT c.name FROM reel.channels AS c WHERE c.id = stale.channel),
                'reason', SQLERRM));
        END IF;
    END;
    RETURN true;
END
$$;
COMMENT ON FUNCTION reel.update_next_channel IS
    'For the mover: gives a channel its new renditions.';
