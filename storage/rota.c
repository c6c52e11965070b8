#include "storage/rota.h"

/* What a block has to offer at a time. */
typedef struct Offering
{
    Choice choice;    /* with no turn if it has nothing */
    int64_t until_us; /* when it next may have */
    bool is_missing;  /* the wait is for a rendition, not for a keyframe */
} Offering;

static int64_t earlier(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static int64_t shown_after_start(Cut cut, int32_t keyframe)
{
    return cut_length_us((Cut){cut.index, cut.first_keyframe, keyframe});
}

/* The first of a cut's splice points that is shown at a time or later; past them all if none is. */
static int32_t first_point_from(Cut cut, int64_t time_us)
{
    int32_t low = cut.first_keyframe;
    int32_t high = cut.end_keyframe + 1;

    while (low < high)
    {
        int32_t middle = low + (high - low) / 2;

        if (shown_after_start(cut, middle) < time_us)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* As much of a cut as ends within a time. It may be empty. */
static Cut shortened(Cut cut, int64_t length_us)
{
    cut.end_keyframe = first_point_from(cut, length_us + 1) - 1;
    return cut;
}

static const Turn *turn_at(const Block *block, int64_t position_us)
{
    int32_t low = 0;
    int32_t high = block->turn_count - 1;

    while (low < high)
    {
        int32_t middle = high - (high - low) / 2;

        if (block->turns[middle].after_us <= position_us)
            low = middle;
        else
            high = middle - 1;
    }
    return &block->turns[low];
}

/* When a run of turns without renditions ends, if its first began at a time. */
static int64_t end_of_missing(const Block *block, const Turn *first, int64_t time_us)
{
    for (int32_t i = 0; i < block->turn_count; i++)
    {
        const Turn *turn = &block->turns[(first - block->turns + i) % block->turn_count];

        if (turn->cut.index != NULL)
            return earlier(time_us, block->end_us);
        time_us += turn->length_us;
    }
    return block->end_us;
}

/* As much of a cut as its block has room for. It has no turn if that is nothing. */
static Choice fitted(const Block *block, Choice choice)
{
    int64_t room_us = block->end_us - choice.time_us;
    int64_t overrun_us = cut_length_us(choice.cut) - room_us;

    if (overrun_us <= 0)
        choice.late_after_us = choice.late_us;
    else if (!block->looped && overrun_us <= ROTA_TOLERANCE_US)
        choice.late_after_us = overrun_us;
    else
        choice.cut = shortened(choice.cut, room_us);
    return choice.cut.end_keyframe > choice.cut.first_keyframe ? choice : (Choice){0};
}

static Offering offering_of(const Block *block, int64_t time_us, int64_t late_us)
{
    const Turn *last = &block->turns[block->turn_count - 1];
    int64_t loop_us = last->after_us + last->length_us;
    int64_t position_us = (time_us - block->start_us) % loop_us;
    const Turn *turn = turn_at(block, position_us);
    int64_t began_us = time_us - (position_us - turn->after_us);
    Offering offering = {.until_us = earlier(began_us + turn->length_us, block->end_us)};
    Cut cut = turn->cut;
    int64_t entry_us;

    if (!block->looped && time_us - block->start_us >= loop_us)
        return (Offering){.until_us = block->end_us};
    if (cut.index == NULL)
        return (Offering){.until_us = end_of_missing(block, turn, began_us), .is_missing = true};

    cut.first_keyframe = first_point_from(cut, time_us - began_us);
    entry_us = began_us + shown_after_start(turn->cut, cut.first_keyframe);
    if (entry_us > time_us)
        return (Offering){.until_us = earlier(entry_us, block->end_us)};
    offering.choice =
        fitted(block, (Choice){turn, block->item, cut, time_us + late_us, late_us, 0});
    return offering;
}

/* The number of items that start at a time or before it. */
static int32_t items_begun(const Rota *rota, int64_t time_us)
{
    int32_t low = 0;
    int32_t high = rota->item_count;

    while (low < high)
    {
        int32_t middle = low + (high - low) / 2;

        if (rota->items[middle].start_us <= time_us)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static Offering best_offering(const Rota *rota, int64_t time_us, int64_t late_us)
{
    int32_t begun = items_begun(rota, time_us);
    const Block *item = begun > 0 ? &rota->items[begun - 1] : NULL;
    Block filler = rota->filler;

    filler.looped = true;
    filler.start_us = begun > 0 ? item->end_us : 0;
    filler.end_us = begun < rota->item_count ? rota->items[begun].start_us : INT64_MAX;

    if (begun > 0 && time_us < item->end_us)
    {
        Offering offering = {.until_us = earlier(rota->avoid_items_until_us, item->end_us),
                             .is_missing = true};

        if (time_us >= rota->avoid_items_until_us)
            offering = offering_of(item, time_us, late_us);
        if (!offering.is_missing)
            return offering;
        filler.start_us = item->start_us;
        filler.end_us = offering.until_us;
    }

    if (filler.turn_count == 0)
        return (Offering){.until_us = filler.end_us};
    if (time_us < rota->avoid_filler_until_us)
        return (Offering){.until_us = earlier(rota->avoid_filler_until_us, filler.end_us)};
    return offering_of(&filler, time_us, late_us);
}

Choice rota_choose(const Rota *rota, int64_t time_us, int64_t late_us)
{
    Cut blank = {rota->blank, 0, rota->blank->keyframe_count};
    int64_t idle_us = 0;
    Offering offering = best_offering(rota, time_us - late_us, late_us);

    if (offering.choice.turn == NULL && late_us > 0)
        offering = best_offering(rota, time_us, 0);

    /* One blank covers all the waits in a row, or each would leave its own part of a frame. */
    while (offering.choice.turn == NULL && idle_us < cut_length_us(blank))
    {
        idle_us = offering.until_us - time_us;
        if (idle_us < cut_length_us(blank))
            offering = best_offering(rota, offering.until_us, 0);
    }
    blank = shortened(blank, earlier(idle_us, cut_length_us(blank)));
    return blank.end_keyframe > 0 ? (Choice){.cut = blank, .time_us = time_us} : offering.choice;
}
