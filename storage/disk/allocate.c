#include <stdlib.h>

#include "storage/disk/allocate.h"

/* Walks the gaps between sorted ranges, from `position` to `end`. */
typedef struct Gaps
{
    const Range *taken;
    int32_t taken_count;
    int64_t end;
    int32_t next;
    int64_t position;
} Gaps;

static int compare_ranges(const void *a, const void *b)
{
    int64_t left = ((const Range *)a)->start;
    int64_t right = ((const Range *)b)->start;

    return (left > right) - (left < right);
}

/* A gap may be empty, or of negative size where ranges overlap. */
static bool next_gap(Gaps *gaps, Range *gap)
{
    Range bound = {gaps->end, 0};

    if (gaps->position >= gaps->end)
        return false;
    if (gaps->next < gaps->taken_count && gaps->taken[gaps->next].start < gaps->end)
        bound = gaps->taken[gaps->next];
    gaps->next++;

    *gap = (Range){gaps->position, bound.start - gaps->position};
    if (gaps->position < bound.start + bound.size)
        gaps->position = bound.start + bound.size;
    return true;
}

/* What a strip has in one region. */
typedef struct Share
{
    int32_t strip;
    int32_t first_column;
    int64_t strip_offset;
    int64_t size;
} Share;

/* Fills each gap of at least `least` bytes with as many columns as it holds. */
static bool fill_gaps(UnitMap *map, Share share, Gaps gaps, int64_t least)
{
    const Geometry *geometry = &map->geometry;
    int32_t column = share.first_column;
    Range gap;

    while (column < geometry->columns && next_gap(&gaps, &gap))
    {
        Extent extent = {share.strip, share.strip_offset, gap.start, 0};

        if (gap.size < least)
            continue;
        for (; column < geometry->columns; column = next_column_in_region(geometry, column))
        {
            int64_t size = unit_map_column_size(map, column);

            if (extent.size + size > gap.size)
                break;
            extent.size += size;
        }
        if (extent.size > 0)
            map->extents[map->extent_count++] = extent;
        share.strip_offset += extent.size;
    }
    return column >= geometry->columns;
}

bool allocate_strip(UnitMap *map, int32_t strip, int64_t capacity, Range *taken,
                    int32_t taken_count)
{
    const Geometry *geometry = &map->geometry;
    int64_t strip_offset = 0;

    qsort(taken, taken_count, sizeof(*taken), compare_ranges);
    for (int32_t region = 0; region < geometry->regions.count; region++)
    {
        Range range = region_range(geometry->regions, region, capacity);
        Gaps gaps = {taken, taken_count, range.start + range.size, 0, range.start};
        Share share = {strip, first_column_in(geometry, strip, region), strip_offset, 0};

        for (int32_t column = share.first_column; column < geometry->columns;
             column = next_column_in_region(geometry, column))
            share.size += unit_map_column_size(map, column);
        if (!fill_gaps(map, share, gaps, share.size) && !fill_gaps(map, share, gaps, 0))
            return false;
        strip_offset += share.size;
    }
    return true;
}
