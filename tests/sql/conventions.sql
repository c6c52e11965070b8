-- Rules that all of the extension's SQL keeps to.
SELECT plan(1);

SELECT is_empty($$
    SELECT p.oid::regprocedure::text FROM pg_proc AS p
    WHERE p.pronamespace = 'reel'::regnamespace AND p.prokind <> 'a'
      AND pg_get_functiondef(p.oid) ~* '[^.\w](now\(\)|clock_timestamp\(\)|current_timestamp)'
    UNION ALL
    SELECT v.viewname::text FROM pg_views AS v
    WHERE v.schemaname = 'reel'
      AND v.definition ~* '[^.\w](now\(\)|clock_timestamp\(\)|current_timestamp)'
$$, 'the time comes from reel.now() and reel.clock(), which a step of the system clock spares');

SELECT * FROM finish();
