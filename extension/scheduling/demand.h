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

#include "storage/workspace.h"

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

typedef struct Demands
{
    const Demand *items;
    int32_t count;
} Demands;

/* Consecutive rounds. */
typedef struct Stretch
{
    int64_t since;
    int64_t round_count;
} Stretch;

/* The round after a finite demand's last, or FOREVER if that is beyond counting. */
int64_t demand_end(const Demand *demand);

/* The rounds between two visits of a run to one resource. */
int64_t demand_spacing(const Demand *demand);

bool demand_uses(const Demand *demand, int32_t resource);

/*
 * Adds to changes[i] how much more a demand takes of one of its resources in round i of a stretch
 * than one spacing earlier. It counts nothing before the stretch.
 */
void demand_mark(const Workspace *workspace, const Demand *demand, int32_t resource,
                 Stretch stretch, int64_t *changes);

#endif
