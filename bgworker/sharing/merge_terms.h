/*
 * The terms on which a clip's streams merge, and where two of them can meet. Positions are times in
 * the clip at normal speed.
 */
#ifndef REEL_SHARING_MERGE_TERMS_H
#define REEL_SHARING_MERGE_TERMS_H

#include "storage/media/speed.h"

typedef enum MergePolicy
{
    MERGE_NONE,
    MERGE_ODD_EVEN, /* arrivals pair up, once */
    MERGE_SIMPLE,   /* all who arrive within a slow leader's window chase it */
    MERGE_GREEDY,   /* as odd-even, and a merged stream pairs up again */
    MERGE_AUTO      /* follows the merge trees that are best for the streams there are now */
} MergePolicy;

#define MERGE_POLICY_COUNT (MERGE_AUTO + 1)

/* As SQL spells them, and then a NULL. */
extern const char *const merge_policy_names[MERGE_POLICY_COUNT + 1];

/* Keeps the sums of positions within 64 bits. It is over 100 days. */
#define MERGE_MAX_LENGTH_US INT64_C(10000000000000)

typedef struct MergeTerms
{
    MergePolicy policy;
    int64_t length_us;
    int64_t limit_us; /* at most length_us: all merging is over, and all speeds normal, by here */
    int64_t reach_us; /* streams this close have met, since buffers bridge the rest; may be zero */
} MergeTerms;

/* One stream from the disks, with however many viewers. */
typedef struct Runner
{
    int64_t id; /* the caller's */
    int64_t position_us;
    Speed speed;
} Runner;

/* The catch-up window: how far ahead of a position a stream can be, and be met within the limit. */
int64_t merge_window_us(const MergeTerms *terms, int64_t position_us);

/* Where the one ahead will be when they meet, if it goes slow and the other goes fast. */
int64_t merge_point_us(const MergeTerms *terms, int64_t ahead_us, int64_t behind_us);

#endif
