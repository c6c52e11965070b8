#define _GNU_SOURCE 1

#include <endian.h>
#include <string.h>

#include "storage/disk/layout.h"
#include "storage/disk/volume.h"

/* The stored units: the magic number, a version, then each unit's end and checksum. */
#define UNITS_MAGIC "REELUNIT"
#define UNITS_VERSION 1
#define WORD_BYTES sizeof(uint64_t)

static void put_word(uint8_t *bytes, int64_t number, uint64_t value)
{
    value = htole64(value);
    memcpy(bytes + number * WORD_BYTES, &value, WORD_BYTES);
}

static uint64_t get_word(const uint8_t *bytes, int64_t number)
{
    uint64_t value;

    memcpy(&value, bytes + number * WORD_BYTES, WORD_BYTES);
    return le64toh(value);
}

static int32_t region_of_column(const Geometry *geometry, int32_t column)
{
    return region_of_turn(geometry->regions, (int64_t)geometry->first_turn + column);
}

static int32_t find_column(const Geometry *geometry, int32_t column, int32_t region)
{
    while (column < geometry->columns && region_of_column(geometry, column) != region)
        column += cluster_count(geometry);
    return column < geometry->columns ? column : geometry->columns;
}

int32_t first_column_in(const Geometry *geometry, int32_t strip, int32_t region)
{
    return find_column(geometry, strip / geometry->cluster_size, region);
}

int32_t next_column_in_region(const Geometry *geometry, int32_t column)
{
    return find_column(geometry, column + cluster_count(geometry),
                       region_of_column(geometry, column));
}

int64_t unit_map_piece_size(const UnitMap *map, int32_t unit)
{
    int32_t pieces = map->geometry.cluster_size;

    return round_up_to_block((map->units[unit].size + pieces - 1) / pieces);
}

int64_t unit_map_column_size(const UnitMap *map, int32_t column)
{
    int64_t size = 0;

    for (int32_t unit = column; unit < map->geometry.unit_count; unit += map->geometry.columns)
        size += unit_map_piece_size(map, unit);
    return size;
}

/* The strips of a cluster all have the same shape, so one offset serves them all. */
static void arrange_in_strips(UnitMap *map)
{
    const Geometry *geometry = &map->geometry;

    for (int32_t strip = 0; strip < geometry->width; strip += geometry->cluster_size)
    {
        int64_t filled = 0;

        for (int32_t region = 0; region < geometry->regions.count; region++)
            for (int32_t column = first_column_in(geometry, strip, region);
                 column < geometry->columns; column = next_column_in_region(geometry, column))
                for (int32_t unit = column; unit < geometry->unit_count; unit += geometry->columns)
                {
                    map->units[unit].strip_offset = filled;
                    filled += unit_map_piece_size(map, unit);
                }
    }
}

int32_t units_in_rendition(const MediaIndex *index, int32_t stride)
{
    int32_t count = (int32_t)((index->length_us - 1) / (stride * ROUND_US) + 1);

    /* The last frame may still be showing in a round that has no bytes of its own. */
    while (count > 1 &&
           media_index_offset_at(index, (count - 1) * ROUND_US * stride) == index->size)
        count--;
    return count;
}

/*
 * Cuts from the end backwards, making each unit as large as `largest` allows but never beginning
 * it later than its rounds do. No cut with that largest unit reads less ahead at any point, so if
 * this one needs too much, all do.
 */
static bool cut_lazily(UnitMap *map, const MediaIndex *index, int64_t largest, int64_t read_ahead)
{
    int64_t end = index->size;

    for (int32_t unit = map->geometry.unit_count - 1; unit >= 0; unit--)
    {
        int64_t needed = media_index_offset_at(index, unit * ROUND_US * map->geometry.stride);
        int64_t offset = end - largest > needed ? end - largest : needed;

        if (offset - needed > (unit == 0 ? 0 : read_ahead))
            return false;
        map->units[unit] = (Unit){.offset = offset, .size = end - offset};
        end = offset;
    }
    return true;
}

void unit_map_cut(UnitMap *map, const MediaIndex *index, int64_t read_ahead)
{
    int64_t too_few = 0;
    int64_t enough = index->size / TS_PACKET_BYTES;

    while (enough - too_few > 1)
    {
        int64_t packets = too_few + (enough - too_few) / 2;

        if (cut_lazily(map, index, packets * TS_PACKET_BYTES, read_ahead))
            enough = packets;
        else
            too_few = packets;
    }

    /* The last hundredth of the rate would take most of the read-ahead, and of its memory. */
    (void)cut_lazily(map, index, (enough + enough / 100) * TS_PACKET_BYTES, read_ahead);
    arrange_in_strips(map);
}

void unit_map_cut_evenly(UnitMap *map, int64_t size)
{
    for (int32_t unit = 0; unit < map->geometry.unit_count; unit++)
        map->units[unit] = (Unit){.offset = unit * size, .size = size};
    arrange_in_strips(map);
}

size_t unit_map_stored_size(const Geometry *geometry)
{
    return (2 + 2 * (size_t)geometry->unit_count) * WORD_BYTES;
}

void unit_map_store(const UnitMap *map, uint8_t *bytes)
{
    memcpy(bytes, UNITS_MAGIC, WORD_BYTES);
    put_word(bytes, 1, UNITS_VERSION);
    for (int64_t i = 0; i < map->geometry.unit_count; i++)
    {
        put_word(bytes, 2 + 2 * i, map->units[i].offset + map->units[i].size);
        put_word(bytes, 3 + 2 * i, map->units[i].checksum);
    }
}

static bool is_possible(const Geometry *geometry)
{
    Regions regions = geometry->regions;

    return geometry->width >= 1 && geometry->width <= MOST_STRIPS && geometry->cluster_size >= 1 &&
           geometry->width % geometry->cluster_size == 0 && geometry->stride >= 1 &&
           geometry->columns >= 1 && geometry->columns <= geometry->unit_count &&
           regions.count >= 1 && regions.count <= MOST_REGIONS && geometry->first_turn >= 0 &&
           (regions.turns == regions.count || regions.turns == 2 * regions.count);
}

bool unit_map_load(UnitMap *map, const uint8_t *bytes, size_t size, int64_t rendition_size)
{
    const Geometry *geometry = &map->geometry;
    int64_t offset = 0;

    if (!is_possible(geometry) || size != unit_map_stored_size(geometry) ||
        memcmp(bytes, UNITS_MAGIC, WORD_BYTES) != 0 || get_word(bytes, 1) != UNITS_VERSION)
        return false;

    for (int64_t i = 0; i < geometry->unit_count; i++)
    {
        int64_t end = (int64_t)get_word(bytes, 2 + 2 * i);

        if (end < offset || end > rendition_size)
            return false;
        map->units[i] = (Unit){offset, end - offset, get_word(bytes, 3 + 2 * i), 0};
        offset = end;
    }
    arrange_in_strips(map);
    return offset == rendition_size;
}

/* The last extent that begins at or before a place in a strip. */
static const Extent *extent_before(const UnitMap *map, int32_t strip, int64_t strip_offset)
{
    int32_t low = 0;
    int32_t high = map->extent_count;

    while (low < high)
    {
        int32_t middle = low + (high - low) / 2;
        const Extent *extent = &map->extents[middle];

        if (extent->strip < strip ||
            (extent->strip == strip && extent->strip_offset <= strip_offset))
            low = middle + 1;
        else
            high = middle;
    }
    return low > 0 && map->extents[low - 1].strip == strip ? &map->extents[low - 1] : NULL;
}

bool unit_map_piece(const UnitMap *map, int32_t unit, int32_t number, Piece *piece)
{
    const Geometry *geometry = &map->geometry;
    int64_t strip_offset = map->units[unit].strip_offset;
    const Extent *extent;

    piece->strip =
        unit % geometry->columns % cluster_count(geometry) * geometry->cluster_size + number;
    piece->size = unit_map_piece_size(map, unit);
    piece->unit_offset = number * piece->size;
    piece->start = 0;
    if (piece->size == 0)
        return true;

    extent = extent_before(map, piece->strip, strip_offset);
    if (extent == NULL || strip_offset + piece->size > extent->strip_offset + extent->size)
        return false;
    piece->start = extent->start + strip_offset - extent->strip_offset;
    return true;
}

int32_t unit_map_unit_at(const UnitMap *map, int64_t offset)
{
    int32_t low = 0;
    int32_t high = map->geometry.unit_count - 1;

    while (low < high)
    {
        int32_t middle = low + (high - low) / 2;

        if (map->units[middle].offset + map->units[middle].size <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
