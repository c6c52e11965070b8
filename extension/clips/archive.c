/* The C behind the jukeboxes' tables, the archive and the cache. */
#include "postgres.h"

#define XXH_STATIC_LINKING_ONLY
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/builtins.h"

#include "bgworker/jukebox/open_stagings.h"
#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/transfer.h"
#include "extension/arguments.h"
#include "extension/clips/server_files.h"
#include "extension/results.h"
#include "extension/server.h"

#define READ_BYTES (INT64_C(1024) * 1024)

PG_FUNCTION_INFO_V1(reel_staging_slots);
PG_FUNCTION_INFO_V1(reel_make_blank_media);
PG_FUNCTION_INFO_V1(reel_index_checksum);
PG_FUNCTION_INFO_V1(reel_examine_file);
PG_FUNCTION_INFO_V1(reel_check_new_file);
PG_FUNCTION_INFO_V1(reel_unit_ends);
PG_FUNCTION_INFO_V1(reel_open_stagings);

Datum reel_staging_slots(PG_FUNCTION_ARGS)
{
    Datum values[] = {Int32GetDatum(worker_slot_count()), Int64GetDatum(WORKER_SLOT_BYTES)};

    return result_row(fcinfo, values, NULL);
}

Datum reel_make_blank_media(PG_FUNCTION_ARGS)
{
    const char *folder = text_to_cstring(PG_GETARG_TEXT_PP(0));

    require_absolute_path(folder);
    if (MakePGDirectory(folder) != 0 && errno != EEXIST)
        ereport(ERROR, errcode_for_path(), errmsg("could not make folder \"%s\": %m", folder),
                errhint("Make it, and let the server's user write to it."));
    if (access(psprintf("%s/.", folder), R_OK) != 0)
        ereport(ERROR, errcode_for_path(), errmsg("could not open folder \"%s\": %m", folder),
                errhint("Give a folder that the server's user can read."));

    for (int32 number = 1; number <= PG_GETARG_INT32(1); number++)
    {
        const char *path = psprintf("%s/REEL%04d.medium", folder, number);
        int fd = OpenTransientFile(path, O_WRONLY | O_CREAT | O_EXCL);

        if (fd < 0 ? errno != EEXIST : CloseTransientFile(fd) != 0)
            ereport(ERROR, errcode_for_path(), errmsg("could not create file \"%s\": %m", path),
                    errhint("Give a folder that the server's user can write to."));
        CHECK_FOR_INTERRUPTS();
    }
    fsync_fname(folder, true);
    PG_RETURN_VOID();
}

Datum reel_index_checksum(PG_FUNCTION_ARGS)
{
    bytea *stored = PG_GETARG_BYTEA_PP(0);
    MediaIndex index;

    if (!media_index_open(&index, VARDATA_ANY(stored), VARSIZE_ANY_EXHDR(stored)) ||
        index.size != PG_GETARG_INT64(1))
        ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION), errmsg("a rendition's index is damaged"));
    PG_RETURN_INT64((int64)index.checksum);
}

Datum reel_examine_file(PG_FUNCTION_ARGS)
{
    const char *given = text_to_cstring(PG_GETARG_TEXT_PP(0));
    char *bytes = palloc(READ_BYTES);
    char path[PATH_MAX];
    XXH3_state_t hash;
    int64 size = 0;
    ssize_t got;
    int fd;

    require_preload();
    fd = source_file_open(given);
    XXH3_INITSTATE(&hash);
    XXH3_64bits_reset(&hash);
    while ((got = read(fd, bytes, READ_BYTES)) > 0)
    {
        CHECK_FOR_INTERRUPTS();
        XXH3_64bits_update(&hash, bytes, got);
        size += got;
    }
    if (got < 0 || realpath(psprintf("/proc/self/fd/%d", fd), path) == NULL)
        ereport(ERROR, errcode_for_path(), errmsg("could not read file \"%s\": %m", given));
    CloseTransientFile(fd);

    Datum values[] = {CStringGetTextDatum(path), Int64GetDatum(size),
                      Int64GetDatum((int64)XXH3_64bits_digest(&hash))};

    return result_row(fcinfo, values, NULL);
}

Datum reel_check_new_file(PG_FUNCTION_ARGS)
{
    const char *path = text_to_cstring(PG_GETARG_TEXT_PP(0));

    CloseTransientFile(new_file_create(path));
    (void)unlink(path);
    PG_RETURN_VOID();
}

Datum reel_unit_ends(PG_FUNCTION_ARGS)
{
    MemoryContext outer = CurrentMemoryContext;
    const UnitMap *map;
    Datum *ends;

    SPI_connect();
    map = &placement_load_into(PG_GETARG_INT64(0), outer)->map;
    SPI_finish();

    ends = palloc(map->geometry.unit_count * sizeof(Datum));
    for (int32 i = 0; i < map->geometry.unit_count; i++)
        ends[i] = Int64GetDatum(map->units[i].offset + map->units[i].size);
    return array_datum(INT8OID, ends, map->geometry.unit_count);
}

Datum reel_open_stagings(PG_FUNCTION_ARGS)
{
    const ListCell *cell;

    InitMaterializedSRF(fcinfo, 0);
    foreach (cell, stagings_open())
    {
        Datum values[] = {Int64GetDatum(staging_id(lfirst(cell))),
                          Int64GetDatum(staging_durable(lfirst(cell)))};

        add_row(fcinfo, values, NULL);
    }
    return (Datum)0;
}
