/*
 * The mover does the slow work, such as laying a clip out again, so that the conductor never has
 * to. What there is to do is decided in SQL. On a standby it fills the volumes instead.
 */
#include "postgres.h"

#include "bgworker/mirror.h"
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

void reel_mover_main(Datum argument)
{
    worker_connect(WORKER_MOVER);
    mirror_until_promoted();
    for (;;)
    {
        uint64 commits_seen = shared_commit_count();

        if (!worker_transact(do_one_chore))
            worker_pause(IDLE_MS);
        else if (more_to_do)
            worker_sleep(0);
        else
            worker_idle(commits_seen, LEAST_PAUSE_MS, IDLE_MS);
    }
}
