/*
 * The exact load of demands, round by round, over a finite stretch of time. This is what admits a
 * request: it knows when each reservation begins and ends.
 */
#ifndef REEL_TIMELINE_H
#define REEL_TIMELINE_H

#include "extension/scheduling/tally.h"

/* No amount, round or count of a demand may be larger, so that no sum overflows. */
#define TIMELINE_LARGEST (INT64_C(1) << 44)

#define NO_DELAY_FITS (-1)

/* What is booked: some demands one by one, and others summed as tally.h describes. */
typedef struct Booked
{
    Demands demands;
    const Tally *tallies;
    int32_t tally_count;
} Booked;

typedef struct Resource
{
    int32_t id;
    int64_t capacity;
} Resource;

/* Delay d may be taken if it is at most `longest`, and (d + phase) mod cycle is below `open`. */
typedef struct Delays
{
    int64_t longest;
    int64_t cycle;
    int64_t phase;
    int64_t open;
} Delays;

typedef struct Fit
{
    int64_t delay;    /* in rounds, or NO_DELAY_FITS */
    int32_t resource; /* the one that is shortest, for its size, with no delay */
    int64_t missing;  /* by how much; zero if the demands fit with no delay */
} Fit;

typedef struct Overload
{
    int64_t round;
    int32_t resource;
    int64_t missing; /* zero if there is none */
} Overload;

/* Adds to load[i] what the demands take of a resource in round since + i. */
void timeline_add(const Workspace *workspace, Demands demands, int32_t resource, int64_t since,
                  int64_t round_count, int64_t *load);
void timeline_add_booked(const Workspace *workspace, Booked booked, int32_t resource, int64_t since,
                         int64_t round_count, int64_t *load);

/*
 * The least of some delays after which the wanted demands fit beside the booked ones in
 * every round. `resources` are those that the wanted demands use. Memory grows with their number
 * times the rounds that the wanted demands span, and not with the longest delay.
 */
Fit timeline_first_fit(const Workspace *workspace, Demands wanted, Booked booked,
                       const Resource *resources, int32_t resource_count, Delays delays);

/* The last round from `since` to just before `until` in which the wanted demands do not fit. */
Overload timeline_last_overload(const Workspace *workspace, Demands wanted, Booked booked,
                                const Resource *resources, int32_t resource_count, int64_t since,
                                int64_t until);

#endif
