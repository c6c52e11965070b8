/* Reading volumes back to check them, and writing a damaged unit anew. All of it is in slack. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "bgworker/query.h"
#include "bgworker/transfer.h"
#include "bgworker/units.h"
#include "extension/arguments.h"
#include "extension/clips/reading.h"
#include "extension/clips/spool.h"
#include "extension/results.h"
#include "extension/server.h"

PG_FUNCTION_INFO_V1(reel_check_label);
PG_FUNCTION_INFO_V1(reel_read_back);
PG_FUNCTION_INFO_V1(reel_leading_units);
PG_FUNCTION_INFO_V1(reel_rewrite_unit);

Datum reel_check_label(PG_FUNCTION_ARGS)
{
    Datum id = PG_GETARG_DATUM(0);
    VolumeSpec *volume;
    int count;
    int error;

    require_streamer();
    SPI_connect();
    volume = fetch_volumes(DatumGetArrayTypeP(array_datum(INT4OID, &id, 1)), &count);
    error = count == 0 ? 0 : transfer_check_label(volume);
    SPI_finish();

    if (error == 0)
        PG_RETURN_NULL();
    PG_RETURN_TEXT_P(cstring_to_text(volume_strerror(error)));
}

static void check_extents(const Placement *placement)
{
    const UnitMap *map = &placement->map;
    int64 needed = 0;
    int64 taken = 0;

    for (int32 unit = 0; unit < map->geometry.unit_count; unit++)
        for (int32 i = 0; i < map->geometry.cluster_size; i++)
            needed += piece_of(placement, unit, i).size;
    for (int32 i = 0; i < map->extent_count; i++)
        taken += map->extents[i].size;
    if (taken != needed)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("placement %lld takes %lld bytes, and needs %lld", (long long)placement->id,
                       (long long)taken, (long long)needed));
}

static void require_unit(const Placement *placement, int32 unit)
{
    if (unit < 0 || unit >= placement->map.geometry.unit_count)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("placement %lld has no unit %d", (long long)placement->id, unit));
}

static void check_unit(const Placement *placement, int32 unit, FunctionCallInfo fcinfo)
{
    UnitRead read;
    bool is_intact;

    CHECK_FOR_INTERRUPTS();
    require_unit(placement, unit);
    read = unit_try_read(placement, unit);
    is_intact = read.error == 0 && unit_is_intact(placement, unit, read.bytes);
    pfree(read.bytes);
    if (is_intact)
        return;

    Datum values[] = {
        Int32GetDatum(unit),
        CStringGetTextDatum(read.error != 0 ? volume_strerror(read.error) : WRONG_CHECKSUM),
        BoolGetDatum(read.error == 0 || read.error == VOLUME_BAD_BLOCKS),
    };

    add_row(fcinfo, values, NULL);
}

Datum reel_read_back(PG_FUNCTION_ARGS)
{
    Placement *placement;
    Datum *units = NULL;
    int count;

    require_streamer();
    require_argument(fcinfo, 0, "placement");
    InitMaterializedSRF(fcinfo, 0);

    SPI_connect();
    placement = placement_load(PG_GETARG_INT64(0));
    check_extents(placement);
    count = placement->map.geometry.unit_count;
    if (!PG_ARGISNULL(1))
        deconstruct_array(PG_GETARG_ARRAYTYPE_P(1), INT4OID, 4, true, TYPALIGN_INT, &units, NULL,
                          &count);
    for (int i = 0; i < count; i++)
        check_unit(placement, units != NULL ? DatumGetInt32(units[i]) : i, fcinfo);
    SPI_finish();
    PG_RETURN_VOID();
}

static bool begins_an_extent(const Placement *placement, int32 unit)
{
    const UnitMap *map = &placement->map;

    for (int32 i = 0; i < map->geometry.cluster_size; i++)
    {
        Piece piece = piece_of(placement, unit, i);

        for (const Extent *extent = map->extents; extent < map->extents + map->extent_count;
             extent++)
            if (extent->strip == piece.strip && extent->start == piece.start)
                return true;
    }
    return false;
}

Datum reel_leading_units(PG_FUNCTION_ARGS)
{
    ArrayBuildState *units = initArrayResult(INT4OID, CurrentMemoryContext, false);
    Placement *placement;

    require_streamer();
    SPI_connect();
    placement = placement_load(PG_GETARG_INT64(0));
    for (int32 unit = 0; unit < placement->map.geometry.unit_count; unit++)
    {
        CHECK_FOR_INTERRUPTS();
        if (begins_an_extent(placement, unit))
            accumArrayResult(units, Int32GetDatum(unit), false, INT4OID, CurrentMemoryContext);
    }
    SPI_finish();
    PG_RETURN_DATUM(makeArrayResult(units, CurrentMemoryContext));
}

/* The two placements may be cut into different units. */
static char *fetch_unit(const Placement *placement, int32 number, const Placement *source)
{
    const Unit *unit = &placement->map.units[number];
    char *bytes = palloc0(unit->size);

    if (source->index.size == placement->index.size)
    {
        placement_read(source, unit->offset, unit->offset + unit->size, spool_create());
        spool_read(0, bytes, unit->size);
        spool_close();
    }
    if (!unit_is_intact(placement, number, bytes))
        ereport(
            ERROR, errcode(ERRCODE_DATA_CORRUPTED),
            errmsg("placement %lld does not hold the bytes of that unit", (long long)source->id));
    return bytes;
}

Datum reel_rewrite_unit(PG_FUNCTION_ARGS)
{
    int32 unit = PG_GETARG_INT32(1);
    Placement *placement;

    require_streamer();
    SPI_connect();

    /* Its space must not become another's under the write. */
    (void)query("SELECT FROM reel.placements WHERE id = $1 FOR KEY SHARE",
                int8_parameter(PG_GETARG_INT64(0)));
    placement = placement_load(PG_GETARG_INT64(0));
    require_unit(placement, unit);
    unit_write(placement, unit, fetch_unit(placement, unit, placement_load(PG_GETARG_INT64(2))));
    for (int32 i = 0; i < placement->map.geometry.cluster_size; i++)
        transfer_sync(&placement->volumes[piece_of(placement, unit, i).strip]);
    SPI_finish();
    PG_RETURN_VOID();
}
