/*
 * The slots in shared memory through which other processes read and write volumes. Those of
 * backends come first, and then those of the jukebox worker.
 *
 *     free -> filling -> submitted -> running -> done -> free
 *
 * One that is given back while it is running is abandoned to the streamer, and is ahead in the
 * disk's queue of any later write to the same place.
 */
#ifndef REEL_SLOTS_H
#define REEL_SLOTS_H

#include "storage/disk/job.h"
#include "storage/disk/volume.h"

#define BACKEND_SLOT_COUNT 8
#define BACKEND_SLOT_BYTES (INT64_C(2) * 1024 * 1024)
#define WORKER_SLOT_BYTES (INT64_C(1024) * 1024)

typedef enum SlotState
{
    SLOT_FREE,
    SLOT_FILLING,
    SLOT_SUBMITTED,
    SLOT_RUNNING,
    SLOT_ABANDONED,
    SLOT_DONE,
} SlotState;

/* The writes that a jukebox may make to one disk in a round. */
typedef struct Allowance
{
    int32 jukebox;
    int32 writes;
} Allowance;

typedef struct Slot
{
    SlotState state;
    VolumeSpec volume;
    JobKind kind;
    int64 start;
    int64 size;
    int error;
    char *bytes;
    Allowance allowance; /* no writes, unless it is booked */
    uint64 sequence;     /* of a booked write */
    struct Disk *disk;   /* the streamer's, while it runs */
} Slot;

Size slots_memory_size(void);
void slots_attach_memory(void);

int worker_slot_count(void);
int slot_count(void);
Slot *slot_at(int number);

/* False if it is in another state than `from`. */
bool slot_change_state(Slot *slot, SlotState from, SlotState to);

/* Sleeps until a slot is given or handed back. ConditionVariableCancelSleep ends the waiting. */
void slots_await_change(void);

void slot_give_back(Slot *slot);

/* For the streamer: begins its turn with a submitted slot that is booked, or is not; and ends it.
 */
bool slot_take_over(Slot *slot, bool booked);
void slot_hand_back(Slot *slot, SlotState state);

#endif
