
-- What the admission policies are doing, and what others would have done.

CREATE INDEX ON reel.requests (((claim).disk_array), id);

CREATE VIEW reel.admission_history AS
SELECT id AS request, (claim).disk_array, requested_at, status,
       (id, coalesce(reel.round_at(starts_at), (claim).wished_round) * reel.round_length(), length,
        (claim).disk_time)::reel.arrival AS arrival,
       (claim).rounds * reel.round_length() AS held
FROM reel.requests WHERE (claim).disk_array IS NOT NULL AND status <> 'cancelled';
COMMENT ON VIEW reel.admission_history IS
    'Past requests as the simulator takes them. Their rate is disk time, in nanoseconds a round.';
COMMENT ON COLUMN reel.admission_history.request IS 'The id of the request.';
COMMENT ON COLUMN reel.admission_history.disk_array IS 'The array that it reads most.';
COMMENT ON COLUMN reel.admission_history.requested_at IS 'When it was made.';
COMMENT ON COLUMN reel.admission_history.status IS 'What has become of it.';
COMMENT ON COLUMN reel.admission_history.arrival IS 'The request, for reel.simulate_admission.';
COMMENT ON COLUMN reel.admission_history.held IS
    'For how long it keeps others out, for the argument of that name.';

CREATE FUNCTION reel.partitions_at(instant timestamptz)
    RETURNS TABLE (disk_array text, policy text, partition int, at_least interval,
                   shorter_than interval, bookable interval, booked interval)
    STABLE STRICT LANGUAGE sql AS $$
    SELECT a.name, a.admission_policy, p.partition, p.at_least, p.shorter_than,
           make_interval(secs => p.size / 1e9), make_interval(secs => p.used / 1e9)
    FROM reel.disk_arrays AS a
    LEFT JOIN reel.partitionings AS known ON known.disk_array = a.name,
    reel.round_at(instant) AS present,
    reel.fill_partitions(
        coalesce(known.partitioning,
                 CASE WHEN a.admission_policy <> 'auto' OR known.disk_array IS NOT NULL
                      THEN reel.draw_for_array(a) END,
                 reel.draw_partitioning('wc', '1 s', '1 s', '{}', '{}')),
        reel.disk_time_for_requests(a.name, present),
        reel.stays_on(a.name, int8range(present, present + 1))) AS p
    ORDER BY 1, 3
$$;
COMMENT ON FUNCTION reel.partitions_at IS 'reel.partitions, with what is booked at some time.';

CREATE VIEW reel.partitions AS SELECT * FROM reel.partitions_at(reel.clock());
COMMENT ON VIEW reel.partitions IS
    'How each array divides its disk time in a round among lengths, and what is booked of each.';
COMMENT ON COLUMN reel.partitions.disk_array IS 'The array whose disk time is divided.';
COMMENT ON COLUMN reel.partitions.policy IS 'Its admission policy.';
COMMENT ON COLUMN reel.partitions.partition IS 'Its number, from 0 for the shortest lengths.';
COMMENT ON COLUMN reel.partitions.at_least IS
    'The shortest length that it is for. NULL is no limit.';
COMMENT ON COLUMN reel.partitions.shorter_than IS
    'The length at which the next partition begins. NULL is no limit.';
COMMENT ON COLUMN reel.partitions.bookable IS 'Its disk time in a round, summed over the disks.';
COMMENT ON COLUMN reel.partitions.booked IS 'What requests hold of that now.';

CREATE FUNCTION reel.replay_admission(policy text, disk_array text DEFAULT 'main',
                                      since timestamptz DEFAULT NULL,
                                      until timestamptz DEFAULT NULL)
    RETURNS TABLE (request bigint, length interval, was_admitted boolean, admitted boolean)
    STABLE LANGUAGE plpgsql AS $$
#variable_conflict use_variable
DECLARE
    a reel.disk_arrays;
BEGIN
    PERFORM reel.require_value('policy', policy), reel.check_admission_policy(policy),
            reel.require_value('disk_array', disk_array);
    SELECT * INTO a FROM reel.disk_arrays AS d WHERE d.name = disk_array;
    IF NOT FOUND THEN
        RAISE undefined_object USING
            MESSAGE = format('disk array "%s" does not exist', disk_array),
            HINT = 'See reel.disk_arrays for the names.';
    END IF;

    RETURN QUERY
    SELECT q.id, q.length, q.status <> 'rejected', s.admitted
    FROM (SELECT array_agg(h.arrival), array_agg(h.held) FROM reel.admission_history AS h
          WHERE h.disk_array = a.name AND h.requested_at >= coalesce(since, '-infinity')
            AND h.requested_at < coalesce(until, 'infinity')
          HAVING count(*) > 0) AS past (arrivals, held),
         reel.simulate_admission(past.arrivals,
                                 reel.disk_time_for_requests(a.name, reel.round_at(reel.now())),
                                 policy,
                                 a.admission_window, past.held) AS s
    JOIN reel.requests AS q ON q.id = s.id
    ORDER BY q.id;
END
$$;
COMMENT ON FUNCTION reel.replay_admission IS
    'Which of an array''s past requests a policy would admit, beside what became of them.';
