/*
 * Merging, or adaptive piggybacking (Golubchik, Lui and Muntz, §4): the streams of one clip are
 * shown a little slower or faster until they meet, and from there on one read serves both.
 *
 * A merger holds the streams of one clip and says at what speed each should go. It has no clock.
 * Whoever drives it does this, at every round or whenever merger_quiet_us() has passed:
 *
 *     merger_advance(), or merger_restore() for each stream   where the streams are now
 *     merger_add(), merger_remove()                           who has come and gone
 *     while (merger_find_meeting())                           merger_merge() or merger_remove()
 *     merger_decide()                                         then obey each runner's speed
 *
 * Speeds are advice. A stream may take one up late, at its next keyframe, or not at all: every
 * decision starts from the positions as they are, and a chase that can no longer succeed is called
 * off. Positions are times in the clip at normal speed.
 */
#ifndef REEL_SHARING_MERGING_H
#define REEL_SHARING_MERGING_H

#include <stdbool.h>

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

/* The caller owns `runners`, sees that it has room, and only reads it. It begins empty. */
typedef struct Merger
{
    MergeTerms terms;
    Runner *runners; /* the furthest on comes first */
    int32_t count;
} Merger;

typedef struct Meeting
{
    int64_t ahead_id;
    int64_t behind_id;
} Meeting;

/* The catch-up window: how far ahead of a position a stream can be, and be met within the limit. */
int64_t merge_window_us(const MergeTerms *terms, int64_t position_us);

/* Where the one ahead will be when they meet, if it goes slow and the other goes fast. */
int64_t merge_point_us(const MergeTerms *terms, int64_t ahead_us, int64_t behind_us);

/* NULL if there is none. It is good until the merger next changes. */
const Runner *merger_find(const Merger *merger, int64_t id);

/* A stream starts, or goes on alone after a pause or a seek. */
void merger_add(Merger *merger, int64_t id, int64_t position_us);

/* For a driver that keeps no merger between rounds: puts a stream back with its last speed. */
void merger_restore(Merger *merger, Runner runner);

/*
 * A stream ends, pauses, seeks or could not be merged, and is to go at normal speed if it goes on.
 * It may be added again. Here and below, an unknown id is ignored.
 */
void merger_remove(Merger *merger, int64_t id);

/* Moves every stream on at its speed, by at most merger_quiet_us(). */
void merger_advance(Merger *merger, int64_t elapsed_us);

/* Two streams that are within reach of each other, if there are any. */
bool merger_find_meeting(const Merger *merger, Meeting *meeting);

/* The viewers of the one behind have gone over to the one ahead, which alone remains. */
void merger_merge(Merger *merger, Meeting meeting);

/* Sets every speed. */
void merger_decide(Merger *merger);

/*
 * After merger_decide(), the time until streams next meet, or one leaves a window or comes to the
 * clip's end. INT64_MAX if there are none.
 */
int64_t merger_quiet_us(const Merger *merger);

#endif
