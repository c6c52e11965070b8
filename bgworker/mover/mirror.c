#include "postgres.h"

#include <unistd.h>

#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "miscadmin.h"
#include "storage/condition_variable.h"
#include "storage/fd.h"
#include "utils/memutils.h"

#include "bgworker/mover/mirror.h"
#include "bgworker/mover/primary.h"
#include "bgworker/query.h"
#include "bgworker/transfer.h"
#include "bgworker/units.h"
#include "bgworker/workers.h"

#define MARKS_FOLDER "pg_reel.mirror"
#define FETCH_BYTES (INT64_C(8) * 1024 * 1024)

#define POLL_MS 200
#define FIRST_RETRY_MS 1000
#define LONGEST_RETRY_MS 60000

/* Of one pass over the catalog. It keeps no transaction open, which would hold replay up. */
static struct
{
    MemoryContext memory;
    int64 stamp;
    VolumeSpec *volumes;
    int volume_count;
    List *wanted; /* of pointers to ids */
} pass;

/* Of the placement in hand. */
static struct
{
    MemoryContext memory;
    int64 id;
    Placement *placement; /* NULL if it has been deleted */
    List *marks;
} task;

/* Logs an error, and gives false for it. */
static bool attempt(void (*work)(const void *), const void *argument)
{
    MemoryContext outer = CurrentMemoryContext;
    volatile bool succeeded = true;

    PG_TRY();
    {
        work(argument);
    }
    PG_CATCH();
    {
        HOLD_INTERRUPTS();
        MemoryContextSwitchTo(outer);
        ConditionVariableCancelSleep();
        EmitErrorReport();
        FlushErrorState();
        RESUME_INTERRUPTS();
        succeeded = false;
    }
    PG_END_TRY();
    return succeeded;
}

/* Volumes */

static bool exists(const char *path)
{
    return access(path, F_OK) == 0 || errno != ENOENT;
}

static void remove_marks(const char *folder)
{
    if (exists(folder) && !rmtree(folder, true))
        ereport(ERROR, errcode_for_file_access(), errmsg("could not remove \"%s\"", folder));
}

/* A volume that is there without a folder of marks may be the primary's own. */
static void provide_volume(const void *argument)
{
    const VolumeSpec *volume = argument;
    char *marks = psprintf("%s/" MARKS_FOLDER, volume->folder);

    if (exists(psprintf("%s/" VOLUME_FILE_NAME, volume->folder)))
    {
        if (!exists(marks))
            ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
                    errmsg("the volume in \"%s\" is not this standby's", volume->folder),
                    errhint("Set reel.volume_map. To hand it over instead, make the folder \"%s\".",
                            marks));
        return;
    }

    remove_marks(marks);
    if ((MakePGDirectory(volume->folder) != 0 && errno != EEXIST) || MakePGDirectory(marks) != 0 ||
        (errno = volume_create(volume)) != 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not make a volume in \"%s\": %m", volume->folder),
                errhint("Make the folder, or name another in reel.volume_map."));
    shared_count_commit();
}

/* Placements */

static bool is_unit_here(int32 number)
{
    char *bytes = unit_read(task.placement, number);
    bool is_here = unit_is_intact(task.placement, number, bytes);

    pfree(bytes);
    return is_here;
}

/* Gives the number of units that it has written: none if the placement has gone. */
static int32 fetch_units_from(int32 first)
{
    const UnitMap *map = &task.placement->map;
    int32 end = first + 1;
    const char *bytes;
    int64 size;

    while (end < map->geometry.unit_count &&
           map->units[end].offset + map->units[end].size - map->units[first].offset <= FETCH_BYTES)
        end++;
    bytes = primary_read_units(task.id, first, end - first, &size);

    /* Once promoted, this server may give the extents to another clip. */
    for (int32 number = first; number < end; number++)
    {
        int64 start = map->units[number].offset - map->units[first].offset;

        if (bytes == NULL || !RecoveryInProgress())
            return 0;
        if (start + map->units[number].size > size ||
            !unit_is_intact(task.placement, number, bytes + start))
            ereport(
                ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the primary sent other bytes for placement %lld", (long long)task.id),
                errhint(
                    "Check that reel.primary_conninfo names the server that this one follows."));
        unit_write(task.placement, number, bytes + start);
    }
    return end - first;
}

/* A mark need not be durable: without it, the units are only checked again. */
static void make_mark(const char *path)
{
    int fd = BasicOpenFile(path, O_WRONLY | O_CREAT);

    if (fd < 0)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not make \"%s\": %m", path));
    close(fd);
}

/* What is there already, from a copy of the volume or an earlier try, is not fetched again. */
static void fill_placement(const void *argument)
{
    const Geometry *geometry = &task.placement->map.geometry;
    ListCell *cell;

    for (int32 number = 0, count; number < geometry->unit_count; number += count)
    {
        CHECK_FOR_INTERRUPTS();
        count = is_unit_here(number) ? 1 : fetch_units_from(number);
        if (count == 0 || !RecoveryInProgress())
            return;
    }
    for (int32 strip = 0; strip < geometry->width; strip++)
        transfer_sync(&task.placement->volumes[strip]);
    foreach (cell, task.marks)
        make_mark(lfirst(cell));
    shared_count_commit();
}

static void load_task(Oid extension)
{
    SPITupleTable *rows;

    if (!OidIsValid(extension))
        return;
    rows =
        query("SELECT mark FROM reel.mirror_marks WHERE placement = $1", int8_parameter(task.id));
    if (rows->numvals == 0)
        return;
    task.placement = placement_load_into(task.id, task.memory);
    MemoryContextSwitchTo(task.memory);
    for (uint64 row = 0; row < rows->numvals; row++)
        task.marks = lappend(task.marks, row_text(rows, row, 1));
}

static bool mirror_placement(int64 id)
{
    MemoryContext outer = MemoryContextSwitchTo(task.memory);
    bool succeeded;

    task.id = id;
    task.placement = NULL;
    task.marks = NIL;
    succeeded =
        worker_transact(load_task) && (task.placement == NULL || attempt(fill_placement, NULL));
    MemoryContextSwitchTo(outer);
    MemoryContextReset(task.memory);
    return succeeded;
}

/* Passes */

static int64 catalog_stamp;

static void read_stamp(Oid extension)
{
    catalog_stamp = OidIsValid(extension)
                        ? row_int64(query_with("SELECT reel.mirror_stamp()", NULL, 0), 0, 1)
                        : 0;
}

static bool has_catalog_changed(void)
{
    static XLogRecPtr looked_at;
    XLogRecPtr replayed = GetXLogReplayRecPtr(NULL);

    if (replayed != looked_at && worker_transact(read_stamp))
        looked_at = replayed;
    return catalog_stamp != pass.stamp;
}

static void list_volumes(Oid extension)
{
    VolumeSpec *volumes;
    Size size;

    read_stamp(extension);
    pass.stamp = catalog_stamp;
    if (!OidIsValid(extension))
        return;
    volumes = fetch_volumes(NULL, &pass.volume_count);
    size = pass.volume_count * sizeof(VolumeSpec);
    pass.volumes = memcpy(MemoryContextAlloc(pass.memory, size), volumes, size);
}

static void list_placements(Oid extension)
{
    SPITupleTable *rows;

    if (!OidIsValid(extension))
        return;
    rows = query_with("SELECT * FROM reel.stale_marks()", NULL, 0);
    for (uint64 row = 0; row < rows->numvals; row++)
        if (unlink(row_text(rows, row, 1)) != 0)
            ereport(ERROR, errcode_for_file_access(),
                    errmsg("could not remove \"%s\": %m", row_text(rows, row, 1)));

    rows = query_with("SELECT * FROM reel.placements_to_mirror()", NULL, 0);
    MemoryContextSwitchTo(pass.memory);
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        int64 *id = palloc(sizeof(int64));

        *id = row_int64(rows, row, 1);
        pass.wanted = lappend(pass.wanted, id);
    }
}

/* False if something is left to be tried again. */
static bool run_pass(void)
{
    bool is_complete = true;
    ListCell *cell;

    MemoryContextReset(pass.memory);
    pass.volume_count = 0;
    pass.wanted = NIL;
    if (!worker_transact(list_volumes))
        return false;
    for (int i = 0; i < pass.volume_count; i++)
        is_complete &= attempt(provide_volume, &pass.volumes[i]);
    if (!worker_transact(list_placements))
        return false;

    foreach (cell, pass.wanted)
    {
        if (!mirror_placement(*(int64 *)lfirst(cell)))
        {
            is_complete = false;
            if (primary_has_failed())
                break;
        }
        /* A newcomer may be wanted on air sooner than the rest. */
        else if (!RecoveryInProgress() || has_catalog_changed())
            break;
    }
    primary_disconnect();
    return is_complete;
}

static void follow_primary(void)
{
    long retry_ms = 0;

    pass.memory = AllocSetContextCreate(TopMemoryContext, "mirror pass", ALLOCSET_DEFAULT_SIZES);
    task.memory = AllocSetContextCreate(TopMemoryContext, "mirror task", ALLOCSET_DEFAULT_SIZES);
    MemoryContextSwitchTo(pass.memory);
    while (RecoveryInProgress())
    {
        TimestampTz reloaded_at = PgReloadTime;
        uint64 commits_seen = shared_commit_count();

        retry_ms = run_pass() ? 0 : Min(Max(2 * retry_ms, FIRST_RETRY_MS), LONGEST_RETRY_MS);
        for (int64 waited_ms = 0; retry_ms == 0 || waited_ms < retry_ms; waited_ms += POLL_MS)
        {
            worker_pause(POLL_MS);
            if (!RecoveryInProgress() || PgReloadTime != reloaded_at ||
                shared_commit_count() != commits_seen || has_catalog_changed())
                break;
        }
    }
    MemoryContextSwitchTo(TopMemoryContext);
    MemoryContextDelete(pass.memory);
    MemoryContextDelete(task.memory);
}

/* Promotion */

static bool has_mirrors;

static void look_for_mirrors(Oid extension)
{
    has_mirrors = OidIsValid(extension) &&
                  row_bool(query_with("SELECT EXISTS (SELECT FROM reel.mirrors)", NULL, 0), 0, 1);
}

static void take_over(Oid extension)
{
    look_for_mirrors(extension);
    if (has_mirrors)
        (void)query_with("SELECT reel.take_over()", NULL, 0);
}

static void forget_mirrors(Oid extension)
{
    SPITupleTable *rows;

    if (!OidIsValid(extension))
        return;
    rows = query_with("SELECT folder FROM reel.mirrors", NULL, 0);
    for (uint64 row = 0; row < rows->numvals; row++)
        remove_marks(row_text(rows, row, 1));
}

void mirror_until_promoted(void)
{
    if (RecoveryInProgress())
        follow_primary();
    while (!worker_transact(take_over))
        worker_pause(FIRST_RETRY_MS);
    while (has_mirrors && !worker_transact(forget_mirrors))
        worker_pause(LONGEST_RETRY_MS);
}

void mirror_await_takeover(void)
{
    while (!worker_transact(look_for_mirrors) || has_mirrors)
        worker_pause(POLL_MS);
}
