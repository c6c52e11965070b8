#include "postgres.h"

#include "bgworker/streamer/held_unit.h"
#include "bgworker/streamer/stream.h"

HeldUnit *held_unit_new(Pool *pool, Step step, int64 due_us, void (*arrived)(HeldUnit *))
{
    PoolBuffer *buffer = pool_promise(pool, step_memory(step));
    HeldUnit *held;

    if (buffer == NULL)
        return NULL;
    held = palloc(sizeof(HeldUnit));
    *held = (HeldUnit){.source = source_hold(step.part->source),
                       .unit = step.unit,
                       .skipped = step.skipped,
                       .offset = step.offset,
                       .size = step.size,
                       .spliced = step.part->spliced,
                       .splice = step.part->splice,
                       .buffer = buffer,
                       .due_us = due_us,
                       .pieces_unread = step.part->map->geometry.cluster_size,
                       .arrived = arrived};
    held->splice.near_us = step.unit * ROUND_US * step.part->map->geometry.stride;
    return held;
}

void held_unit_free(HeldUnit *held)
{
    pool_return(held->buffer);
    source_release(held->source);
    pfree(held);
}

static void copy_unit(HeldUnit *copy, const HeldUnit *original)
{
    copy->error = original->error;
    if (copy->error == 0)
        buffer_copy(copy->buffer, original->buffer, original->size);
    copy->pieces_unread = 0;
    copy->arrived(copy);
}

static void finish_piece(HeldUnit *held, int error)
{
    if (error != 0)
        held->error = error;
    if (--held->pieces_unread > 0)
        return;

    while (held->first_copy != NULL)
    {
        HeldUnit *copy = held->first_copy;

        held->first_copy = copy->next_copy;
        copy_unit(copy, held);
    }
    held->arrived(held);
}

static void on_piece_read(DiskJob *job)
{
    finish_piece(job->context, job->error);
    pfree(job);
}

static void read_piece(HeldUnit *held, const Piece *piece, int64 slot, bool booked)
{
    Disk *disk = held->source->disks[piece->strip];
    DiskJob *job = palloc(sizeof(DiskJob) + job_parts_for(piece->size) * sizeof(struct iovec));

    *job = (DiskJob){.kind = JOB_READ,
                     .start = piece->start,
                     .size = piece->size,
                     .needed_us = held->due_us - DUE_WITHIN_US,
                     .slot = slot,
                     .buffer = held->buffer,
                     .buffer_offset = piece->unit_offset,
                     .done = on_piece_read,
                     .context = held};
    if (booked)
        disk_add_to_sweep(disk, job);
    else
        disk_use_slack(disk, job);
}

void held_unit_read(HeldUnit *held, int64 slot, bool booked)
{
    const Placement *placement = held->source->placement;
    int piece_count = held->pieces_unread;

    if (placement->bytes != NULL)
    {
        buffer_occupy(held->buffer, 0, placement->index.size);
        buffer_write(held->buffer, 0, placement->bytes, placement->index.size);
        finish_piece(held, 0);
        return;
    }
    for (int i = 0; i < piece_count; i++)
    {
        Piece piece;

        if (unit_map_piece(&placement->map, held->unit, i, &piece))
            read_piece(held, &piece, slot, booked);
        else
            finish_piece(held, ENXIO);
    }
}

void held_unit_copy(HeldUnit *copy, HeldUnit *original)
{
    if (original->pieces_unread == 0)
        copy_unit(copy, original);
    else
    {
        copy->next_copy = original->first_copy;
        original->first_copy = copy;
    }
}

static bool is_intact(const HeldUnit *held)
{
    const Placement *placement = held->source->placement;
    const Unit *unit = &placement->map.units[held->unit];

    return placement->bytes != NULL || buffer_checksum(held->buffer, unit->size) == unit->checksum;
}

static void splice_record(const void *splice, uint8_t *packet)
{
    splice_packet(splice, packet);
}

const char *held_unit_prepare(HeldUnit *held)
{
    if (held->error != 0)
        return volume_strerror(held->error);
    if (!is_intact(held))
        return WRONG_CHECKSUM;
    if (held->spliced)
        buffer_edit(held->buffer, held->skipped, held->size, TS_PACKET_BYTES, splice_record,
                    &held->splice);
    return NULL;
}
