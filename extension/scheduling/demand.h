/*
 * A demand: the rounds in which something uses a resource, and how much. Every reservation in
 * the ledger has this one shape.
 *
 * A demand is made of runs. Run k begins in round first_round + k * period. Its step j falls
 * j * stride rounds later and takes `amount` of resources[(j % columns) % resource_count], or of
 * every listed resource if `together` is set. Runs that overlap add up.
 */
#ifndef REEL_DEMAND_H
#define REEL_DEMAND_H

#include <stdbool.h>
#include <stdint.h>

#define FOREVER INT64_MAX

typedef struct Demand
{
    int64_t amount;
    int64_t first_round;
    int64_t period;  /* at least one */
    int64_t runs;    /* at least one, or FOREVER */
    int64_t steps;   /* in each run, at least one */
    int64_t stride;  /* at least one */
    int64_t columns; /* steps after which the rotation begins again, at least one */
    const int32_t *resources;
    int32_t resource_count;
    bool together;
} Demand;

#endif
