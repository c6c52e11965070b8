#include "postgres.h"

#include "bgworker/streamer/channel_plan.h"

static Turn turn_of(const BookedPart *part)
{
    Source *source = sources_find(part->placement);
    Turn turn = {.length_us = Max(part->length_us, 1), .clip = part->clip};

    if (source == NULL ||
        !placement_has_cut(source->placement, part->first_keyframe, part->end_keyframe))
        return turn;
    turn.source = source_hold(source);
    turn.cut = (Cut){&source->placement->index, part->first_keyframe, part->end_keyframe};
    turn.length_us = cut_length_us(turn.cut);
    return turn;
}

static Block *block_of(ChannelPlan *plan, const BookedPart *part)
{
    Rota *rota = &plan->rota;

    if (part->item == 0)
        return &rota->filler;
    if (rota->item_count == 0 || plan->items[rota->item_count - 1].item != part->item)
        plan->items[rota->item_count++] =
            (Block){part->item, part->item_start_us, part->item_end_us, part->looped, NULL, 0};
    return &plan->items[rota->item_count - 1];
}

ChannelPlan *channel_plan_create(const Booking *booking)
{
    const char *index = (const char *)(booked_parts(booking) + booking->part_count);
    Placement *blank = placement_in_memory(index, booking->blank_index_size,
                                           index + booking->blank_index_size, booking->blank_size);
    ChannelPlan *plan;

    if (blank == NULL)
        return NULL;
    plan = palloc0(sizeof(ChannelPlan));
    plan->blank = source_create(blank);
    plan->turns = palloc(booking->part_count * sizeof(Turn));
    plan->items = palloc(booking->part_count * sizeof(Block));
    plan->rota = (Rota){.items = plan->items, .blank = &blank->index};

    for (; plan->turn_count < booking->part_count; plan->turn_count++)
    {
        const BookedPart *part = &booked_parts(booking)[plan->turn_count];
        Block *block = block_of(plan, part);
        Turn *turn = &plan->turns[plan->turn_count];

        *turn = turn_of(part);
        if (block->turn_count++ == 0)
            block->turns = turn;
        else
            turn->after_us = turn[-1].after_us + turn[-1].length_us;
    }
    return plan;
}

void channel_plan_free(ChannelPlan *plan)
{
    for (int32 i = 0; i < plan->turn_count; i++)
        if (plan->turns[i].source != NULL)
            source_release(plan->turns[i].source);
    source_release(plan->blank);
    pfree(plan->turns);
    pfree(plan->items);
    pfree(plan);
}
