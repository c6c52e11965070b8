/*
 * The steady-state load of periodic demands on a set of resources.
 *
 * Every demand is taken to have run, and to go on running, for ever: `runs` is ignored, and only
 * the phase of `first_round` matters. Resources are numbered from zero, and a demand lists none
 * twice. A period may be any number of rounds.
 *
 * Loads are upper bounds, so what fits here never overruns a round. They are exact as long as
 * every period, and the least common multiple of the factors that periods share, is at most the
 * profile's longest cycle, and the tables fit: there are at most 128, one for each period, in
 * under 200 MB. Past that, the profile assumes collisions that may never happen.
 */
#ifndef REEL_LOAD_PROFILE_H
#define REEL_LOAD_PROFILE_H

#include "extension/scheduling/start.h"
#include "storage/workspace.h"

/* As `longest_cycle`: as long as memory allows. */
#define ANY_CYCLE INT64_MAX

typedef struct LoadProfile LoadProfile;

/* The longest cycle that memory allows: 2^20 rounds, shared among the resources. */
int64_t load_profile_longest_cycle(int32_t resource_count);

/* A search takes time in proportion to the resources times `longest_cycle`, at worst. */
LoadProfile *load_profile_create(const Workspace *workspace, const int64_t *capacities,
                                 int32_t resource_count, int64_t longest_cycle);
void load_profile_destroy(LoadProfile *profile);

/* Adds a demand whether or not it fits. */
void load_profile_add(LoadProfile *profile, const Demand *demand);

/* No round puts more than this on the resource. */
int64_t load_profile_peak(const LoadProfile *profile, int32_t resource);

/* Whether some round does reach each peak. */
bool load_profile_is_exact(const LoadProfile *profile);

/*
 * The start that leaves the fullest resource it touches least full, allowing for snugness. If any
 * start fits, this one does. Of equals, it is the snuggest, which keeps gaps in one piece; then
 * that of the lowest turn, then of the shortest delay. It adds no load.
 */
Start load_profile_best_start(LoadProfile *profile, const StartSearch *search);

/* The steps taken so far, each worth a nanosecond or so: a clock that reads the same every time. */
int64_t load_profile_effort(const LoadProfile *profile);

#endif
