
-- Making renditions of what is stored, and choosing those that a presentation plays.

CREATE TYPE reel.stored_cut AS (placement bigint, first_keyframe int, end_keyframe int);
COMMENT ON TYPE reel.stored_cut IS 'Bytes to be read back. It stops at the end of the rendition.';

CREATE FUNCTION reel.convert_cuts(subject text, settings text[], room bigint,
                                  cuts reel.stored_cut[], sound reel.stored_cut[] DEFAULT '{}',
                                  index bytea DEFAULT '')
    RETURNS reel.converted STRICT LANGUAGE C AS 'MODULE_PATHNAME', 'reel_convert_cuts';
COMMENT ON FUNCTION reel.convert_cuts IS
    'Splices cuts and converts them into the transaction''s spool. No settings means a copy.';

CREATE FUNCTION reel.cut_of_original(clip bigint, keyframes int4range DEFAULT NULL)
    RETURNS reel.stored_cut STABLE LANGUAGE sql AS $$
    SELECT (SELECT reel.placement_of(r.id) FROM reel.renditions AS r
            WHERE r.clip = $1 AND r.is_original),
           coalesce(lower(keyframes), 0), coalesce(upper(keyframes), 2147483647)
$$;
COMMENT ON FUNCTION reel.cut_of_original IS 'Some of a clip''s original, or by default all of it.';

CREATE FUNCTION reel.require_on_disks(clip bigint, placement bigint) RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    IF placement IS NULL THEN
        RAISE object_not_in_prerequisite_state USING
            MESSAGE = format('clip "%s" is not on the disks',
                             (SELECT c.name FROM reel.clips AS c WHERE c.id = clip)),
            HINT = 'Bring it back from its jukebox with reel.stage().';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_on_disks IS 'Refuses to read a clip that has been evicted.';

CREATE FUNCTION reel.array_of(cut reel.stored_cut) RETURNS reel.disk_arrays
    STABLE LANGUAGE sql AS $$
    SELECT a.* FROM reel.placements AS p
    JOIN reel.volumes AS v ON v.id = p.volumes[1]
    JOIN reel.disk_arrays AS a ON a.name = v.disk_array
    WHERE p.id = cut.placement
$$;
COMMENT ON FUNCTION reel.array_of IS 'The disk array on which a cut lies.';

CREATE FUNCTION reel.rendition_from(recipe reel.recipe) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN
    RETURN (SELECT r.id FROM reel.renditions AS r
            WHERE r.clip = recipe.clip
              AND (r.clip, r.profile, r.picture_keyframes, r.sound_clip,
                   r.sound_keyframes)::reel.recipe = recipe);
END
$$;
COMMENT ON FUNCTION reel.rendition_from IS 'The rendition that was made to a recipe, if any.';

-- No lock keeps a source in place, since that would hold the mover up for the conversion.
CREATE FUNCTION reel.require_unmoved(clip text, cuts reel.stored_cut[]) RETURNS void
    LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT FROM unnest(cuts) AS s
               WHERE s.placement NOT IN (SELECT id FROM reel.placements)) THEN
        RAISE serialization_failure USING
            MESSAGE = format('clip "%s" was moved or deleted while it was being read', clip),
            HINT = 'Try again.';
    END IF;
END
$$;
COMMENT ON FUNCTION reel.require_unmoved IS
    'After a failed read, raises an error that invites another try if the cuts have gone.';

CREATE FUNCTION reel.follow_recipe(recipe reel.recipe) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    clip reel.clips := (SELECT c FROM reel.clips AS c WHERE c.id = recipe.clip);
    settings text[] := reel.converter_settings(recipe.profile);
    source reel.stored_cut := reel.cut_of_original(recipe.clip, recipe.picture_keyframes);
    sound reel.stored_cut[] := '{}'::reel.stored_cut[];
    target reel.disk_arrays := reel.array_of(source);
    made reel.converted;
    rendition bigint := reel.rendition_from(recipe);
BEGIN
    IF rendition IS NOT NULL THEN
        RETURN rendition;
    ELSIF recipe.sound_clip IS NOT NULL THEN
        sound := ARRAY[reel.cut_of_original(recipe.sound_clip, recipe.sound_keyframes)];
        settings := settings || 'sound=1'::text;
        PERFORM reel.require_on_disks(recipe.sound_clip, (sound[1]).placement);
    END IF;
    PERFORM reel.require_on_disks(recipe.clip, source.placement);

    PERFORM reel.begin_task('rendition', clip.name, recipe.profile);
    made := reel.convert_cuts(clip.name, settings, reel.room_on(target), ARRAY[source], sound);
    rendition := reel.store_rendition(clip, made, target, recipe, false);
    IF rendition IS NULL THEN
        RETURN reel.rendition_from(recipe);
    END IF;
    PERFORM reel.announce('rendition.made', clip.id,
                          jsonb_build_object('clip', clip.name, 'profile', recipe.profile));
    RETURN rendition;
EXCEPTION WHEN data_corrupted OR no_data_found THEN
    PERFORM reel.require_unmoved(clip.name, source || sound);
    RAISE;
END
$$;
COMMENT ON FUNCTION reel.follow_recipe IS
    'The rendition for a recipe. If it is missing, it is made on the array of its original.';

CREATE FUNCTION reel.make_rendition(clip text, profile text) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
    rendition bigint;
BEGIN
    PERFORM reel.require_server(listening => false);
    rendition := reel.follow_recipe(((reel.find_clip(clip)).id, profile, NULL, NULL, NULL));
    PERFORM reel.ask_for_survey();
    RETURN rendition;
END
$$;
COMMENT ON FUNCTION reel.make_rendition IS
    'Converts a clip to a profile now, unless that has been done. Gives the rendition''s id.';

CREATE FUNCTION reel.recipes_for(parts reel.located_part[], profile text)
    RETURNS SETOF reel.recipe IMMUTABLE LANGUAGE sql AS $$
    SELECT clip, profile, picture_keyframes, sound_clip, sound_keyframes FROM unnest(parts)
    GROUP BY clip, picture_keyframes, sound_clip, sound_keyframes ORDER BY min(number)
$$;
COMMENT ON FUNCTION reel.recipes_for IS
    'What parts need in a profile, each once, in playing order.';

CREATE FUNCTION reel.originals_will_do(parts reel.located_part[]) RETURNS boolean
    STABLE LANGUAGE sql AS $$
    SELECT count(p.sound_clip) = 0
       AND (count(*) = 1 OR (count(r.signature) = count(*) AND count(DISTINCT r.signature) = 1))
    FROM unnest(parts) AS p JOIN reel.renditions AS r ON r.clip = p.clip AND r.is_original
$$;
COMMENT ON FUNCTION reel.originals_will_do IS 'Whether parts can be played without a conversion.';

-- A profile that only some of the clips have is not preferred: one small rendition would otherwise
-- drag a whole presentation down, and the choice would change while it waits for the rest.
CREATE FUNCTION reel.choose_profile(parts reel.located_part[], wanted text DEFAULT NULL)
    RETURNS text STABLE LANGUAGE plpgsql AS $$
DECLARE
    needs record;
BEGIN
    IF wanted IS NOT NULL THEN
        RETURN (reel.find_profile(wanted)).name;
    ELSIF reel.originals_will_do(parts) THEN
        RETURN NULL;
    END IF;

    SELECT max(c.width) AS width, max(c.height) AS height,
           bool_or(c.audio_codec IS NOT NULL OR p.sound_clip IS NOT NULL) AS sound
    INTO needs FROM unnest(parts) AS p JOIN reel.clips AS c ON c.id = p.clip;

    RETURN (
        SELECT f.name
        FROM reel.profiles AS f,
        LATERAL (SELECT f.width >= needs.width AND f.height >= needs.height) AS fit (holds)
        WHERE (f.width IS NULL) = (needs.width IS NULL)
          AND (f.audio_codec <> 'none' OR NOT needs.sound)
        ORDER BY EXISTS (SELECT FROM reel.recipes_for(parts, f.name) AS r
                         WHERE reel.rendition_from(r) IS NULL),
                 fit.holds DESC, f.width * f.height * CASE WHEN fit.holds THEN 1 ELSE -1 END,
                 f.is_ready_made, f.name
        LIMIT 1);
END
$$;
COMMENT ON FUNCTION reel.choose_profile IS
    'The profile in which parts are played, or NULL if their originals can be.';

CREATE TYPE reel.resolved_part AS (
    number int,
    clip bigint,
    rendition bigint,
    first_keyframe int,
    end_keyframe int,
    start interval,
    stop interval,
    problem text
);
COMMENT ON TYPE reel.resolved_part IS 'A part as a cut of the rendition that plays it.';

CREATE FUNCTION reel.match_renditions(parts reel.located_part[], profile text)
    RETURNS SETOF reel.resolved_part STABLE LANGUAGE sql AS $$
    WITH groups AS MATERIALIZED (
        SELECT by_recipe.*,
               CASE WHEN profile IS NOT NULL THEN reel.rendition_from(recipe)
                    ELSE (SELECT r.id FROM reel.renditions AS r
                          WHERE r.clip = (recipe).clip AND r.is_original) END AS rendition
        FROM (SELECT (clip, profile, picture_keyframes, sound_clip, sound_keyframes)::reel.recipe,
                     array_agg((number, start, stop)::reel.span),
                     -- A dub's rendition holds nothing but the dub.
                     array_agg(CASE WHEN sound_clip IS NOT NULL THEN (number, '0', NULL)::reel.span
                                    WHEN reaches_end THEN (number, start, NULL)::reel.span
                                    ELSE (number, start, stop)::reel.span END)
              FROM unnest(parts) GROUP BY 1) AS by_recipe (recipe, in_original, spans))
    SELECT s.number, r.clip, r.id, s.first_keyframe, s.end_keyframe, s.start, s.stop, NULL
    FROM groups AS g JOIN reel.renditions AS r ON r.id = g.rendition,
         reel.snap(r.index, g.spans, true) AS s
    UNION ALL
    SELECT s.number, (g.recipe).clip, NULL, NULL, NULL, s.start, s.stop,
           o.reason || format('; reel.retry_job(%s) tries again', o.id)
    FROM groups AS g LEFT JOIN LATERAL reel.order_for(g.recipe) AS o ON true,
         unnest(g.in_original) AS s
    WHERE g.rendition IS NULL
    ORDER BY 1
$$;
COMMENT ON FUNCTION reel.match_renditions IS
    'Where parts lie in the renditions of a profile, or with no profile in their originals.';

CREATE FUNCTION reel.resolve(parts reel.part[], profile text) RETURNS SETOF reel.resolved_part
    LANGUAGE plpgsql AS $$
DECLARE
    located reel.located_part[] := reel.locate_parts(parts);
BEGIN
    profile := reel.choose_profile(located, profile);

    -- Matching comes first, so a rendition that is reported missing has been made or is ordered.
    RETURN QUERY SELECT * FROM reel.match_renditions(located, profile);
    IF profile IS NOT NULL THEN
        PERFORM reel.order_rendition(r) FROM reel.recipes_for(located, profile) AS r;
    END IF;
END
$$;
COMMENT ON FUNCTION reel.resolve IS 'The work of reel.resolve_parts, with clips by id.';

CREATE FUNCTION reel.resolve_parts(parts reel.part[], profile text DEFAULT NULL)
    RETURNS TABLE (number int, clip text, rendition bigint, first_keyframe int, end_keyframe int,
                   start interval, stop interval, problem text)
    LANGUAGE sql AS $$
    SELECT r.number, c.name, r.rendition, r.first_keyframe, r.end_keyframe, r.start, r.stop,
           r.problem
    FROM reel.resolve(parts, profile) AS r JOIN reel.clips AS c ON c.id = r.clip
    ORDER BY r.number
$$;
COMMENT ON FUNCTION reel.resolve_parts IS
    'The renditions and keyframes that parts play. One that is missing is NULL, and is ordered.';
