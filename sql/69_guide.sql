
-- The guide (XMLTV) and the list of channels (M3U), which the streamer serves.

CREATE FUNCTION reel.one_line(words text) RETURNS text IMMUTABLE STRICT PARALLEL SAFE LANGUAGE sql
    RETURN nullif(btrim(regexp_replace(words, '[[:space:][:cntrl:]]+', ' ', 'g')), '');
COMMENT ON FUNCTION reel.one_line IS 'Text without the characters that XML and M3U cannot carry.';

CREATE FUNCTION reel.excerpt(words text, longest int DEFAULT 300) RETURNS text
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE plpgsql AS $$
DECLARE
    start text := substr(words, 1, longest + 1);
BEGIN
    RETURN reel.one_line(CASE WHEN length(start) > longest THEN left(start, -4) || '...'
                              ELSE start END);
END
$$;
COMMENT ON FUNCTION reel.excerpt IS 'Text as one line of at most so many characters.';

CREATE VIEW reel.guide_channels AS
SELECT format('p%s.c%s.reel', g.id, channel) AS guide_id,
       coalesce(reel.excerpt(g.name), g.id::text)
           || CASE WHEN count > 1 THEN ' ' || channel + 1 ELSE '' END AS name,
       format('%s/programs/%s/%s.ts', reel.base_url(), g.id, channel) AS url
FROM reel.programs AS g,
     LATERAL (SELECT max(reel.channel_count(c.length, a.period))
              FROM reel.airings AS a JOIN reel.clips AS c ON c.id = (a.terms).clip
              WHERE a.program = g.id) AS channels (count),
     generate_series(0, count - 1) AS channel
WHERE NOT g.private
UNION ALL
SELECT format('c%s.reel', c.id), coalesce(reel.excerpt(c.name), c.id::text), a.url
FROM reel.channels AS c JOIN reel.channel_addresses AS a ON a.channel = c.name
WHERE NOT c.private;
COMMENT ON VIEW reel.guide_channels IS
    'Linear channels, and those of programs, on which overlapping showings take turns.';

-- A day ahead, or less where short periods would make the guide longer than about 20,000 entries.
CREATE VIEW reel.guide_showings AS
SELECT format('p%s.c%s.reel', a.program, s.channel_number) AS guide_id, s.starts_at, s.ends_at,
       coalesce(reel.excerpt(c.title), c.name) AS title, g.description, g.rating
FROM reel.airings AS a
JOIN reel.programs AS g ON g.id = a.program AND NOT g.private
JOIN reel.clips AS c ON c.id = (a.terms).clip,
     (SELECT least(greatest(20000 / greatest(count(*), 1), 2), 2000) FROM reel.airings)
         AS share (entries),
     reel.round_at(reel.now()) AS round,
     reel.showings_of(a, round - reel.rounds_in(c.length),
                      greatest(least(round + reel.rounds_in('1 day'), round + entries * a.period),
                               reel.next_start(a) + 1)) AS s;
COMMENT ON VIEW reel.guide_showings IS 'The showings that the guide lists.';

-- A week ahead. A playlist is one entry, and the filler goes by the channel's name.
CREATE VIEW reel.guide_items AS
SELECT format('c%s.reel', c.id) AS guide_id, lower(e.during) AS starts_at,
       upper(e.during) AS ends_at, e.title, e.description, e.rating
FROM reel.channels AS c,
     tstzrange(date_trunc('hour', reel.now()),
               date_trunc('hour', reel.now()) + interval '7 days') AS week,
LATERAL (
    SELECT tstzrange(i.starts_at, least(upper(i.during), upper(week))) AS during,
           coalesce(reel.excerpt(i.title), reel.excerpt(k.title), (i.parts[1]).clip) AS title,
           i.description, i.rating
    FROM reel.channel_items AS i LEFT JOIN reel.clips AS k ON k.name = (i.parts[1]).clip
    WHERE i.channel = c.name AND i.during && week
    UNION ALL
    SELECT gap, c.name, NULL, NULL
    FROM unnest(tstzmultirange(week) - (SELECT coalesce(range_agg(i.during), '{}')
                                        FROM reel.channel_items AS i WHERE i.channel = c.name))
        AS gap
) AS e
WHERE NOT c.private;
COMMENT ON VIEW reel.guide_items IS 'What the guide lists for linear channels.';

CREATE FUNCTION reel.guide_time(instant timestamptz) RETURNS text IMMUTABLE STRICT LANGUAGE sql
    RETURN to_char(instant AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISS') || ' +0000';
COMMENT ON FUNCTION reel.guide_time IS 'An instant as XMLTV writes it.';

CREATE FUNCTION reel.guide() RETURNS text STABLE LANGUAGE sql AS $$
    WITH entries AS MATERIALIZED (
        SELECT guide_id, reel.guide_time(starts_at + interval '999 ms') AS start,
               reel.guide_time(ends_at + interval '999 ms') AS stop,
               coalesce(reel.excerpt(title), '?') AS title,
               reel.excerpt(description, 2000) AS description,
               reel.excerpt(rating) AS rating
        FROM (TABLE reel.guide_showings UNION ALL TABLE reel.guide_items) AS listed)
    SELECT concat_ws(E'\n',
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<!DOCTYPE tv SYSTEM "xmltv.dtd">',
        '<tv generator-info-name="pg_reel">',
        (SELECT string_agg(xmlelement(NAME channel, xmlattributes(guide_id AS id),
                                      xmlelement(NAME "display-name", name))::text,
                           E'\n' ORDER BY name, guide_id)
         FROM reel.guide_channels WHERE guide_id IN (SELECT guide_id FROM entries)),
        (SELECT string_agg(xmlelement(NAME programme,
                    xmlattributes(start, stop, guide_id AS channel),
                    xmlforest(title, description AS "desc"),
                    CASE WHEN rating IS NOT NULL
                         THEN xmlelement(NAME rating, xmlforest(rating AS value)) END
                )::text, E'\n' ORDER BY guide_id, start)
         FROM entries WHERE stop > start),
        E'</tv>\n')
$$;
COMMENT ON FUNCTION reel.guide IS 'What is coming, as XMLTV, served at /guide.xml.';

CREATE FUNCTION reel.channel_list() RETURNS text STABLE LANGUAGE sql AS $$
    SELECT format(E'#EXTM3U url-tvg="%s/guide.xml"\n', reel.base_url())
        || coalesce(string_agg(format(E'#EXTINF:-1 tvg-id="%s",%s\n%s\n', guide_id, name, url),
                               '' ORDER BY name, guide_id), '')
    FROM reel.guide_channels
$$;
COMMENT ON FUNCTION reel.channel_list IS 'The channels as M3U, served at /channels.m3u.';

INSERT INTO reel.documents (path, content_type, maker, operator_only, follows_schedule)
VALUES ('/guide.xml', 'application/xml; charset=utf-8', 'guide', false, true),
       ('/channels.m3u', 'audio/x-mpegurl; charset=utf-8', 'channel_list', false, true);
