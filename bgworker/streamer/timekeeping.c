#include "postgres.h"

#include "storage/ipc.h"

#include "bgworker/delivery/connections.h"
#include "bgworker/shared.h"
#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/plans.h"
#include "bgworker/streamer/timekeeping.h"
#include "storage/clock.h"

/* A transport stream's clock may be off by 30 parts in a million (ISO/IEC 13818-1, 2.4.2.1). */
#define NUDGE_US (30 * ROUND_US / 1000000)

/* What begins this soon must not meet the restart. */
#define RESTART_ROUNDS 5

static bool has_nothing_to_lose(int64 round, int64 error_us)
{
    return connections_count() == 0 && audiences_are_empty() &&
           plans_cover(shared_commit_count()) &&
           !plans_have_appointment_by(round + Max(error_us, 0) / ROUND_US + RESTART_ROUNDS);
}

void timekeeping_run_round(int64 round)
{
    static bool had_stepped;
    int64 error_us = wall_clock_error_us();
    bool has_stepped = llabs(error_us) > DUE_WITHIN_US;

    if (has_stepped && !had_stepped)
        ereport(WARNING,
                errmsg("the system clock has been stepped, and is %.1f s %s pg_reel's",
                       (double)llabs(error_us) / 1e6, error_us > 0 ? "ahead of" : "behind"),
                errdetail("pg_reel keeps to its own clock until nothing is being watched."),
                errhint("To set it at once, restart the server."));
    else if (has_stepped && has_nothing_to_lose(round, error_us))
    {
        ereport(LOG, errmsg("pg_reel is setting its clock, and restarting its streamer"));
        wall_clock_correct(PG_INT64_MAX);
        proc_exit(1);
    }
    had_stepped = has_stepped;
    wall_clock_correct(NUDGE_US);
}
