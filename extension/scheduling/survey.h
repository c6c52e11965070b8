/*
 * The search behind load_profile_best_start: a footprint is laid on the loads at every start.
 *
 * A start is dropped at the first mark that shows it to be no better than the best so far, so
 * most cost a probe or two, however large the footprint.
 */
#ifndef REEL_SURVEY_H
#define REEL_SURVEY_H

#include "extension/scheduling/footprint.h"
#include "extension/scheduling/start.h"

typedef struct Terrain
{
    int32_t resource_count;
    const int64_t *capacities;

    /* A resource's load at each phase of the footprint's cycle. It must last through the search. */
    const int64_t *(*loads_of)(void *owner, int32_t resource);
    void *owner;
} Terrain;

/* The footprint is that of the search's demands, and is reordered. Adds its steps to `effort`. */
Start survey_starts(const Workspace *workspace, const Terrain *terrain, Footprint *footprint,
                    const StartSearch *search, int64_t *effort);

#endif
