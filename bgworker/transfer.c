#include "postgres.h"

#include "storage/condition_variable.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "bgworker/disks.h"
#include "bgworker/shared.h"
#include "bgworker/transfer.h"

#define SLOT_COUNT 8
#define SLOT_BYTES (INT64_C(2) * 1024 * 1024)

typedef enum SlotState
{
    SLOT_FREE,
    SLOT_FILLING,
    SLOT_SUBMITTED,
    SLOT_RUNNING,
    SLOT_ABANDONED,
    SLOT_DONE,
} SlotState;

typedef struct Slot
{
    SlotState state;
    VolumeSpec volume;
    JobKind kind;
    int64 start;
    int64 size;
    int error;
    char *bytes;
} Slot;

typedef struct Transfers
{
    slock_t mutex; /* guards the states; the rest of a slot belongs to whoever's turn it is */
    ConditionVariable changed;
    Slot slots[SLOT_COUNT];
} Transfers;

static Transfers *transfers;

/* In the streamer, the disk of each running slot. */
static Disk *slot_disks[SLOT_COUNT];

Size transfer_memory_size(void)
{
    return sizeof(Transfers) + BLOCK_BYTES + SLOT_COUNT * SLOT_BYTES;
}

void transfer_attach_memory(void)
{
    bool found;
    char *buffers;

    transfers = ShmemInitStruct("pg_reel transfers", transfer_memory_size(), &found);
    if (found)
        return;
    buffers = (char *)TYPEALIGN(BLOCK_BYTES, transfers + 1);
    SpinLockInit(&transfers->mutex);
    ConditionVariableInit(&transfers->changed);
    for (int i = 0; i < SLOT_COUNT; i++)
        transfers->slots[i] = (Slot){.state = SLOT_FREE, .bytes = buffers + i * SLOT_BYTES};
}

static bool change_state(Slot *slot, SlotState from, SlotState to)
{
    bool changed;

    SpinLockAcquire(&transfers->mutex);
    changed = slot->state == from;
    if (changed)
        slot->state = to;
    SpinLockRelease(&transfers->mutex);
    return changed;
}

static Slot *take_slot(void)
{
    for (;;)
    {
        for (int i = 0; i < SLOT_COUNT; i++)
            if (change_state(&transfers->slots[i], SLOT_FREE, SLOT_FILLING))
                return &transfers->slots[i];
        ConditionVariableSleep(&transfers->changed, PG_WAIT_EXTENSION);
    }
}

static void give_slot_back(int code, Datum argument)
{
    Slot *slot = (Slot *)DatumGetPointer(argument);

    SpinLockAcquire(&transfers->mutex);
    slot->state = slot->state == SLOT_RUNNING ? SLOT_ABANDONED : SLOT_FREE;
    SpinLockRelease(&transfers->mutex);
    ConditionVariableBroadcast(&transfers->changed);
}

static void submit_and_wait(Slot *slot)
{
    static const char *const verbs[] = {"read", "write", "sync"};

    (void)change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
    wake_streamer();
    while (!change_state(slot, SLOT_DONE, SLOT_FILLING))
        ConditionVariableSleep(&transfers->changed, PG_WAIT_EXTENSION);
    ConditionVariableCancelSleep();

    if (slot->error != 0)
        ereport(ERROR, errcode(ERRCODE_IO_ERROR),
                errmsg("could not %s the volume in \"%s\"", verbs[slot->kind], slot->volume.folder),
                errdetail("%s.", volume_strerror(slot->error)),
                errhint("Check that the disk is mounted and in working order."));
}

/* Exactly one of `from` and `to` is given, unless the size is zero. */
static void transfer_once(const VolumeSpec *volume, JobKind kind, int64 start, int64 size,
                          const char *from, char *to)
{
    Slot *slot = take_slot();

    PG_ENSURE_ERROR_CLEANUP(give_slot_back, PointerGetDatum(slot));
    {
        slot->volume = *volume;
        slot->kind = kind;
        slot->start = start;
        slot->size = size;
        if (from != NULL)
            memcpy(slot->bytes, from, size);
        submit_and_wait(slot);
        if (to != NULL)
            memcpy(to, slot->bytes, size);
    }
    PG_END_ENSURE_ERROR_CLEANUP(give_slot_back, PointerGetDatum(slot));
    give_slot_back(0, PointerGetDatum(slot));
}

/* Short transfers fit into the slack of a busy disk. */
static int64 longest_transfer(const VolumeSpec *volume)
{
    int64 bytes_a_round = volume->model.transfer_rate / 8 / (1000000 / ROUND_US);

    return Min(round_up_to_block(bytes_a_round / 16 + 1), SLOT_BYTES);
}

void transfer_read(const VolumeSpec *volume, int64 start, char *bytes, int64 size)
{
    int64 step = longest_transfer(volume);

    for (int64 done = 0; done < size; done += step)
        transfer_once(volume, JOB_READ, start + done, Min(step, size - done), NULL, bytes + done);
}

void transfer_write(const VolumeSpec *volume, int64 start, const char *bytes, int64 size)
{
    int64 step = longest_transfer(volume);

    for (int64 done = 0; done < size; done += step)
        transfer_once(volume, JOB_WRITE, start + done, Min(step, size - done), bytes + done, NULL);
}

void transfer_sync(const VolumeSpec *volume)
{
    transfer_once(volume, JOB_SYNC, 0, 0, NULL, NULL);
}

/* Ends the streamer's turn with a slot. */
static void hand_back(Slot *slot, SlotState state)
{
    if (!change_state(slot, SLOT_RUNNING, state))
        (void)change_state(slot, SLOT_ABANDONED, SLOT_FREE);
    ConditionVariableBroadcast(&transfers->changed);
}

void transfers_recover(void)
{
    for (int i = 0; i < SLOT_COUNT; i++)
        hand_back(&transfers->slots[i], SLOT_SUBMITTED);
}

static void finish_transfer(DiskJob *job)
{
    Slot *slot = job->context;

    slot->error = job->error;
    disk_release(slot_disks[slot - transfers->slots]);
    hand_back(slot, SLOT_DONE);
    pfree(job);
}

void transfers_serve(void)
{
    for (int i = 0; i < SLOT_COUNT; i++)
    {
        Slot *slot = &transfers->slots[i];
        DiskJob *job;

        if (!change_state(slot, SLOT_SUBMITTED, SLOT_RUNNING))
            continue;
        job = palloc(sizeof(DiskJob) + sizeof(struct iovec));
        *job = (DiskJob){.kind = slot->kind,
                         .start = slot->start,
                         .size = slot->size,
                         .done = finish_transfer,
                         .context = slot,
                         .part_count = 1};
        job->parts[0] = (struct iovec){slot->bytes, slot->size};
        slot_disks[i] = disk_acquire(&slot->volume);
        disk_use_slack(slot_disks[i], job);
    }
}
