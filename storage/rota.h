/*
 * A channel's rota: what is to be on at any time. It is a function of the time alone, so a channel
 * cannot drift, and one that is restarted goes on from where the clock says.
 *
 * Items are played at their times, and filler between them. Cuts begin and end only at keyframes,
 * so what is left over on either side is filled with a blank that can be cut at any frame.
 */
#ifndef REEL_ROTA_H
#define REEL_ROTA_H

#include "storage/media/splice.h"

/* A part may overrun the end of its item by this much, rather than lose a group of pictures. */
#define ROTA_TOLERANCE_US 100000

/* One part of a playlist. */
typedef struct Turn
{
    Cut cut;          /* with no index if its rendition is yet to be made */
    int64_t after_us; /* the lengths of the turns before it */
    int64_t length_us;
    void *source; /* the caller's, as is the next */
    int64_t clip;
} Turn;

/* A playlist that is played from a time, and again and again if it is looped, until another. */
typedef struct Block
{
    int64_t item; /* the caller's; zero for the filler */
    int64_t start_us;
    int64_t end_us;
    bool looped;
    const Turn *turns;
    int32_t turn_count;
} Block;

typedef struct Rota
{
    const Block *items; /* in order of time; none overlap */
    int32_t item_count;
    Block filler; /* it begins anew after each item, whatever its own times say */
    const MediaIndex *blank;

    /* Until these times, what has proved unreadable is passed over. */
    int64_t avoid_items_until_us;
    int64_t avoid_filler_until_us;
} Rota;

typedef struct Choice
{
    const Turn *turn; /* NULL for the blank */
    int64_t item;
    Cut cut;
    int64_t time_us;       /* the time asked about, or less than a frame later */
    int64_t late_us;       /* how far behind the rota it is played */
    int64_t late_after_us; /* and what follows it will be */
} Choice;

/*
 * What to play from a time on. After an item that overran, what follows is played that much late
 * rather than from its second keyframe, until a blank takes the time up. So pass the last choice's
 * `late_after_us` at its end, its `late_us` at a keyframe within it, and otherwise zero.
 */
Choice rota_choose(const Rota *rota, int64_t time_us, int64_t late_us);

#endif
