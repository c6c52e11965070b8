/*
 * The mover does the slow work, such as laying a clip out again, so that the conductor never has
 * to. What there is to do is decided in SQL.
 */
#include "postgres.h"

#include "utils/timestamp.h"

#include "bgworker/query.h"
#include "bgworker/workers.h"

#define IDLE_MS 5000

/* Every request wakes it, and must not pay for that. */
#define LEAST_PAUSE_MS 1000

static bool more_to_do;

static void do_one_chore(Oid extension)
{
    more_to_do =
        OidIsValid(extension) && row_bool(query_with("SELECT reel.do_next_chore()", NULL, 0), 0, 1);
}

static void pause_for(long span_ms)
{
    TimestampTz until = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), span_ms);
    long left_ms;

    while ((left_ms = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), until)) > 0 &&
           left_ms <= span_ms)
        worker_sleep(left_ms);
}

void reel_mover_main(Datum argument)
{
    worker_connect(WORKER_MOVER);
    for (;;)
    {
        uint64 commits_seen = shared_commit_count();

        if (!worker_transact(do_one_chore))
            pause_for(IDLE_MS);
        else if (more_to_do)
            worker_sleep(0);
        else
        {
            pause_for(LEAST_PAUSE_MS);
            if (shared_commit_count() == commits_seen)
                worker_sleep(IDLE_MS - LEAST_PAUSE_MS);
        }
    }
}
