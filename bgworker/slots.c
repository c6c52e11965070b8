#include "postgres.h"

#include "storage/condition_variable.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/wait_event.h"

#include "bgworker/settings.h"
#include "bgworker/slots.h"

typedef struct SharedSlots
{
    slock_t mutex; /* guards the states; the rest of a slot belongs to whoever's turn it is */
    ConditionVariable changed;
    Slot slots[FLEXIBLE_ARRAY_MEMBER];
} SharedSlots;

static SharedSlots *shared;

int worker_slot_count(void)
{
    return (int)(settings.staging_buffer_kb * INT64_C(1024) / WORKER_SLOT_BYTES);
}

int slot_count(void)
{
    return BACKEND_SLOT_COUNT + worker_slot_count();
}

Slot *slot_at(int number)
{
    return &shared->slots[number];
}

Size slots_memory_size(void)
{
    return sizeof(SharedSlots) + slot_count() * sizeof(Slot) + BLOCK_BYTES +
           BACKEND_SLOT_COUNT * BACKEND_SLOT_BYTES + worker_slot_count() * WORKER_SLOT_BYTES;
}

void slots_attach_memory(void)
{
    bool found;
    char *buffers;

    shared = ShmemInitStruct("pg_reel transfers", slots_memory_size(), &found);
    if (found)
        return;
    buffers = (char *)TYPEALIGN(BLOCK_BYTES, &shared->slots[slot_count()]);
    SpinLockInit(&shared->mutex);
    ConditionVariableInit(&shared->changed);
    for (int i = 0; i < slot_count(); i++)
    {
        shared->slots[i] = (Slot){.state = SLOT_FREE, .bytes = buffers};
        buffers += i < BACKEND_SLOT_COUNT ? BACKEND_SLOT_BYTES : WORKER_SLOT_BYTES;
    }
}

bool slot_change_state(Slot *slot, SlotState from, SlotState to)
{
    bool changed;

    SpinLockAcquire(&shared->mutex);
    changed = slot->state == from;
    if (changed)
        slot->state = to;
    SpinLockRelease(&shared->mutex);
    return changed;
}

void slots_await_change(void)
{
    ConditionVariableSleep(&shared->changed, PG_WAIT_EXTENSION);
}

void slot_give_back(Slot *slot)
{
    SpinLockAcquire(&shared->mutex);
    if (slot->state != SLOT_ABANDONED)
        slot->state = slot->state == SLOT_RUNNING ? SLOT_ABANDONED : SLOT_FREE;
    SpinLockRelease(&shared->mutex);
    ConditionVariableBroadcast(&shared->changed);
}

/* The first look takes no lock. Whoever submits a job for slack wakes the streamer afterwards. */
bool slot_take_over(Slot *slot, bool booked)
{
    bool is_taken;

    if (slot->state != SLOT_SUBMITTED)
        return false;
    SpinLockAcquire(&shared->mutex);
    is_taken = slot->state == SLOT_SUBMITTED && (slot->allowance.writes > 0) == booked;
    if (is_taken)
        slot->state = SLOT_RUNNING;
    SpinLockRelease(&shared->mutex);
    return is_taken;
}

void slot_hand_back(Slot *slot, SlotState state)
{
    if (!slot_change_state(slot, SLOT_RUNNING, state))
        (void)slot_change_state(slot, SLOT_ABANDONED, SLOT_FREE);
    ConditionVariableBroadcast(&shared->changed);
}
