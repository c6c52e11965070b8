/*
 * The configuration planner's survey of a real array: only what the server can run, at what its
 * admission books. So as many requests as were planned for are accepted, in whatever order.
 *
 * With a round of s seconds, each of k clusters serves s sets of lanes in turn. A request may join
 * any of these s * k sets, and comes by each of them once in a cycle of the rounds, the clusters
 * and the regions' turns. The cycle is thus its longest wait.
 */
#ifndef REEL_DISK_TUNING_H
#define REEL_DISK_TUNING_H

#include "storage/disk/configure.h"

/* As for reel.disk_arrays.read_ahead. */
#define USUAL_READ_AHEAD (-1)

typedef struct ArrayShape
{
    Technique technique;
    DiskModel model; /* no better in any respect than any of its disks */
    int32_t clusters;
    int32_t cluster_size;
    bool rotates; /* if not, a clip has one cluster, and the streams must be spread over them */
    int64_t read_ahead_bytes;
    int64_t most_region_rounds; /* the regions times the stride that its smallest volume holds */
} ArrayShape;

typedef struct ArraySurvey
{
    Survey survey;
    ArrayShape shape;
} ArraySurvey;

/*
 * A mix gives each clip's rate in its busiest second. Groups change nothing that is booked but
 * seeks, and lessen the memory that is really held, so each configuration has the most that fit.
 */
ArraySurvey array_survey(const ArrayShape *shape, void (*check_interrupts)(void));

#endif
