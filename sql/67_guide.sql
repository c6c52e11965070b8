
-- The guide (XMLTV) and the list of channels (M3U), which the streamer serves.

CREATE FUNCTION reel.one_line(words text) RETURNS text IMMUTABLE STRICT PARALLEL SAFE LANGUAGE sql
    RETURN nullif(btrim(regexp_replace(words, '[[:space:][:cntrl:]]+', ' ', 'g')), '');
COMMENT ON FUNCTION reel.one_line IS 'Text without the characters that XML and M3U cannot carry.';

CREATE VIEW reel.program_channels AS
SELECT g.id AS program, channel::int, format('p%s.c%s.reel', g.id, channel) AS guide_id,
       concat(coalesce(reel.one_line(g.name), g.id::text), CASE WHEN count > 1 THEN ' ' || channel + 1 END) AS name,
       format('%s/programs/%s/%s.ts', reel.base_url(), g.id, channel) AS url
FROM reel.programs AS g,
     LATERAL (SELECT max(reel.channel_count(c.length, a.period))
              FROM reel.airings AS a JOIN reel.clips AS c ON c.id = (a.terms).clip
              WHERE a.program = g.id) AS channels (count),
     generate_series(0, count - 1) AS channel;
COMMENT ON VIEW reel.program_channels IS 'The channels of each program. None has overlapping showings.';

-- A day ahead, or less where short periods would make the guide longer than about 20,000 entries.
CREATE VIEW reel.guide_entries AS
SELECT a.program, s.channel, s.starts_at, s.ends_at,
       coalesce(reel.one_line(c.title), reel.one_line(c.name), c.id::text) AS title,
       reel.one_line(g.description) AS description, reel.one_line(g.rating) AS rating
FROM reel.airings AS a
JOIN reel.programs AS g ON g.id = a.program
JOIN reel.clips AS c ON c.id = (a.terms).clip,
     (SELECT least(greatest(20000 / greatest(count(*), 1), 2), 2000) FROM reel.airings) AS share (entries),
     reel.round_at(now()) AS round,
     reel.showings_of(a, round - reel.rounds_in(c.length),
                      greatest(least(round + reel.rounds_in('1 day'), round + entries * a.period),
                               reel.next_start(a) + 1)) AS s;
COMMENT ON VIEW reel.guide_entries IS 'The showings that the guide lists.';

CREATE FUNCTION reel.guide_time(instant timestamptz) RETURNS text IMMUTABLE STRICT LANGUAGE sql
    RETURN to_char(instant AT TIME ZONE 'UTC', 'YYYYMMDDHH24MISS') || ' +0000';
COMMENT ON FUNCTION reel.guide_time IS 'An instant as XMLTV writes it.';

CREATE FUNCTION reel.guide() RETURNS text STABLE LANGUAGE sql AS $$
    WITH entries AS MATERIALIZED (
        SELECT ch.guide_id, ch.name, e.*
        FROM reel.guide_entries AS e JOIN reel.program_channels AS ch USING (program, channel))
    SELECT concat_ws(E'\n',
        '<?xml version="1.0" encoding="UTF-8"?>',
        '<!DOCTYPE tv SYSTEM "xmltv.dtd">',
        '<tv generator-info-name="pg_reel">',
        (SELECT string_agg(xmlelement(NAME channel, xmlattributes(guide_id AS id),
                                      xmlelement(NAME "display-name", name))::text,
                           E'\n' ORDER BY program, channel)
         FROM (SELECT DISTINCT program, channel, guide_id, name FROM entries) AS channels),
        (SELECT string_agg(xmlelement(NAME programme,
                    xmlattributes(reel.guide_time(starts_at) AS start,
                                  reel.guide_time(ends_at + interval '999 ms') AS stop,
                                  guide_id AS channel),
                    xmlforest(title, description AS "desc"),
                    CASE WHEN rating IS NOT NULL THEN xmlelement(NAME rating, xmlforest(rating AS value)) END
                )::text, E'\n' ORDER BY program, channel, starts_at)
         FROM entries),
        E'</tv>\n')
$$;
COMMENT ON FUNCTION reel.guide IS 'The coming showings as XMLTV, served at /guide.xml.';

CREATE FUNCTION reel.channel_list() RETURNS text STABLE LANGUAGE sql AS $$
    SELECT format(E'#EXTM3U url-tvg="%s/guide.xml"\n', reel.base_url())
        || coalesce(string_agg(format(E'#EXTINF:-1 tvg-id="%s",%s\n%s\n', guide_id, name, url),
                               '' ORDER BY name, program), '')
    FROM reel.program_channels
$$;
COMMENT ON FUNCTION reel.channel_list IS 'The channels as M3U, served at /channels.m3u.';

CREATE FUNCTION reel.documents() RETURNS TABLE (path text, content_type text, body text)
    STABLE LANGUAGE sql AS $$
    VALUES ('/guide.xml', 'application/xml; charset=utf-8', reel.guide()),
           ('/channels.m3u', 'audio/x-mpegurl; charset=utf-8', reel.channel_list())
$$;
COMMENT ON FUNCTION reel.documents IS 'For the conductor: what the streamer serves besides streams.';
