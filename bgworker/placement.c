#include "postgres.h"

#include "utils/uuid.h"

#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/volume_map.h"

/* Followed by the volumes, the extents, the index and the stored units. */
typedef struct PackedHeader
{
    int64 id;
    Geometry geometry;
    int32 extent_count;
    Size index_size;
    Size units_size;
} PackedHeader;

VolumeSpec *fetch_volumes(ArrayType *ids, int *count)
{
    SPITupleTable *rows = query("SELECT * FROM reel.volume_specs($1)",
                                {INT4ARRAYOID, PointerGetDatum(ids), ids == NULL});
    VolumeSpec *specs = palloc0(rows->numvals * sizeof(VolumeSpec));

    for (uint64 row = 0; row < rows->numvals; row++)
    {
        VolumeSpec *spec = &specs[row];

        spec->id = row_int32(rows, row, 1);
        memcpy(spec->identity, DatumGetUUIDP(row_datum(rows, row, 2))->data, UUID_LEN);
        spec->capacity = row_int64(rows, row, 3);
        strlcpy(spec->folder, volume_map_apply(row_text(rows, row, 4)), sizeof(spec->folder));
        spec->model =
            (DiskModel){row_int64(rows, row, 5), row_int64(rows, row, 6), row_int64(rows, row, 7)};
        spec->discipline =
            discipline_of((Technique)row_int32(rows, row, 8), row_int32(rows, row, 9),
                          row_int32(rows, row, 10), row_int32(rows, row, 11));
        spec->fine_grain = row_bool(rows, row, 12);
    }
    *count = (int)rows->numvals;
    return specs;
}

Extent *fetch_extents(const char *sql, int64 owner, int32 *count)
{
    SPITupleTable *rows = query(sql, int8_parameter(owner));
    Extent *extents = palloc(rows->numvals * sizeof(Extent));

    for (uint64 row = 0; row < rows->numvals; row++)
        extents[row] = (Extent){row_int32(rows, row, 1), row_int64(rows, row, 2),
                                row_int64(rows, row, 3), row_int64(rows, row, 4)};
    *count = (int32)rows->numvals;
    return extents;
}

static void append(StringInfo packed, const void *bytes, Size size)
{
    appendBinaryStringInfo(packed, bytes, (int)size);
}

void placement_pack(int64 id, StringInfo packed)
{
    SPITupleTable *found = query("SELECT * FROM reel.placement_spec($1)", int8_parameter(id));
    int32 extent_count;
    Extent *extents = fetch_extents("SELECT * FROM reel.extent_specs($1)", id, &extent_count);
    bytea *index = DatumGetByteaPP(row_datum(found, 0, 9));
    bytea *units = DatumGetByteaPP(row_datum(found, 0, 10));
    int width;
    VolumeSpec *volumes = fetch_volumes(DatumGetArrayTypeP(row_datum(found, 0, 1)), &width);
    PackedHeader header = {
        .id = id,
        .geometry = {.width = width,
                     .cluster_size = row_int32(found, 0, 2),
                     .columns = row_int32(found, 0, 3),
                     .stride = row_int32(found, 0, 4),
                     .unit_count = row_int32(found, 0, 5),
                     .regions = {row_int32(found, 0, 6), row_int32(found, 0, 7)},
                     .first_turn = row_int32(found, 0, 8)},
        .extent_count = extent_count,
        .index_size = VARSIZE_ANY_EXHDR(index),
        .units_size = VARSIZE_ANY_EXHDR(units),
    };

    append(packed, &header, sizeof(header));
    append(packed, volumes, width * sizeof(VolumeSpec));
    append(packed, extents, extent_count * sizeof(Extent));
    append(packed, VARDATA_ANY(index), header.index_size);
    append(packed, VARDATA_ANY(units), header.units_size);
}

Placement *placement_unpack(const char *packed, Size size)
{
    Placement *placement = palloc0(sizeof(Placement));
    UnitMap *map = &placement->map;
    const PackedHeader *header;
    const uint8 *index;

    placement->packed = memcpy(palloc(size), packed, size);
    header = (const PackedHeader *)placement->packed;
    placement->id = header->id;
    placement->volumes = (VolumeSpec *)(header + 1);
    map->geometry = header->geometry;
    map->extents = (Extent *)(placement->volumes + map->geometry.width);
    map->extent_count = header->extent_count;
    index = (const uint8 *)(map->extents + map->extent_count);

    /* A stored unit is smaller than a Unit, so this is room for as many as can be loaded. */
    map->units = palloc(header->units_size / (2 * sizeof(uint64)) * sizeof(Unit));
    if (media_index_open(&placement->index, index, header->index_size) &&
        unit_map_load(map, index + header->index_size, header->units_size, placement->index.size))
        return placement;
    placement_free(placement);
    return NULL;
}

Placement *placement_load_into(int64 id, MemoryContext memory)
{
    StringInfoData packed;
    MemoryContext before;
    Placement *placement;

    initStringInfo(&packed);
    placement_pack(id, &packed);
    before = MemoryContextSwitchTo(memory);
    placement = placement_unpack(packed.data, packed.len);
    MemoryContextSwitchTo(before);
    if (placement == NULL)
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("placement %lld does not agree with its index", (long long)id));
    pfree(packed.data);
    return placement;
}

char *placement_unit_buffer(const Placement *placement, MemoryContext memory)
{
    int64 largest = 0;

    for (int32 i = 0; i < placement->map.geometry.unit_count; i++)
        largest = Max(largest, placement->map.units[i].size);
    return MemoryContextAlloc(memory, round_up_to_block(largest));
}

Placement *placement_in_memory(const char *index, Size index_size, const char *bytes, Size size)
{
    Placement *placement = palloc0(sizeof(Placement));

    placement->packed = memcpy(palloc(index_size + size), index, index_size);
    placement->bytes = memcpy(placement->packed + index_size, bytes, size);
    placement->map.geometry = plain_geometry(1, 1);
    placement->map.geometry.width = 0;
    placement->map.units = palloc0(sizeof(Unit));
    placement->map.units[0].size = (int64)size;
    if (media_index_open(&placement->index, placement->packed, index_size) &&
        placement->index.size == (int64)size)
        return placement;
    placement_free(placement);
    return NULL;
}

Part placement_part(const Placement *placement, int32 first_keyframe, int32 end_keyframe)
{
    return (Part){.cut = {&placement->index, first_keyframe, end_keyframe}, .map = &placement->map};
}

bool placement_has_cut(const Placement *placement, int32 first_keyframe, int32 end_keyframe)
{
    return first_keyframe >= 0 && first_keyframe < end_keyframe &&
           end_keyframe <= placement->index.keyframe_count &&
           cut_length_us((Cut){&placement->index, first_keyframe, end_keyframe}) > 0;
}

void placement_free(Placement *placement)
{
    pfree(placement->map.units);
    pfree(placement->packed);
    pfree(placement);
}

int64 placement_rounds(const Placement *placement)
{
    return (placement->index.length_us - 1) / ROUND_US + 1;
}
