/* Choosing the ranges of a volume that a strip goes into. */
#ifndef REEL_DISK_ALLOCATE_H
#define REEL_DISK_ALLOCATE_H

#include "storage/disk/layout.h"

/*
 * Appends to a map the extents of one strip, which come after those of earlier strips. What the
 * strip has in a region goes into the first gap there that holds it whole, or failing that into
 * several, a whole number of columns in each. `taken` is sorted here, and may overlap. The map must
 * have room for an extent for each range that is taken and each region. False if the gaps are too
 * few or too small.
 */
bool allocate_strip(UnitMap *map, int32_t strip, int64_t capacity, Range *taken,
                    int32_t taken_count);

#endif
