#include "postgres.h"

#include "bgworker/settings.h"
#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/head_start.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/streams.h"

/*
 * The origin lies in the past, so the viewer begins behind. A link that takes a round's bytes in
 * three quarters of a round needs this many rounds to make up for one.
 */
#define CATCH_UP_ROUNDS 3

static dlist_head reading = DLIST_STATIC_INIT(reading);
static int64 memory_taken;

static bool is_wanted(const Booking *booking)
{
    return booking->is_asap && !booking->shares && booking->reads_from == 0 &&
           !booking->was_playing && !booking->paused && booking->seek_count == 0 &&
           booking->first_round > loop.round &&
           booking->first_round <= loop.round + 1 + booking->cycle;
}

/* The fewest whole cycles that put the start in the past. */
static int64 lead_rounds(const Booking *booking)
{
    int64 cycle_us = booking->cycle * ROUND_US;

    return (booking->starts_us - wall_clock_us() + cycle_us - 1) / cycle_us * booking->cycle;
}

static void begin(HeadStart *start, const Script *script, const Booking *booking)
{
    int64 lead = lead_rounds(booking);
    int64 memory = 0, step_count = 0;

    while (step_count < script->step_count && script_step(script, step_count).round < lead)
        memory += step_memory(script_step(script, step_count++));
    if (lead <= 0 || memory_taken + memory > head_start_memory_bytes() ||
        !audiences_leave(lead * booking->peak_rate))
        return;

    memory_taken += memory;
    start->memory = memory;
    start->memory_until = booking->first_round + CATCH_UP_ROUNDS * lead;
    start->origin_us = booking->starts_us - lead * ROUND_US;
    start->stream = stream_open(script, booking, booking->starts_us);
    start->is_reading = true;
    dlist_push_tail(&reading, &start->node);
    while (start->stream != NULL && start->stream->next_step < step_count)
        if (!stream_read_next(start->stream, PG_INT64_MAX, false))
            head_start_end(start);
}

Stream *head_start_take(HeadStart *start, const Script *script, const Booking *booking)
{
    Stream *stream = start->stream;

    if (!is_wanted(booking))
        return NULL;
    if (!start->was_tried)
        begin(start, script, booking);
    start->was_tried = true;
    if (stream == NULL || start->is_reading || stream->failure[0] != '\0')
        return NULL;
    start->stream = NULL;
    return stream;
}

void head_start_end(HeadStart *start)
{
    if (start->is_reading)
        dlist_delete(&start->node);
    if (start->stream != NULL)
        stream_close(start->stream);
    memory_taken -= start->memory;
    *start = (HeadStart){.was_tried = true};
}

bool head_starts_collect(void)
{
    bool any = false;
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &reading)
    {
        HeadStart *start = dlist_container(HeadStart, node, iter.cur);

        if (start->stream->reading_count > 0)
            continue;
        dlist_delete(&start->node);
        start->is_reading = false;
        any = true;
    }
    return any;
}
