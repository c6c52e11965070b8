#include "postgres.h"

#include "storage/condition_variable.h"
#include "storage/ipc.h"

#include "bgworker/shared.h"
#include "bgworker/transfer.h"

static Slot *take_slot(void)
{
    for (;;)
    {
        for (int i = 0; i < BACKEND_SLOT_COUNT; i++)
            if (slot_change_state(slot_at(i), SLOT_FREE, SLOT_FILLING))
                return slot_at(i);
        slots_await_change();
    }
}

static void give_slot_back(int code, Datum slot)
{
    slot_give_back((Slot *)DatumGetPointer(slot));
}

static void submit_and_wait(Slot *slot)
{
    (void)slot_change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
    wake_streamer();
    while (!slot_change_state(slot, SLOT_DONE, SLOT_FILLING))
        slots_await_change();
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

    return Min(round_up_to_block(bytes_a_round / 16 + 1), BACKEND_SLOT_BYTES);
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
    for (int i = BACKEND_SLOT_COUNT; i < slot_count(); i++)
        slot_give_back(slot_at(i));
}

/* The lowest comes first, so that memory which is never needed is never touched. */
static Slot *take_worker_slot(const VolumeSpec *volume, JobKind kind, int64 start,
                              Allowance allowance)
{
    static uint64 taken_count;

    if (taken_count++ == 0)
        on_shmem_exit(give_worker_slots_back, 0);
    for (int i = BACKEND_SLOT_COUNT; i < slot_count(); i++)
    {
        Slot *slot = slot_at(i);

        if (!slot_change_state(slot, SLOT_FREE, SLOT_FILLING))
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
    (void)slot_change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
    wake_streamer();
    return slot;
}

Slot *slot_begin_write(const VolumeSpec *volume, int64 start, Allowance allowance)
{
    return take_worker_slot(volume, JOB_WRITE, start, allowance);
}

bool slot_append(Slot *slot, const char *bytes, int64 size)
{
    if (slot->size > 0 && !slot_change_state(slot, SLOT_SUBMITTED, SLOT_FILLING))
        return false;
    memcpy(slot->bytes + slot->size, bytes, size);
    slot->size += size;
    return slot_change_state(slot, SLOT_FILLING, SLOT_SUBMITTED);
}

bool slot_is_done(Slot *slot, int *error)
{
    bool is_done = slot_change_state(slot, SLOT_DONE, SLOT_DONE);

    *error = is_done ? slot->error : 0;
    return is_done;
}

const char *slot_bytes(const Slot *slot)
{
    return slot->bytes;
}
