#include "postgres.h"

#include <xxhash.h>

#include "bgworker/transfer.h"
#include "bgworker/units.h"

Piece piece_of(const Placement *placement, int32 unit, int32 number)
{
    Piece piece;

    if (!unit_map_piece(&placement->map, unit, number, &piece))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("unit %d of placement %lld has no extent", unit, (long long)placement->id));
    return piece;
}

static int64 padded_size(const Placement *placement, int32 number)
{
    return unit_map_piece_size(&placement->map, number) * placement->map.geometry.cluster_size;
}

UnitRead unit_try_read(const Placement *placement, int32 number)
{
    UnitRead read = {.bytes = palloc(padded_size(placement, number))};

    for (int32 i = 0; i < placement->map.geometry.cluster_size && read.error == 0; i++)
    {
        Piece piece = piece_of(placement, number, i);

        read.volume = &placement->volumes[piece.strip];
        read.error =
            transfer_try_read(read.volume, piece.start, read.bytes + piece.unit_offset, piece.size);
    }
    return read;
}

char *unit_read(const Placement *placement, int32 number)
{
    UnitRead read = unit_try_read(placement, number);

    transfer_require(read.volume, "read", read.error);
    return read.bytes;
}

bool unit_is_intact(const Placement *placement, int32 number, const char *bytes)
{
    const Unit *unit = &placement->map.units[number];

    return XXH3_64bits(bytes, unit->size) == unit->checksum;
}

void unit_write(const Placement *placement, int32 number, const char *bytes)
{
    char *padded = palloc0(padded_size(placement, number));

    memcpy(padded, bytes, placement->map.units[number].size);
    for (int32 i = 0; i < placement->map.geometry.cluster_size; i++)
    {
        Piece piece = piece_of(placement, number, i);

        transfer_write(&placement->volumes[piece.strip], piece.start, padded + piece.unit_offset,
                       piece.size);
    }
    pfree(padded);
}
