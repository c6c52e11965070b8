/* The functions of sql/20_disks.sql. */
#include "postgres.h"

#include <sys/stat.h>
#include <unistd.h>

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/builtins.h"
#include "utils/memutils.h"
#include "utils/uuid.h"

#include "bgworker/volume_map.h"
#include "extension/arguments.h"
#include "extension/clips/server_files.h"
#include "extension/results.h"
#include "extension/workspace.h"
#include "storage/disk/probe.h"

#define SMALLEST_VOLUME_BYTES (INT64_C(64) * 1024)
#define LARGEST_VOLUME_BYTES (INT64_C(1) << 50)

PG_FUNCTION_INFO_V1(reel_local_path);
PG_FUNCTION_INFO_V1(reel_create_volume);

Datum reel_local_path(PG_FUNCTION_ARGS)
{
    PG_RETURN_TEXT_P(cstring_to_text(volume_map_apply(text_to_cstring(PG_GETARG_TEXT_PP(0)))));
}

/* What the open transaction has made, and a rollback must remove. */
typedef struct NewVolume
{
    VolumeSpec spec;
    bool made_folder;
    bool made_file;
    Volume measured;
    SubTransactionId maker;
} NewVolume;

static List *new_volumes;

/* A subtransaction's descendants have later ids than it has. */
static void remove_volumes_since(SubTransactionId first)
{
    ListCell *cell;

    foreach (cell, new_volumes)
    {
        NewVolume *made = lfirst(cell);

        if (made->maker < first)
            continue;
        volume_close(&made->measured);
        if (made->made_file && volume_remove(&made->spec) != 0)
            ereport(WARNING, errcode_for_file_access(),
                    errmsg("could not remove the volume in \"%s\": %m", made->spec.folder));
        if (made->made_folder)
            (void)rmdir(made->spec.folder);
        new_volumes = foreach_delete_current(new_volumes, cell);
    }
}

static void on_transaction_event(XactEvent event, void *argument)
{
    if (event == XACT_EVENT_ABORT)
        remove_volumes_since(TopSubTransactionId);
    if (event == XACT_EVENT_ABORT || event == XACT_EVENT_COMMIT || event == XACT_EVENT_PREPARE)
        new_volumes = NIL;
}

static void on_subtransaction_event(SubXactEvent event, SubTransactionId id,
                                    SubTransactionId parent, void *argument)
{
    if (event == SUBXACT_EVENT_ABORT_SUB)
        remove_volumes_since(id);
}

static NewVolume *track_new_volume(void)
{
    static bool registered;
    MemoryContext before = MemoryContextSwitchTo(TopTransactionContext);
    NewVolume *made = palloc0(sizeof(NewVolume));

    if (!registered)
    {
        RegisterXactCallback(on_transaction_event, NULL);
        RegisterSubXactCallback(on_subtransaction_event, NULL);
        registered = true;
    }
    made->measured.fd = -1;
    made->maker = GetCurrentSubTransactionId();
    new_volumes = lappend(new_volumes, made);
    MemoryContextSwitchTo(before);
    return made;
}

static void find_folder(NewVolume *made, const char *path)
{
    char resolved[PATH_MAX];

    if (!is_absolute_path(path) || strlen(path) >= VOLUME_PATH_BYTES)
        ereport(ERROR, errcode(ERRCODE_INVALID_NAME),
                errmsg("the path of a disk must be absolute and under %d bytes", VOLUME_PATH_BYTES),
                errhint("Give the whole path of a folder on the server."));

    strlcpy(made->spec.folder, path, VOLUME_PATH_BYTES);
    made->made_folder = MakePGDirectory(path) == 0;
    if ((!made->made_folder && errno != EEXIST) || realpath(path, resolved) == NULL)
        ereport(ERROR, errcode_for_path(), errmsg("could not make folder \"%s\": %m", path),
                errhint("Make it, and let the server's user write to it."));
    if (strlen(resolved) < VOLUME_PATH_BYTES)
        strlcpy(made->spec.folder, resolved, VOLUME_PATH_BYTES);
}

static void make_file(NewVolume *made)
{
    const char *folder = made->spec.folder;
    int error = volume_create(&made->spec);

    if (error == EEXIST)
        ereport(
            ERROR, errcode(ERRCODE_DUPLICATE_FILE),
            errmsg("folder \"%s\" already holds a volume", folder),
            errhint("Use another folder. If no server needs that volume, remove the file \"%s\".",
                    VOLUME_FILE_NAME));
    if (error == ENOSPC || error == EFBIG || error == EDQUOT)
        ereport(ERROR, errcode(ERRCODE_DISK_FULL),
                errmsg("the file system of \"%s\" has no room for a volume of %lld bytes", folder,
                       (long long)made->spec.capacity),
                errhint("Give a smaller capacity, or free some space."));
    errno = error;
    if (error != 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not make a volume in \"%s\": %m", folder),
                errhint("Give a folder that the server's user can write to."));
    made->made_file = true;
}

static DiskModel measure(NewVolume *made)
{
    void *buffer = (void *)TYPEALIGN(BLOCK_BYTES, palloc(PROBE_BUFFER_BYTES + BLOCK_BYTES));
    int error = volume_open(&made->spec, &made->measured);
    DiskModel model = {0};

    if (error == 0)
        error = probe_volume(&made->measured, made->spec.capacity, buffer,
                             backend_workspace.check_interrupts, &model);
    volume_close(&made->measured);
    if (error != 0)
        ereport(ERROR, errcode(ERRCODE_IO_ERROR),
                errmsg("could not measure the disk of \"%s\"", made->spec.folder),
                errdetail("%s.", volume_strerror(error)));
    return model;
}

Datum reel_create_volume(PG_FUNCTION_ARGS)
{
    NewVolume *made = track_new_volume();
    VolumeSpec *spec = &made->spec;
    Datum values[3];
    char *path;

    require_argument(fcinfo, 0, "path");
    require_argument(fcinfo, 1, "identity");
    require_argument(fcinfo, 2, "capacity");
    if (PG_GETARG_INT64(2) < SMALLEST_VOLUME_BYTES || PG_GETARG_INT64(2) > LARGEST_VOLUME_BYTES)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the capacity of a disk must lie between 64 kB and 1 PB, not %lld bytes",
                       (long long)PG_GETARG_INT64(2)),
                errhint("Give it with its unit, as in '200 GB'."));
    if (!PG_ARGISNULL(3))
        spec->model = model_argument(fcinfo, 3, ROUND_US);

    memcpy(spec->identity, PG_GETARG_UUID_P(1)->data, UUID_LEN);
    spec->capacity = PG_GETARG_INT64(2) / BLOCK_BYTES * BLOCK_BYTES;
    path = text_to_cstring(PG_GETARG_TEXT_PP(0));
    canonicalize_path(path);
    find_folder(made, volume_map_apply(path));
    make_file(made);
    if (PG_ARGISNULL(3))
        spec->model = measure(made);

    /* The row's path must lead to the folder once it is mapped. */
    if (volume_map_apply(path) == path && volume_map_apply(spec->folder) == spec->folder)
        path = spec->folder;
    values[0] = CStringGetTextDatum(path);
    values[1] = Int64GetDatum(spec->capacity);
    values[2] = model_datum(&spec->model, get_fn_expr_argtype(fcinfo->flinfo, 3));

    /* A measured model must leave time to read, too. */
    (void)disk_model_from(DatumGetHeapTupleHeader(values[2]), ROUND_US);
    return result_row(fcinfo, values, NULL);
}
