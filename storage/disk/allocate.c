#include <stdlib.h>

#include "storage/disk/allocate.h"

/* Walks the gaps between sorted ranges. */
typedef struct Gaps
{
    const Range *taken;
    int32_t taken_count;
    int64_t capacity;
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
    Range bound = {gaps->capacity, 0};

    if (gaps->next > gaps->taken_count)
        return false;
    if (gaps->next < gaps->taken_count)
        bound = gaps->taken[gaps->next];
    gaps->next++;

    *gap = (Range){gaps->position, bound.start - gaps->position};
    if (gaps->position < bound.start + bound.size)
        gaps->position = bound.start + bound.size;
    return true;
}

/* Fills each gap of at least `least` bytes with as many columns as it holds. */
static bool fill_gaps(UnitMap *map, int32_t strip, Gaps gaps, int64_t least)
{
    const Geometry *geometry = &map->geometry;
    int32_t column = first_column_on(geometry, strip);
    int64_t strip_offset = 0;
    Range gap;

    while (column < geometry->columns && next_gap(&gaps, &gap))
    {
        Extent extent = {strip, strip_offset, gap.start, 0};

        if (gap.size < least)
            continue;
        for (; column < geometry->columns; column += column_step(geometry))
        {
            int64_t size = unit_map_column_size(map, column);

            if (extent.size + size > gap.size)
                break;
            extent.size += size;
        }
        if (extent.size > 0)
            map->extents[map->extent_count++] = extent;
        strip_offset += extent.size;
    }
    return column >= geometry->columns;
}

bool allocate_strip(UnitMap *map, int32_t strip, int64_t capacity, Range *taken,
                    int32_t taken_count)
{
    const Geometry *geometry = &map->geometry;
    Gaps gaps = {taken, taken_count, capacity, 0, 0};
    int64_t size = 0;

    qsort(taken, taken_count, sizeof(*taken), compare_ranges);
    for (int32_t column = first_column_on(geometry, strip); column < geometry->columns;
         column += column_step(geometry))
        size += unit_map_column_size(map, column);
    return fill_gaps(map, strip, gaps, size) || fill_gaps(map, strip, gaps, 0);
}
