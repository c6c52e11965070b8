#include "postgres.h"

#include "nodes/pg_list.h"
#include "storage/condition_variable.h"
#include "storage/ipc.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/memutils.h"
#include "utils/wait_event.h"

#include "bgworker/streamer/disks.h"
#include "bgworker/settings.h"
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

struct Slot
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
    Disk *disk;          /* the streamer's, while it runs */
};

typedef struct Transfers
{
    slock_t mutex; /* guards the states; the rest of a slot belongs to whoever's turn it is */
    ConditionVariable changed;
    Slot slots[FLEXIBLE_ARRAY_MEMBER]; /* those of backends, then those of the worker */
} Transfers;

static Transfers *transfers;

int worker_slot_count(void)
{
    return (int)(settings.staging_buffer_kb * INT64_C(1024) / WORKER_SLOT_BYTES);
}

static int slot_count(void)
{
    return SLOT_COUNT + worker_slot_count();
}

Size transfer_memory_size(void)
{
    return sizeof(Transfers) + slot_count() * sizeof(Slot) + BLOCK_BYTES + SLOT_COUNT * SLOT_BYTES +
           worker_slot_count() * WORKER_SLOT_BYTES;
}

void transfer_attach_memory(void)
{
    bool found;
    char *buffers;

    transfers = ShmemInitStruct("pg_reel transfers", transfer_memory_size(), &found);
    if (found)
        return;
    buffers = (char *)TYPEALIGN(BLOCK_BYTES, &transfers->slots[slot_count()]);
    SpinLockInit(&transfers->mutex);
    ConditionVariableInit(&transfers->changed);
    for (int i = 0; i < slot_count(); i++)
    {
        transfers->slots[i] = (Slot){.state = SLOT_FREE, .bytes = buffers};
        buffers += i < SLOT_COUNT ? SLOT_BYTES : WORKER_SLOT_BYTES;
    }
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

void slot_give_back(Slot *slot)
{
    SpinLockAcquire(&transfers->mutex);
    if (slot->state != SLOT_ABANDONED)
        slot->state = slot->state == SLOT_RUNNING ? SLOT_ABANDONED : SLOT_FREE;
    SpinLockRelease(&transfers->mutex);
    ConditionVariableBroadcast(&transfers->changed);
}

static void give_slot_back(int code, Datum slot)
{
    slot_give_back((Slot *)DatumGetPointer(slot));
}

static void submit_and_wait(Slot *slot)
{
    (void)change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
    wake_streamer();
    while (!change_state(slot, SLOT_DONE, SLOT_FILLING))
        ConditionVariableSleep(&transfers->changed, PG_WAIT_EXTENSION);
    ConditionVariableCancelSleep();
}

void transfer_require(const VolumeSpec *volume, const char *verb, int error)
{
    if (error != 0)
        ereport(ERROR, errcode(ERRCODE_IO_ERROR),
                errmsg("could not %s the volume in \"%s\"", verb, volume->folder),
                errdetail("%s.", volume_strerror(error)),
                errhint("Check that the disk is mounted and in working order."));
}

/* Exactly one of `from` and `to` is given, unless the size is zero. */
static int transfer_once(const VolumeSpec *volume, JobKind kind, int64 start, int64 size,
                         const char *from, char *to)
{
    Slot *slot = take_slot();
    int error;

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
    error = slot->error;
    slot_give_back(slot);
    return error;
}

/* Short transfers fit into the slack of a busy disk. */
static int64 longest_transfer(const VolumeSpec *volume)
{
    int64 bytes_a_round = volume->model.transfer_rate / 8 / (1000000 / ROUND_US);

    return Min(round_up_to_block(bytes_a_round / 16 + 1), SLOT_BYTES);
}

int transfer_try_read(const VolumeSpec *volume, int64 start, char *bytes, int64 size)
{
    int64 step = longest_transfer(volume);
    int error = 0;

    for (int64 done = 0; done < size && error == 0; done += step)
        error = transfer_once(volume, JOB_READ, start + done, Min(step, size - done), NULL,
                              bytes + done);
    return error;
}

void transfer_read(const VolumeSpec *volume, int64 start, char *bytes, int64 size)
{
    transfer_require(volume, "read", transfer_try_read(volume, start, bytes, size));
}

void transfer_write(const VolumeSpec *volume, int64 start, const char *bytes, int64 size)
{
    int64 step = longest_transfer(volume);

    for (int64 done = 0; done < size; done += step)
        transfer_require(volume, "write",
                         transfer_once(volume, JOB_WRITE, start + done, Min(step, size - done),
                                       bytes + done, NULL));
}

void transfer_sync(const VolumeSpec *volume)
{
    transfer_require(volume, "sync", transfer_once(volume, JOB_SYNC, 0, 0, NULL, NULL));
}

int transfer_check_label(const VolumeSpec *volume)
{
    return transfer_once(volume, JOB_CHECK_LABEL, 0, 0, NULL, NULL);
}

/* The jukebox worker */

static void give_worker_slots_back(int code, Datum argument)
{
    for (int i = SLOT_COUNT; i < slot_count(); i++)
        slot_give_back(&transfers->slots[i]);
}

/* The lowest comes first, so that memory which is never needed is never touched. */
static Slot *take_worker_slot(const VolumeSpec *volume, JobKind kind, int64 start,
                              Allowance allowance)
{
    static uint64 taken_count;

    if (taken_count++ == 0)
        on_shmem_exit(give_worker_slots_back, 0);
    for (int i = SLOT_COUNT; i < slot_count(); i++)
    {
        Slot *slot = &transfers->slots[i];

        if (!change_state(slot, SLOT_FREE, SLOT_FILLING))
            continue;
        slot->volume = *volume;
        slot->kind = kind;
        slot->start = start;
        slot->size = 0;
        slot->allowance = allowance;
        slot->sequence = taken_count;
        return slot;
    }
    return NULL;
}

Slot *slot_begin_read(const VolumeSpec *volume, int64 start, int64 *size)
{
    Slot *slot = take_worker_slot(volume, JOB_READ, start, (Allowance){0});

    if (slot == NULL)
        return NULL;
    *size = Min(*size, Min(longest_transfer(volume), WORKER_SLOT_BYTES));
    slot->size = *size;
    (void)change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
    wake_streamer();
    return slot;
}

Slot *slot_begin_write(const VolumeSpec *volume, int64 start, Allowance allowance)
{
    return take_worker_slot(volume, JOB_WRITE, start, allowance);
}

bool slot_append(Slot *slot, const char *bytes, int64 size)
{
    if (slot->size > 0 && !change_state(slot, SLOT_SUBMITTED, SLOT_FILLING))
        return false;
    memcpy(slot->bytes + slot->size, bytes, size);
    slot->size += size;
    return change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
}

bool slot_is_done(Slot *slot, int *error)
{
    bool is_done = change_state(slot, SLOT_DONE, SLOT_DONE);

    *error = is_done ? slot->error : 0;
    return is_done;
}

const char *slot_bytes(const Slot *slot)
{
    return slot->bytes;
}

/* The streamer */

/* Ends its turn with a slot. */
static void hand_back(Slot *slot, SlotState state)
{
    if (!change_state(slot, SLOT_RUNNING, state))
        (void)change_state(slot, SLOT_ABANDONED, SLOT_FREE);
    ConditionVariableBroadcast(&transfers->changed);
}

void transfers_recover(void)
{
    for (int i = 0; i < slot_count(); i++)
        hand_back(&transfers->slots[i], SLOT_SUBMITTED);
}

static void finish_transfer(DiskJob *job)
{
    Slot *slot = job->context;

    slot->error = job->error;
    disk_release(slot->disk);
    hand_back(slot, SLOT_DONE);
    pfree(job);
}

static DiskJob *job_for(Slot *slot)
{
    DiskJob *job = palloc(sizeof(DiskJob) + sizeof(struct iovec));

    *job = (DiskJob){.kind = slot->kind,
                     .start = slot->start,
                     .size = slot->size,
                     .done = finish_transfer,
                     .context = slot,
                     .part_count = 1};
    job->parts[0] = (struct iovec){slot->bytes, slot->size};
    slot->disk = disk_acquire(&slot->volume);
    return job;
}

/* The first look takes no lock. Whoever submits a job for slack wakes the streamer afterwards. */
static bool take_over(Slot *slot, bool booked)
{
    bool is_taken;

    if (slot->state != SLOT_SUBMITTED)
        return false;
    SpinLockAcquire(&transfers->mutex);
    is_taken = slot->state == SLOT_SUBMITTED && (slot->allowance.writes > 0) == booked;
    if (is_taken)
        slot->state = SLOT_RUNNING;
    SpinLockRelease(&transfers->mutex);
    return is_taken;
}

void transfers_serve(void)
{
    for (int i = 0; i < slot_count(); i++)
        if (take_over(&transfers->slots[i], false))
        {
            DiskJob *job = job_for(&transfers->slots[i]);

            disk_use_slack(transfers->slots[i].disk, job);
        }
}

static int compare_writes(const ListCell *left, const ListCell *right)
{
    const Slot *a = lfirst(left);
    const Slot *b = lfirst(right);

    if (a->volume.id != b->volume.id)
        return a->volume.id < b->volume.id ? -1 : 1;
    if (a->allowance.jukebox != b->allowance.jukebox)
        return a->allowance.jukebox < b->allowance.jukebox ? -1 : 1;
    return a->sequence < b->sequence ? -1 : 1;
}

void transfers_book_writes(void)
{
    List *writes = NIL;
    int32 volume = 0;
    Allowance left = {0};
    ListCell *cell;

    for (int i = SLOT_COUNT; i < slot_count(); i++)
        if (take_over(&transfers->slots[i], true))
            writes = lappend(writes, &transfers->slots[i]);
    list_sort(writes, compare_writes);

    foreach (cell, writes)
    {
        Slot *slot = lfirst(cell);

        if (slot->volume.id != volume || slot->allowance.jukebox != left.jukebox)
            left = slot->allowance;
        volume = slot->volume.id;
        if (left.writes-- > 0)
        {
            DiskJob *job = job_for(slot);

            disk_add_to_sweep(slot->disk, job);
        }
        else
            hand_back(slot, SLOT_SUBMITTED);
    }
    list_free(writes);
}
