-- Rules that all of the extension's SQL keeps to.
SELECT plan(4);

SELECT is_empty($$
    SELECT p.oid::regprocedure::text FROM pg_proc AS p
    WHERE p.pronamespace = 'reel'::regnamespace AND p.prokind <> 'a'
      AND pg_get_functiondef(p.oid) ~* '[^.\w](now\(\)|clock_timestamp\(\)|current_timestamp)'
    UNION ALL
    SELECT v.viewname::text FROM pg_views AS v
    WHERE v.schemaname = 'reel'
      AND v.definition ~* '[^.\w](now\(\)|clock_timestamp\(\)|current_timestamp)'
$$, 'the time comes from reel.now() and reel.clock(), which a step of the system clock spares');

SELECT is_empty($$
    SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
    WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'pg_reel') AND deptype = 'e'
      AND NOT EXISTS (SELECT FROM pg_description
                      WHERE (classoid, objoid, objsubid) = (classid, objid, 0))
$$, 'every object has a comment');

SELECT is_empty($$
    SELECT format('%s.%s', c.relname, a.attname)
    FROM pg_class AS c JOIN pg_attribute AS a ON a.attrelid = c.oid AND a.attnum > 0
    WHERE c.relnamespace = 'reel'::regnamespace
      AND coalesce(obj_description(c.oid, 'pg_class'), obj_description(c.reltype, 'pg_type'))
          !~ '^Internal:'
      AND col_description(c.oid, a.attnum) IS NULL
$$, 'and so has every column of a public one');

-- CREATE EXTENSION leaves the bodies unchecked, and plpgsql_check sees only PL/pgSQL.
SELECT lives_ok($$
    SELECT fmgr_sql_validator(p.oid) FROM pg_proc AS p JOIN pg_language AS l ON l.oid = p.prolang
    WHERE p.pronamespace = 'reel'::regnamespace AND l.lanname = 'sql'
$$, 'functions in SQL name only what exists');

SELECT * FROM finish();
