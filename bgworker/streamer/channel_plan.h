/* A channel's rota, made from its booking, and the sources that it holds. */
#ifndef REEL_CHANNEL_PLAN_H
#define REEL_CHANNEL_PLAN_H

#include "bgworker/link.h"
#include "bgworker/streamer/source.h"
#include "storage/rota.h"

typedef struct ChannelPlan
{
    Rota rota;
    Source *blank;
    Turn *turns;
    int32 turn_count;
    Block *items;
} ChannelPlan;

/* NULL if the blank is damaged. A part that is damaged is taken as one that is yet to be made. */
ChannelPlan *channel_plan_create(const Booking *booking);

void channel_plan_free(ChannelPlan *plan);

#endif
