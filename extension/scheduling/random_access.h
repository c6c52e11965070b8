/*
 * Random access by scheduling trees (Garofalakis, Özden and Silberschatz, §9.3).
 *
 * A slow stream that is read every round spends its disk time on latency. Here every stream reads
 * a block of the same size, as seldom as its rate allows. A disk carries one tree for each block
 * that it can read in a round, and streams in one tree never read in the same round.
 *
 * Nothing is kept between calls: the trees are grown afresh from the live streams.
 */
#ifndef REEL_RANDOM_ACCESS_H
#define REEL_RANDOM_ACCESS_H

#include "extension/scheduling/tree.h"
#include "storage/disk/model.h"

/* A stream that reads in every round congruent to `slot` modulo `period`. */
typedef struct PeriodicRead
{
    int64_t period;
    int64_t slot;
} PeriodicRead;

/* The blocks that a disk can read in a round. */
int64_t random_access_trees(const DiskModel *model, int64_t round_us, int64_t block_bytes);

/*
 * The first round from `earliest`, which is not negative, in which a new stream can begin to read
 * so that no round ever has more than `trees` reads; or NO_SLOT. It is under a period away.
 * Give the live streams in the order of their admission, or they may not fit the trees again.
 */
int64_t random_access_slot(const Workspace *workspace, const PeriodicRead *live, int32_t live_count,
                           int64_t trees, int64_t period, int64_t earliest);

#endif
