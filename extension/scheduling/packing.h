/*
 * PACKCLIPS (Garofalakis, Özden and Silberschatz): a valuable subset of items for some equal bins.
 *
 * Items go first-fit, in falling order of value density, into as many bins as they need, and the
 * most valuable bins are kept. Density is value over the largest share of any one dimension. For
 * clips, this reaches half of the best value in one dimension, and a quarter in two if no clip
 * takes more than half of a disk's storage.
 */
#ifndef REEL_PACKING_H
#define REEL_PACKING_H

#include <stdint.h>

#include "storage/workspace.h"

#define NO_BIN (-1)

/* As a capacity: the dimension neither limits a bin nor counts toward density. */
#define UNLIMITED INT64_MAX

typedef struct Packing
{
    int32_t item_count;
    int32_t dimensions;
    int32_t bin_count;
    const double *values;
    const int64_t *sizes;      /* `dimensions` for each item in turn, none negative */
    const int64_t *capacities; /* of every bin, by dimension */
} Packing;

/* Sets bins[i] to item i's bin, or NO_BIN. Bin 0 is the most valuable. Ties keep input order. */
void pack_items(const Workspace *workspace, const Packing *packing, int32_t *bins);

#endif
