#include "postgres.h"

#include "nodes/pg_list.h"

#include "bgworker/slots.h"
#include "bgworker/streamer/disks.h"
#include "bgworker/streamer/transfer_jobs.h"

void transfers_recover(void)
{
    for (int i = 0; i < slot_count(); i++)
        slot_hand_back(slot_at(i), SLOT_SUBMITTED);
}

static void finish_transfer(DiskJob *job)
{
    Slot *slot = job->context;

    slot->error = job->error;
    disk_release(slot->disk);
    slot_hand_back(slot, SLOT_DONE);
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

void transfers_serve(void)
{
    for (int i = 0; i < slot_count(); i++)
        if (slot_take_over(slot_at(i), false))
        {
            DiskJob *job = job_for(slot_at(i));

            disk_use_slack(slot_at(i)->disk, job);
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

    for (int i = BACKEND_SLOT_COUNT; i < slot_count(); i++)
        if (slot_take_over(slot_at(i), true))
            writes = lappend(writes, slot_at(i));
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
            slot_hand_back(slot, SLOT_SUBMITTED);
    }
    list_free(writes);
}
