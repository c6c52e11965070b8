/*
 * Admission policies over a sequence of requests: what each would admit, and what `auto` and PBP
 * learn from the past. partitions.h has the rule for one request.
 *
 * `auto` replays the last requests under WC and under a few sets of partitions, and takes the set
 * that would have carried most. It stays with WC unless that gain is clear and has lasted.
 */
#ifndef REEL_ADMISSION_H
#define REEL_ADMISSION_H

#include <stdbool.h>

#include "extension/scheduling/partitions.h"

/* Lengths, times held and rates are above zero. Arrays of arrivals are in order of time. */
typedef struct Arrival
{
    int64_t arrives_us;
    int64_t length_us; /* decides its partition and its worth */
    int64_t held_us;   /* for how long it takes its rate */
    int64_t rate;
} Arrival;

static inline double arrival_worth(const Arrival *arrival)
{
    return (double)arrival->length_us * (double)arrival->rate;
}

/*
 * Decides each arrival in turn. What ends as another arrives has made room for it. `auto` learns
 * from the `window` arrivals before each; the others know the lengths of all from the start.
 */
void admission_simulate(const Workspace *workspace, Policy policy, const Arrival *arrivals,
                        int32_t count, int64_t capacity, int32_t window, bool *admitted);

/* The partitions that a policy draws from past arrivals. With none, there is one. */
Partitions admission_learn(const Workspace *workspace, Policy policy, const Arrival *past,
                           int32_t count, int64_t capacity);

/*
 * Whether it is time to learn again, after so many arrivals in all. That is about every sixteenth
 * of a window, so the work for each arrival does not grow with the window.
 */
bool admission_should_learn(int64_t arrival_count, int32_t window);

#endif
