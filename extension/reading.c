#include "postgres.h"

#include <xxhash.h>

#include "miscadmin.h"

#include "bgworker/progress.h"
#include "bgworker/query.h"
#include "bgworker/transfer.h"
#include "extension/reading.h"
#include "extension/server.h"
#include "extension/spool.h"

PG_FUNCTION_INFO_V1(reel_spool_placement);

Placement *placement_load(int64 id)
{
    return placement_load_into(id, CurrentMemoryContext);
}

Piece piece_of(const Placement *placement, int32 unit, int32 number)
{
    Piece piece;

    if (!unit_map_piece(&placement->map, unit, number, &piece))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("unit %d of placement %lld has no extent", unit, (long long)placement->id));
    return piece;
}

static char *read_unit(const Placement *placement, int32 number)
{
    const Unit *unit = &placement->map.units[number];
    int32 piece_count = placement->map.geometry.cluster_size;
    char *bytes = palloc(unit_map_piece_size(&placement->map, number) * piece_count);

    for (int32 i = 0; i < piece_count; i++)
    {
        Piece piece = piece_of(placement, number, i);

        transfer_read(&placement->volumes[piece.strip], piece.start, bytes + piece.unit_offset,
                      piece.size);
    }
    if (XXH3_64bits(bytes, unit->size) != unit->checksum)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("unit %d of placement %lld fails its checksum", number,
                       (long long)placement->id),
                errhint("Delete the clip and ingest it again."));
    return bytes;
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
