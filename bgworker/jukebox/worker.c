/* The jukebox worker. One process runs every jukebox, and waits for none of their hardware. */
#include "postgres.h"

#include "utils/memutils.h"

#include "bgworker/jukebox/chores.h"
#include "bgworker/jukebox/inventory.h"
#include "bgworker/jukebox/open_stagings.h"
#include "bgworker/jukebox/outbox.h"
#include "bgworker/jukebox/recalls.h"
#include "bgworker/jukebox/recovery.h"
#include "bgworker/jukebox/setup.h"
#include "bgworker/jukebox/station.h"
#include "bgworker/mover/mirror.h"
#include "bgworker/workers.h"

/* A thread may not set a latch, so the crews are looked at this often while they work. */
#define POLL_MS 5

/* How often the tables are read: after a commit, while something is open, and otherwise. */
#define SOONEST_READING_US 100000
#define BUSY_READING_US 250000
#define IDLE_READING_US 2000000

/* So many steps of the cache's work, and then the drives have their turn. */
#define MOST_TENDINGS 4

#define PUBLISH_EVERY_US 500000

static List *jukeboxes;
static int64 read_us;
static uint64 commits_read;
static bool has_news = true;

static void follow_setup(void *argument)
{
    jukeboxes_follow(&jukeboxes);
}

static void tend_cache(void *has_more)
{
    *(bool *)has_more = row_bool(query_with("SELECT reel.tend_cache()", NULL, 0), 0, 1);
}

/* Until the tables have had all of a jukebox's reports, they would ask again for what has failed.
 */
static void follow_work(void *argument)
{
    Jukebox *jukebox = argument;
    bool is_up_to_date = !outbox_holds(subject_of(jukebox));

    recalls_follow(jukebox);
    for (int32 i = 0; i < jukebox->model.drive_count; i++)
    {
        station_follow(&jukebox->stations[i]);
        if (is_up_to_date && jukebox->stations[i].state == STATION_CHECKED)
            recovery_end(&jukebox->stations[i]);
    }
    if (is_up_to_date)
        chores_follow(jukebox);
}

static void read_tables(void)
{
    uint64 commits = shared_commit_count();
    bool has_more = true;
    ListCell *cell;

    if (commits != commits_read && attempt(follow_setup, NULL) == ATTEMPT_DONE)
        commits_read = commits;
    for (int i = 0; i < MOST_TENDINGS && has_more; i++)
        if (attempt(tend_cache, &has_more) != ATTEMPT_DONE)
            has_more = false;
    foreach (cell, jukeboxes)
        if (!((Jukebox *)lfirst(cell))->is_retired)
            (void)attempt(follow_work, lfirst(cell));
    has_news = has_more;
    read_us = device_clock_us();
}

/* As a literal of reel.jukebox_task[]. */
static char *list_tasks(const Task *tasks, int32 count)
{
    StringInfoData list;

    initStringInfo(&list);
    for (const Task *task = tasks; task < tasks + count; task++)
    {
        bool reads = task->kind == TASK_READ;

        appendStringInfo(&list, "%s\"(%s,%lld,%d,%s,%lld,%lld,%s,%d,%s)\"", task > tasks ? "," : "",
                         task_kind_name(task->kind), (long long)task->medium, task->drive,
                         task->robot == NO_ROBOT ? "" : psprintf("%d", task->robot),
                         (long long)task->begin_us, (long long)task->end_us,
                         reads ? psprintf(INT64_FORMAT, task->transfer.data) : "", task->is_running,
                         reads ? psprintf(INT64_FORMAT, task->transfer.tag) : "");
    }
    return psprintf("{%s}", list.data);
}

static void record_schedule(void *argument)
{
    const Jukebox *jukebox = argument;
    int32 count;
    Task *tasks = scheduler_tasks(jukebox->scheduler, &count);
    char *planned = list_tasks(tasks, count);

    pfree(tasks);
    (void)query("SELECT reel.record_schedule($1::int, $2::reel.jukebox_task[], "
                "$3::reel.jukebox_task[])",
                int8_parameter(jukebox->id), text_parameter(planned),
                text_parameter(list_tasks(jukebox->finished, jukebox->finished_count)));
}

static void dispatch(Jukebox *jukebox)
{
    Task task;

    recalls_take_verdicts(jukebox);
    while (scheduler_next_task(jukebox->scheduler, jukebox_clock_us(), &task))
        station_assign(&jukebox->stations[task.drive], &task);
    jukebox->dispatch_us = scheduler_wake_us(jukebox->scheduler, jukebox_clock_us());
    jukebox->has_new_schedule = false;
    jukebox->is_published = false;
}

/* Gives the time until it next needs a turn. */
static int64 run_jukebox(Jukebox *jukebox)
{
    int64 next_us;
    bool is_busy = false;

    inventory_work(jukebox);
    for (int32 i = 0; i < jukebox->model.drive_count; i++)
        is_busy |= station_work(&jukebox->stations[i]);
    if (jukebox->has_new_schedule || jukebox->dispatch_us <= jukebox_clock_us())
    {
        dispatch(jukebox);
        is_busy = true;
    }
    if (!jukebox->is_published && jukebox->publish_us <= jukebox_clock_us())
    {
        jukebox->is_published = attempt(record_schedule, jukebox) != ATTEMPT_BLOCKED;
        jukebox->publish_us = jukebox_clock_us() + PUBLISH_EVERY_US;
    }
    has_news |= jukebox->has_news;
    jukebox->has_news = false;

    next_us = Min(jukebox->dispatch_us, jukebox->is_published ? NEVER : jukebox->publish_us);
    return is_busy || jukebox->is_surveying ? 0 : next_us - jukebox_clock_us();
}

static int64 run_jukeboxes(void)
{
    int64 rest_us = NEVER;
    ListCell *cell;

    foreach (cell, jukeboxes)
    {
        Jukebox *jukebox = lfirst(cell);
        int64 its_rest_us = jukebox->is_retired ? BUSY_READING_US : run_jukebox(jukebox);

        rest_us = Min(rest_us, its_rest_us);
        if (jukebox->is_retired && jukebox_dismantle(jukebox))
        {
            jukeboxes = foreach_delete_current(jukeboxes, cell);

            /* Another may be waiting to take its place. */
            commits_read--;
        }
    }
    return rest_us;
}

static bool is_anything_open(void)
{
    ListCell *cell;

    foreach (cell, jukeboxes)
    {
        const Jukebox *jukebox = lfirst(cell);

        if (hash_get_num_entries(jukebox->recalls) > 0 || !jukebox->is_reachable ||
            outbox_holds(subject_of(jukebox)))
            return true;
    }
    return false;
}

static int64 until_reading_us(void)
{
    int64 span_us = is_anything_open() ? BUSY_READING_US : IDLE_READING_US;

    /* A server with no jukebox must not pay for this worker at every request. */
    if (shared_commit_count() != commits_read)
        span_us = jukeboxes != NIL ? SOONEST_READING_US : IDLE_READING_US / 2;
    return has_news ? 0 : read_us + span_us - device_clock_us();
}

void reel_jukebox_main(Datum argument)
{
    worker_connect(WORKER_JUKEBOX);
    mirror_await_takeover();
    commits_read = shared_commit_count() - 1;
    MemoryContextSwitchTo(
        AllocSetContextCreate(TopMemoryContext, "pg_reel jukebox turn", ALLOCSET_DEFAULT_SIZES));
    for (;;)
    {
        int64 rest_us = run_jukeboxes();
        int64 reading_us;

        if (stagings_close_idle(&has_news))
            rest_us = 0;
        has_news |= outbox_deliver();
        if ((reading_us = until_reading_us()) <= 0)
            read_tables();
        MemoryContextReset(CurrentMemoryContext);
        worker_sleep(Max(Min(rest_us, reading_us) / 1000, POLL_MS));
    }
}
