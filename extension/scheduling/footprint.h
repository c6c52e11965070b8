/*
 * A footprint: what demands of one period take of each resource in each round of a cycle.
 *
 * The cycle divides the period. If it is the period, the footprint is exact. If it is shorter,
 * each mark covers the worst of the rounds that fold onto it.
 */
#ifndef REEL_FOOTPRINT_H
#define REEL_FOOTPRINT_H

#include "extension/scheduling/demand.h"
#include "storage/workspace.h"

typedef struct Mark
{
    int32_t resource;
    int32_t phase;
    int64_t amount;
    int32_t demand; /* the last one to add to it */
} Mark;

typedef struct Footprint
{
    Mark *marks; /* at most one for a resource and phase, in no order */
    int32_t count;
    int32_t cycle;
    bool exact;
    int64_t marks_made; /* counting those that fell on an earlier one */

    /* Kept from one tracing to the next, so that each costs only as much as it marks. */
    int32_t *mark_numbers; /* by resource and phase: the mark's position plus one, or zero */
    int64_t allocated;
} Footprint;

/* Replaces the contents of a footprint, which starts out zeroed. */
void footprint_trace(const Workspace *workspace, Footprint *footprint, const Demand *demands,
                     int32_t demand_count, int32_t resource_count, int32_t cycle);

void footprint_release(const Workspace *workspace, Footprint *footprint);

#endif
