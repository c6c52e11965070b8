#include "postgres.h"

#include "miscadmin.h"

#include "bgworker/progress.h"
#include "bgworker/query.h"
#include "bgworker/shared.h"
#include "bgworker/transfer.h"
#include "extension/clips/reading.h"
#include "extension/clips/spool.h"
#include "extension/server.h"

#define MOST_BYTES_AT_ONCE (64 * 1024 * 1024)

PG_FUNCTION_INFO_V1(reel_spool_placement);
PG_FUNCTION_INFO_V1(reel_read_units);

Placement *placement_load(int64 id)
{
    return placement_load_into(id, CurrentMemoryContext);
}

static char *read_unit(const Placement *placement, int32 number)
{
    UnitRead read = unit_try_read(placement, number);

    if (read.error == 0 && unit_is_intact(placement, number, read.bytes))
        return read.bytes;
    shared_add_suspicion((Suspicion){placement->id, number});
    transfer_require(read.volume, "read", read.error);
    ereport(
        ERROR, errcode(ERRCODE_DATA_CORRUPTED),
        errmsg("unit %d of placement %lld fails its checksum", number, (long long)placement->id),
        errhint("It is repaired if a jukebox has a copy; see reel.damage. "
                "Otherwise delete the clip and ingest it again."));
}

void placement_read(const Placement *placement, int64 start, int64 end, File file)
{
    int64 shift = FileSize(file) - start;

    for (int32 number = unit_map_unit_at(&placement->map, start); start < end; number++)
    {
        const Unit *unit = &placement->map.units[number];
        int64 size = Min(unit->offset + unit->size, end) - start;
        char *bytes = read_unit(placement, number);

        temporary_write(file, start + shift, bytes + (start - unit->offset), size);
        pfree(bytes);
        start += size;
        progress_advance(size);
        CHECK_FOR_INTERRUPTS();
    }
}

Datum reel_spool_placement(PG_FUNCTION_ARGS)
{
    Placement *placement;

    require_streamer();
    SPI_connect();
    placement = placement_load(PG_GETARG_INT64(0));
    placement_read(placement, 0, placement->index.size, spool_create());
    SPI_finish();
    PG_RETURN_VOID();
}

static bytea *read_units(const Placement *placement, int32 first, int32 count)
{
    const Unit *units = placement->map.units;
    int64 size;
    bytea *result;

    if (first < 0 || count < 1 || count > placement->map.geometry.unit_count - first)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("placement %lld has only units 0 to %d", (long long)placement->id,
                       placement->map.geometry.unit_count - 1));
    size = units[first + count - 1].offset + units[first + count - 1].size - units[first].offset;
    if (count > 1 && size > MOST_BYTES_AT_ONCE)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("cannot read more than %d bytes of units at once", MOST_BYTES_AT_ONCE));

    result = SPI_palloc(VARHDRSZ + size);
    SET_VARSIZE(result, VARHDRSZ + size);
    for (int32 number = first; number < first + count; number++)
    {
        char *bytes = read_unit(placement, number);

        memcpy(VARDATA(result) + (units[number].offset - units[first].offset), bytes,
               units[number].size);
        pfree(bytes);
        CHECK_FOR_INTERRUPTS();
    }
    return result;
}

Datum reel_read_units(PG_FUNCTION_ARGS)
{
    int64 id = PG_GETARG_INT64(0);
    bytea *bytes = NULL;

    require_streamer();
    SPI_connect();
    if (query("SELECT FROM reel.placements WHERE id = $1", int8_parameter(id))->numvals > 0)
        bytes = read_units(placement_load(id), PG_GETARG_INT32(1), PG_GETARG_INT32(2));
    SPI_finish();
    if (bytes == NULL)
        PG_RETURN_NULL();
    PG_RETURN_BYTEA_P(bytes);
}
