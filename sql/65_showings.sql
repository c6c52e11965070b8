
-- What is on when, and where to watch it.

CREATE FUNCTION reel.channel_count(length interval, period bigint) RETURNS bigint
    IMMUTABLE STRICT PARALLEL SAFE LANGUAGE sql
    RETURN reel.runs_before(0, period, reel.rounds_in(length));
COMMENT ON FUNCTION reel.channel_count IS 'Showings that overlap take turns on this many channels.';

CREATE FUNCTION reel.next_start(airing reel.airings) RETURNS bigint STABLE LANGUAGE sql AS $$
    SELECT min(run.first_start)
    FROM greatest(reel.round_at(reel.now()) + 1, airing.first_start,
                  reel.local_round((airing.terms).first_date, (airing.terms).time_zone)) AS since,
         reel.runs_of(airing, since, since + greatest(airing.period, reel.rounds_in('8 days')))
             AS run
$$;
COMMENT ON FUNCTION reel.next_start IS 'The round of an airing''s next showing, if it has one.';

CREATE TYPE reel.showing AS (
    program text,
    clip text,
    starts_at timestamptz,
    ends_at timestamptz,
    url text,
    hls_url text,
    channel_number int
);
COMMENT ON TYPE reel.showing IS 'One showing of a program.';
COMMENT ON COLUMN reel.showing.program IS 'The program that it belongs to.';
COMMENT ON COLUMN reel.showing.clip IS 'The clip that it shows.';
COMMENT ON COLUMN reel.showing.starts_at IS 'When its first frame plays.';
COMMENT ON COLUMN reel.showing.ends_at IS 'When its last frame has played.';
COMMENT ON COLUMN reel.showing.url IS 'Where to watch it as MPEG-TS.';
COMMENT ON COLUMN reel.showing.hls_url IS 'Where to watch it as HLS. NULL if the program has none.';
COMMENT ON COLUMN reel.showing.channel_number IS
    'Which of its program''s channels carries it, from 0.';

CREATE FUNCTION reel.showings_of(airing reel.airings, since bigint, until bigint)
    RETURNS SETOF reel.showing STABLE LANGUAGE sql AS $$
    SELECT g.name, c.name, reel.round_start(start), reel.round_start(start) + c.length,
           folder || start || '.ts',
           CASE WHEN (airing.terms).hls THEN folder || start || '.m3u8' END,
           (start / airing.period % reel.channel_count(c.length, airing.period))::int
    FROM reel.programs AS g, reel.clips AS c,
         concat(reel.base_url(), '/showings/', airing.program, '/') AS folder,
         reel.runs_of(airing, since, until) AS run,
         generate_series(run.first_start, run.first_start + (run.runs - 1) * airing.period,
                         airing.period) AS start
    WHERE g.id = airing.program AND c.id = (airing.terms).clip
$$;
COMMENT ON FUNCTION reel.showings_of IS 'The showings of an airing that start in some rounds.';

CREATE FUNCTION reel.showings(since timestamptz, until timestamptz) RETURNS SETOF reel.showing
    STABLE LANGUAGE plpgsql AS $$
DECLARE
    tick constant interval := interval '1 microsecond';
BEGIN
    PERFORM reel.base_url(), reel.require_value('since', since), reel.require_value('until', until);
    since := greatest(since, 'epoch');
    IF until > greatest(since, reel.now()) + interval '10 years' THEN
        RAISE invalid_parameter_value USING
            MESSAGE = format('showings cannot be listed as far ahead as %s', until),
            HINT = 'Ask for ten years at most.';
    ELSIF since < until THEN
        RETURN QUERY
        SELECT s.* FROM reel.airings AS a,
             reel.showings_of(a, reel.round_at(since - tick) + 1, reel.round_at(until - tick) + 1)
                 AS s
        ORDER BY s.starts_at, s.program;
    END IF;
END
$$;
COMMENT ON FUNCTION reel.showings IS 'The showings that start from since to just before until.';

CREATE VIEW reel.on_air AS
SELECT g.name AS program, c.name AS clip, a.period * reel.round_length() AS period,
       reel.round_start(reel.next_start(a)) AS next_start,
       reel.base_url() || '/programs/' || g.id || '.ts' AS url,
       CASE WHEN (a.terms).hls
           THEN reel.base_url() || '/programs/' || g.id || '.m3u8' END AS hls_url,
       reel.channel_count(c.length, a.period)::int AS channel_count, p.layout,
       CASE WHEN p.columns = a.period AND p.columns < p.unit_count THEN 'matrix'
            ELSE 'conventional' END::reel.arrangement AS arrangement,
       cardinality(p.volumes) AS disks
FROM reel.airings AS a
JOIN reel.programs AS g ON g.id = a.program
JOIN reel.clips AS c ON c.id = (a.terms).clip
JOIN reel.placements AS p ON p.id = a.placement
WHERE a.is_current;
COMMENT ON VIEW reel.on_air IS
    'Scheduled programs, with lasting addresses that lead to the newest showing or the next.';
COMMENT ON COLUMN reel.on_air.program IS 'The program that is on air.';
COMMENT ON COLUMN reel.on_air.clip IS 'The clip that it shows now.';
COMMENT ON COLUMN reel.on_air.period IS 'As the planner chose it, within the tolerance.';
COMMENT ON COLUMN reel.on_air.next_start IS 'Of its next showing.';
COMMENT ON COLUMN reel.on_air.url IS 'Where to watch it as MPEG-TS.';
COMMENT ON COLUMN reel.on_air.hls_url IS 'Where to watch it as HLS. NULL if the program has none.';
COMMENT ON COLUMN reel.on_air.channel_count IS
    'The channels on which its overlapping showings take turns.';
COMMENT ON COLUMN reel.on_air.layout IS 'That of the placement which it is read from.';
COMMENT ON COLUMN reel.on_air.arrangement IS 'matrix if one read feeds all its running showings.';
COMMENT ON COLUMN reel.on_air.disks IS 'How many it is read from.';
