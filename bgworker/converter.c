/*
 * The converter does the rows of reel.jobs, one at a time. Each takes three transactions: one marks
 * it as running, one does the work, and one records how that ended. So the row is not locked during
 * the work, and a job that the worker's own end interrupts is found again by its successor.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "utils/timestamp.h"

#include "bgworker/progress.h"
#include "bgworker/query.h"
#include "bgworker/workers.h"
#include "storage/clock.h"

#define IDLE_MS 5000
#define RETRY_MS 1000

/* Every request wakes it, and must not pay for that. */
#define LEAST_PAUSE_MS 200

#define CHECK_EVERY_MS 500

static int64 job; /* zero for none */
static char problem[1000 * MAX_MULTIBYTE_CHAR_LEN + 1];

static void claim_job(Oid extension)
{
    if (OidIsValid(extension))
        job = row_int64(query_with("SELECT reel.claim_job()", NULL, 0), 0, 1);
}

/* Cancelling a job or deleting its clip only changes a row, and may yet be rolled back. */
static void check_still_wanted(void)
{
    static int64 checked_us;

    if (llabs(wall_clock_us() - checked_us) < CHECK_EVERY_MS * 1000)
        return;
    checked_us = wall_clock_us();
    SPI_connect();
    (void)query("SELECT reel.require_running_job($1)", int8_parameter(job));
    SPI_finish();
}

static void run_job(Oid extension)
{
    progress_serve_job(job, check_still_wanted);
    if (OidIsValid(extension))
        strlcpy(problem,
                row_text(query("SELECT left(reel.run_job($1), 1000)", int8_parameter(job)), 0, 1),
                sizeof(problem));
}

static void close_job(Oid extension)
{
    if (OidIsValid(extension))
        (void)query("SELECT reel.close_job($1, $2)", int8_parameter(job), text_parameter(problem));
}

void reel_converter_main(Datum argument)
{
    worker_connect(WORKER_CONVERTER);
    for (;;)
    {
        uint64 commits_seen = shared_commit_count();

        job = 0;
        if (!worker_transact(claim_job))
            worker_pause(RETRY_MS);
        else if (job == 0)
            worker_idle(commits_seen, LEAST_PAUSE_MS, IDLE_MS);
        else if (worker_transact(run_job))
            while (!worker_transact(close_job))
                worker_pause(RETRY_MS);
        worker_sleep(0);
    }
}
