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
 * off.
 */
#ifndef REEL_SHARING_MERGING_H
#define REEL_SHARING_MERGING_H

#include <stdbool.h>

#include "bgworker/sharing/merge_terms.h"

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
