#include <stdlib.h>
#include <string.h>

#include "storage/arithmetic.h"
#include "storage/jukebox/medium_schedule.h"

typedef int Comparison(const void *left, const void *right);

static const Piece *piece_of(const void *element)
{
    return *(Piece *const *)element;
}

static int compare_positions(const void *left, const void *right)
{
    const Transfer *a = &piece_of(left)->transfer;
    const Transfer *b = &piece_of(right)->transfer;
    int order = COMPARE(a->start_byte + a->offset, b->start_byte + b->offset);

    return order != 0 ? order : COMPARE(a->data, b->data);
}

static int compare_files(const void *left, const void *right)
{
    int order = COMPARE(piece_of(left)->file_limit_us, piece_of(right)->file_limit_us);

    return order != 0 ? order : compare_positions(left, right);
}

static int compare_limits(const void *left, const void *right)
{
    int order = COMPARE(piece_of(left)->limit_us, piece_of(right)->limit_us);

    return order != 0 ? order : compare_positions(left, right);
}

static void set_file_limits(const Reads *reads)
{
    for (int32_t first = 0, next = 0; first < reads->count; first = next)
    {
        int64_t data = reads->pieces[first]->transfer.data;
        int64_t limit_us = NEVER;

        for (; next < reads->count && reads->pieces[next]->transfer.data == data; next++)
            limit_us = min64(limit_us, reads->pieces[next]->limit_us);
        for (int32_t i = first; i < next; i++)
            reads->pieces[i]->file_limit_us = limit_us;
    }
}

static bool is_in_order(Piece **pieces, int32_t count, Comparison *compare)
{
    for (int32_t i = 1; i < count; i++)
        if (compare(&pieces[i - 1], &pieces[i]) > 0)
            return false;
    return true;
}

/* Most media hold one wanted file, and then the three orders are one. */
static void add_order(Reads *reads, Comparison *compare)
{
    Piece **order = &reads->orders[reads->order_count * reads->count];

    if (reads->order_count > 0 && is_in_order(order - reads->count, reads->count, compare))
        return;
    memcpy(order, reads->pieces, reads->count * sizeof(Piece *));
    if (!is_in_order(order, reads->count, compare))
        qsort(order, reads->count, sizeof(Piece *), compare);
    reads->order_count++;
}

void reads_arrange(Reads *reads)
{
    set_file_limits(reads);
    reads->order_count = 0;
    add_order(reads, compare_positions);
    add_order(reads, compare_files);
    add_order(reads, compare_limits);
}

static MediumSchedule time_order(Piece **order, int32_t count, const JukeboxModel *model,
                                 int32_t drive, int64_t head)
{
    MediumSchedule schedule = {.order = order, .latest_us = NEVER};

    for (int32_t i = 0; i < count; i++)
    {
        const Transfer *transfer = &order[i]->transfer;

        schedule.busy_us += model_transfer_us(model, drive, order[i]->kind, head, transfer);
        schedule.latest_us = min64(schedule.latest_us, order[i]->limit_us - schedule.busy_us);
        head = transfer->start_byte + transfer->offset + transfer->size;
    }
    schedule.eject_us = model_eject_us(model, drive, head);
    return schedule;
}

static bool is_better(const MediumSchedule *a, const MediumSchedule *b, int64_t soonest_us)
{
    if (a->latest_us < soonest_us || b->latest_us < soonest_us)
        return a->latest_us > b->latest_us;
    return a->latest_us - a->busy_us > b->latest_us - b->busy_us;
}

MediumSchedule reads_schedule(const Reads *reads, const JukeboxModel *model, int32_t drive,
                              int64_t head, int64_t soonest_us)
{
    MediumSchedule best = time_order(reads->orders, reads->count, model, drive, head);

    for (int32_t i = 1; i < reads->order_count; i++)
    {
        MediumSchedule other =
            time_order(&reads->orders[i * reads->count], reads->count, model, drive, head);

        if (is_better(&other, &best, soonest_us))
            best = other;
    }
    return best;
}
