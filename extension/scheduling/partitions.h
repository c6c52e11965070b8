/*
 * Bandwidth prepartitioning, after Garofalakis, Ioannidis, Özden and Silberschatz: the rule by
 * which a policy turns a request away although it would fit.
 *
 * Partition i is for lengths from 2^i times the shortest to just under twice that. The first and
 * the last also take whatever lies beyond them. Under SBP a request keeps to its own partition.
 * Under DBP and PBP it goes on into those of shorter requests, and later gives back to each what
 * it took. WC is the case of one partition.
 *
 * Whether a request fits at all is for the caller to say. So a request that may use every
 * partition is never refused here, and a partition may be overfull, as after a change of policy.
 * Rates are in any unit, and none is negative.
 */
#ifndef REEL_PARTITIONS_H
#define REEL_PARTITIONS_H

#include <stdint.h>

#include "storage/workspace.h"

/* No two lengths of 64 bits are further apart than this many doublings. */
#define MOST_PARTITIONS 63

#define NEVER INT64_MAX

typedef enum Policy
{
    POLICY_WC,
    POLICY_SBP,
    POLICY_DBP,
    POLICY_PBP_F1, /* sized by popularity */
    POLICY_PBP_F2, /* by popularity times length */
    POLICY_AUTO,   /* by what has paid; see admission.h */
} Policy;

typedef struct Partitions
{
    Policy policy;
    int32_t count;
    int64_t shortest_us;
    int64_t longest_us;
    double weights[MOST_PARTITIONS]; /* sizes are in proportion; with none, the first has all */
} Partitions;

/* The partitions of some bandwidth, and what is taken of each. */
typedef struct Occupancy
{
    const Partitions *partitions;
    int64_t sizes[MOST_PARTITIONS];
    int64_t used[MOST_PARTITIONS];
} Occupancy;

/*
 * What a request takes: amounts[0] of its own partition, amounts[1] of the next shorter, and so
 * on. Counted that way, it keeps a meaning when the partitions are drawn again.
 */
typedef struct Holding
{
    int64_t length_us;
    int32_t depth; /* the number of amounts */
    int64_t *amounts;
} Holding;

/* A holding from one time to just before another, in any unit of time. */
typedef struct Stay
{
    int64_t since;
    int64_t until;
    Holding holding;
} Stay;

/* The partitions for a range of lengths above zero. Those of PBP have no weight yet. */
Partitions partitions_for(Policy policy, int64_t shortest_us, int64_t longest_us);

/* Tells PBP how often a length is asked for. The other policies take no notice. */
void partitions_add_popularity(Partitions *partitions, int64_t length_us, double popularity);

int32_t partition_of(const Partitions *partitions, int64_t length_us);

/* Nothing is taken yet. The partitions must outlast the result. */
Occupancy occupancy_of(const Partitions *partitions, int64_t capacity);

/* What the partitions that are open to a request lack for it. Zero admits it. */
int64_t occupancy_shortfall(const Occupancy *occupancy, int64_t length_us, int64_t rate);

/* What a request would take. `amounts` has room for MOST_PARTITIONS, and is the result's. */
Holding occupancy_share_out(const Occupancy *occupancy, int64_t length_us, int64_t rate,
                            int64_t *amounts);

void occupancy_take(Occupancy *occupancy, const Holding *holding);
void occupancy_give_back(Occupancy *occupancy, const Holding *holding);

/*
 * For requests that are booked ahead: the first time from `since` on at which one is admitted
 * throughout `duration` beside some stays, or NEVER. `occupancy` comes empty. It is left as at
 * the moment in which the request would have least room if it began at `since`.
 */
int64_t occupancy_first_start(const Workspace *workspace, Occupancy *occupancy, const Stay *stays,
                              int32_t stay_count, int64_t length_us, int64_t rate, int64_t since,
                              int64_t duration);

#endif
