#include "postgres.h"

#include "utils/memutils.h"

#include "bgworker/jukebox/jukebox.h"
#include "bgworker/jukebox/open_stagings.h"
#include "bgworker/jukebox/outbox.h"

#define RETRY_US 500000

typedef struct OpenStaging
{
    Staging *staging;
    bool is_taken;
    int64 retry_us;
} OpenStaging;

static List *open_stagings;

Staging *staging_take(int64 id, bool *is_taken)
{
    MemoryContext outer;
    OpenStaging *open;
    Staging *staging;
    ListCell *cell;

    *is_taken = false;
    foreach (cell, open_stagings)
    {
        open = lfirst(cell);
        if (staging_id(open->staging) != id)
            continue;
        *is_taken = open->is_taken || staging_flush(open->staging) < 0;
        if (*is_taken)
            return NULL;
        staging_follow_share(open->staging);
        open->is_taken = true;
        return open->staging;
    }
    if ((staging = staging_open(id)) == NULL)
        return NULL;

    outer = MemoryContextSwitchTo(TopMemoryContext);
    open = palloc(sizeof(OpenStaging));
    *open = (OpenStaging){.staging = staging, .is_taken = true};
    open_stagings = lappend(open_stagings, open);
    MemoryContextSwitchTo(outer);
    return staging;
}

void staging_give_back(Staging *staging)
{
    ListCell *cell;

    /* This sends the last bytes on their way, even if the next read follows at once. */
    (void)staging_flush(staging);
    foreach (cell, open_stagings)
        if (((OpenStaging *)lfirst(cell))->staging == staging)
            ((OpenStaging *)lfirst(cell))->is_taken = false;
}

static void close_staging(void *argument)
{
    OpenStaging *open = argument;

    staging_close(open->staging);
    if (staging_flush(open->staging) < 0)
        (void)query("SELECT reel.fail_staging($1, $2, $3)",
                    int8_parameter(staging_id(open->staging)),
                    text_parameter(staging_error(open->staging)),
                    bool_parameter(staging_blames_copy(open->staging)));
}

bool stagings_close_idle(bool *has_closed)
{
    bool is_waiting = false;
    ListCell *cell;

    foreach (cell, open_stagings)
    {
        OpenStaging *open = lfirst(cell);

        if (open->is_taken)
            continue;
        if (open->retry_us > jukebox_clock_us() || staging_flush(open->staging) == 0)
            is_waiting = true;
        else if (attempt(close_staging, open) == ATTEMPT_BLOCKED)
        {
            open->retry_us = jukebox_clock_us() + RETRY_US;
            is_waiting = true;
        }
        else
        {
            open_stagings = foreach_delete_current(open_stagings, cell);
            staging_free(open->staging);
            pfree(open);
            *has_closed = true;
        }
    }
    return is_waiting;
}

List *stagings_open(void)
{
    List *stagings = NIL;
    ListCell *cell;

    foreach (cell, open_stagings)
        stagings = lappend(stagings, ((OpenStaging *)lfirst(cell))->staging);
    return stagings;
}
