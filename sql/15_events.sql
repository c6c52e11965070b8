
-- Events. Sequence values commit out of order, so only the conductor numbers them.

CREATE TABLE reel.events (
    seq bigint PRIMARY KEY,
    event text NOT NULL,
    id bigint NOT NULL,
    happened_at timestamptz NOT NULL,
    detail jsonb NOT NULL
);
COMMENT ON TABLE reel.events IS 'Everything announced on channel reel, in order.';
COMMENT ON COLUMN reel.events.seq IS 'Rises in the order of commits.';
COMMENT ON COLUMN reel.events.event IS 'Its subject and what happened, as in request.accepted.';
COMMENT ON COLUMN reel.events.id IS
    'Of its subject. A showing goes by its program, a rendition by its clip, a drive by its '
    'jukebox.';
COMMENT ON COLUMN reel.events.happened_at IS 'When it was raised, which is before its commit.';
COMMENT ON COLUMN reel.events.detail IS 'The other keys of its notification.';

CREATE SEQUENCE reel.events_seq_seq OWNED BY reel.events.seq;

CREATE TABLE reel.event_counts (event text PRIMARY KEY, count bigint NOT NULL);
COMMENT ON TABLE reel.event_counts IS 'How often each event has been announced, ever.';

CREATE TABLE reel.unnumbered_events (
    position bigserial PRIMARY KEY,
    event text NOT NULL,
    id bigint NOT NULL,
    happened_at timestamptz NOT NULL DEFAULT reel.clock(),
    detail jsonb NOT NULL
);
COMMENT ON TABLE reel.unnumbered_events IS 'Events that the conductor has yet to announce.';

CREATE TRIGGER wake_workers AFTER INSERT ON reel.unnumbered_events
    EXECUTE FUNCTION reel.wake_workers();

CREATE FUNCTION reel.announce(event text, id bigint, detail jsonb DEFAULT '{}') RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO reel.unnumbered_events (event, id, detail)
    VALUES (event, id, jsonb_strip_nulls(detail));
END
$$;
COMMENT ON FUNCTION reel.announce IS 'Raises an event, which is heard if the transaction commits.';

CREATE FUNCTION reel.publish_events() RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    published reel.events;
    heading jsonb;
BEGIN
    FOR published IN
        WITH taken AS (DELETE FROM reel.unnumbered_events RETURNING *),
        counted AS (
            INSERT INTO reel.event_counts AS c SELECT event, count(*) FROM taken GROUP BY event
            ON CONFLICT (event) DO UPDATE SET count = c.count + excluded.count)
        INSERT INTO reel.events
        SELECT nextval('reel.events_seq_seq'), event, id, happened_at, detail
        FROM (SELECT * FROM taken ORDER BY position) AS in_order
        RETURNING *
    LOOP
        heading := jsonb_build_object(
            'event', published.event, 'id', published.id, 'seq', published.seq);
        -- A payload must stay under 8000 bytes. The row keeps a detail that is too long.
        PERFORM pg_notify('reel', CASE WHEN octet_length(published.detail::text) < 7000
                                       THEN published.detail || heading ELSE heading END::text);
    END LOOP;
END
$$;
COMMENT ON FUNCTION reel.publish_events IS 'For the conductor: numbers and announces new events.';
