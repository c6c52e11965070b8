/*
 * The mover does the slow work, such as laying a clip out again, so that the conductor never has
 * to. What there is to do is decided in SQL. On a standby it fills the volumes instead.
 */
#include "postgres.h"

#include "bgworker/mover/mirror.h"
#include "bgworker/query.h"
#include "bgworker/settings.h"
#include "bgworker/workers.h"
#include "storage/clock.h"

#define IDLE_MS 5000

/* Every request wakes it, and must not pay for that. */
#define LEAST_PAUSE_MS 1000

/* Of each table, in one transaction. */
#define ROWS_PRUNED_AT_ONCE 5000

static bool more_to_do;

/* A row outlasts its time by at most a tenth of that, or an hour. */
static void prune_if_due(Oid extension)
{
    static int64 pruned_us;
    int64 keep_us = settings.history_seconds * USECS_PER_SEC;
    int64 now_us = wall_clock_us();

    if (!OidIsValid(extension) || keep_us == 0 ||
        llabs(now_us - pruned_us) < Min(keep_us / 10, USECS_PER_HOUR))
        return;
    if (row_bool(query("SELECT reel.prune_history($1, $2::int)",
                       instant_parameter(now_us - keep_us), int8_parameter(ROWS_PRUNED_AT_ONCE)),
                 0, 1))
        more_to_do = true;
    else
        pruned_us = now_us;
}

/* Nothing tells a restart from the start of a backup, or what was done to the volumes meanwhile. */
static void order_spot_checks(Oid extension)
{
    if (OidIsValid(extension))
        (void)query_with("SELECT reel.order_spot_checks()", NULL, 0);
}

static void do_one_chore(Oid extension)
{
    more_to_do =
        OidIsValid(extension) && row_bool(query_with("SELECT reel.do_next_chore()", NULL, 0), 0, 1);
}

void reel_mover_main(Datum argument)
{
    worker_connect(WORKER_MOVER);
    mirror_until_promoted();
    while (!worker_transact(order_spot_checks))
        worker_pause(LEAST_PAUSE_MS);
    for (;;)
    {
        uint64 commits_seen = shared_commit_count();
        bool succeeded = worker_transact(do_one_chore);

        (void)worker_transact(prune_if_due);
        if (!succeeded)
            worker_pause(IDLE_MS);
        else if (more_to_do)
            worker_sleep(0);
        else
            worker_idle(commits_seen, LEAST_PAUSE_MS, IDLE_MS);
    }
}
