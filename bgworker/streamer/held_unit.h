/* A unit that a stream holds in the pool, and its way there from the disks or from another one. */
#ifndef REEL_HELD_UNIT_H
#define REEL_HELD_UNIT_H

#include "lib/ilist.h"

#include "bgworker/streamer/source.h"
#include "storage/disk/pool.h"

typedef struct HeldUnit HeldUnit;

struct HeldUnit
{
    Source *source;
    int32 unit;
    int64 skipped; /* bytes of the buffer before those that the stream has */
    int64 offset;  /* in the stream */
    int64 size;
    bool spliced;
    Splice splice;
    PoolBuffer *buffer;
    int64 due_us;

    int pieces_unread;
    int error;
    void (*arrived)(HeldUnit *); /* called once nothing is unread; it may free the unit */

    /* Units of other streams that wait to be copied from this one. */
    HeldUnit *first_copy;
    HeldUnit *next_copy;

    /* The rest is the stream's. */
    struct Stream *stream;
    dlist_node node;
    int64 step;
    bool ready;
    bool late;
    bool dropped; /* while a disk still had its buffer */
};

/* NULL if the pool has no room. */
HeldUnit *held_unit_new(Pool *pool, Step step, int64 due_us, void (*arrived)(HeldUnit *));

/* Nothing of it may be unread. */
void held_unit_free(HeldUnit *held);

/* In this round's sweep, or else in slack. Reads of one slot that touch are merged. */
void held_unit_read(HeldUnit *held, int64 slot, bool booked);

/* If a disk still has the original, the copy is made when it comes. */
void held_unit_copy(HeldUnit *copy, HeldUnit *original);

/* Verifies and splices a unit that has arrived. NULL, or what is wrong with it. */
const char *held_unit_prepare(HeldUnit *held);

#endif
