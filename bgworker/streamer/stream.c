#include "postgres.h"

#include <event2/buffer.h>

#include "bgworker/settings.h"
#include "bgworker/streamer/held_unit.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/reports.h"
#include "bgworker/streamer/stream.h"

static Pool *pool;

static void release_and_feed(Stream *stream);

void streams_init(void)
{
    pool = pool_create(buffer_pool_bytes() + head_start_memory_bytes());
    if (pool == NULL)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("could not map the buffer pool: %m"),
                errhint("Lower reel.buffer_pool."));
}

Pool *streams_pool(void)
{
    return pool;
}

static void on_timer(evutil_socket_t fd, short what, void *stream)
{
    release_and_feed(stream);
}

Stream *stream_create(const Script *script, const Booking *booking, int64 starts_us)
{
    Stream *stream = palloc0(sizeof(Stream));

    stream->script = script;
    stream->peak_rate = booking->peak_rate;
    stream->figures = (BoardStream){.kind = booking->kind,
                                    .subject = booking->subject,
                                    .starts_us = starts_us,
                                    .late_units = booking->late_units};
    stream->next_round = script == NULL ? 0 : script->parts[0].time_us / ROUND_US;
    stream->timer = loop_new_event(-1, 0, on_timer, stream);
    dlist_init(&stream->units);
    dlist_init(&stream->outlets);
    return stream;
}

/* The last buffer to come back from a disk frees a stream that was closed meanwhile. */
static void free_if_idle(Stream *stream)
{
    if (stream->closed && stream->reading_count == 0)
        pfree(stream);
}

static void free_unit(HeldUnit *held)
{
    held->stream->figures.memory -= buffer_promised_bytes(held->buffer);
    held_unit_free(held);
}

static void drop_steps(Stream *stream, int64 from, int64 until)
{
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &stream->units)
    {
        HeldUnit *held = dlist_container(HeldUnit, node, iter.cur);

        if (held->step >= until)
            break;
        if (held->step < from)
            continue;
        dlist_delete(&held->node);
        held->dropped = true;
        if (held->pieces_unread == 0)
            free_unit(held);
    }
}

void stream_destroy(Stream *stream)
{
    drop_steps(stream, 0, PG_INT64_MAX);
    event_free(stream->timer);
    if (stream->playlist != NULL)
        evbuffer_free(stream->playlist);
    stream->closed = true;
    free_if_idle(stream);
}

/* Reading */

static void mark_late(HeldUnit *held)
{
    if (!held->late)
        stream_count_late(held->stream, 1);
    held->late = true;
}

void stream_count_late(Stream *stream, int64 units)
{
    stream->figures.late_units += units;

    /* What a shared read is late with, each of its lanes counts. */
    if (stream->figures.kind != BOOKING_SHARED_READ)
        loop.totals.late_units += units;
}

void stream_check_deadlines(Stream *stream)
{
    int64 now_us = wall_clock_us();
    dlist_iter iter;

    if (stream->reading_count == 0)
        return;
    dlist_foreach (iter, &stream->units)
    {
        HeldUnit *held = dlist_container(HeldUnit, node, iter.cur);

        if (!held->ready && now_us > held->due_us)
            mark_late(held);
    }
}

/* Works out how far the stream is ready, and forgets the failure of a unit that has gone. */
static void survey_units(Stream *stream)
{
    bool has_failed = false;
    dlist_iter iter;

    stream->ready = stream_start(stream);
    dlist_foreach (iter, &stream->units)
    {
        HeldUnit *held = dlist_container(HeldUnit, node, iter.cur);

        if (held->ready && held->offset == stream->ready)
            stream->ready += held->size;
        has_failed |= !held->ready && held->pieces_unread == 0;
    }
    if (!has_failed)
        stream->failure[0] = '\0';
}

static void accept_unit(HeldUnit *held)
{
    Stream *stream = held->stream;
    const char *fault = held_unit_prepare(held);

    held->ready = fault == NULL;
    if (!held->ready)
    {
        snprintf(stream->failure, sizeof(stream->failure), "could not read unit %d: %s", held->unit,
                 fault);
        reports_add(&(Report){.placement = held->source->placement->id, .unit = held->unit});
    }

    /* A channel reads far enough ahead to put something else in the place of what fails. */
    if ((!held->ready && !stream->script->endless) || wall_clock_us() > held->due_us)
        mark_late(held);
    survey_units(stream);
    release_and_feed(stream);
}

static void on_arrival(HeldUnit *held)
{
    Stream *stream = held->stream;

    stream->reading_count--;
    if (held->dropped)
    {
        free_unit(held);
        free_if_idle(stream);
    }
    else
        accept_unit(held);
}

/* The showings of a program share a slot, so that those which touch are still one read. */
static int64 slot_of(const Stream *stream)
{
    if (stream->figures.kind == BOOKING_SHARED_READ)
        return -stream->figures.subject;
    return stream->figures.kind == BOOKING_REQUEST ? stream->figures.subject : 0;
}

Step stream_next_step(const Stream *stream)
{
    return script_step(stream->script, stream->next_step);
}

/* Searching from the newest unit finds those that are playing at once, however long the window. */
static HeldUnit *held_unit_at(const Stream *stream, int64 offset)
{
    dlist_iter iter;

    dlist_reverse_foreach(iter, unconstify(dlist_head *, &stream->units))
    {
        HeldUnit *held = dlist_container(HeldUnit, node, iter.cur);

        if (held->offset <= offset)
            return held;
    }
    return NULL;
}

/* NULL if the pool has no room. */
static HeldUnit *hold_next(Stream *stream, int64 due_us)
{
    HeldUnit *held = held_unit_new(pool, stream_next_step(stream), due_us, on_arrival);

    if (held == NULL)
        return NULL;
    held->stream = stream;
    held->step = stream->next_step++;
    dlist_push_tail(&stream->units, &held->node);
    stream->reading_count++;
    stream->figures.memory += buffer_promised_bytes(held->buffer);
    return held;
}

bool stream_read_next(Stream *stream, int64 due_us, bool booked)
{
    HeldUnit *held = hold_next(stream, due_us);

    if (held != NULL)
        held_unit_read(held, slot_of(stream), booked);
    return held != NULL;
}

bool stream_copy_next(Stream *stream, const Stream *whole, int64 due_us)
{
    HeldUnit *copy = hold_next(stream, due_us);

    if (copy != NULL)
        held_unit_copy(copy, held_unit_at(whole, script_step(whole->script, copy->unit).offset));
    return copy != NULL;
}

/* NULL if none is held. */
static HeldUnit *oldest_unit(const Stream *stream)
{
    dlist_head *units = unconstify(dlist_head *, &stream->units);

    return dlist_is_empty(units) ? NULL : dlist_head_element(HeldUnit, node, units);
}

int64 stream_start(const Stream *stream)
{
    if (stream->live != NULL)
        return live_window_start(stream->live);
    if (oldest_unit(stream) != NULL)
        return oldest_unit(stream)->offset;
    return stream->next_step < stream->script->step_count ? stream_next_step(stream).offset
                                                          : stream->script->size;
}

int64 stream_end(const Stream *stream)
{
    return stream->live != NULL || stream->script->endless ? PG_INT64_MAX : stream->script->size;
}

void stream_skip_to(Stream *stream, int64 step)
{
    int64 first = oldest_unit(stream) != NULL ? oldest_unit(stream)->step : stream->next_step;
    bool is_elsewhere = step < first || step > stream->next_step;

    drop_steps(stream, 0, is_elsewhere ? PG_INT64_MAX : step);
    if (is_elsewhere)
        stream->next_step = step;
    survey_units(stream);
    if (!is_elsewhere && stream->released >= stream_start(stream))
        return;
    stream->released = stream_start(stream);
    if (step < stream->script->step_count)
        stream->next_round = script_step(stream->script, step).round;
}

void stream_move_to(Stream *stream, int64 position)
{
    if (position >= stream_end(stream))
        return;

    /* A unit that has given up pages has to be read again for what was on them. */
    if (position < stream_start(stream))
        drop_steps(stream, 0, PG_INT64_MAX);
    stream_skip_to(stream, script_step_at(stream->script, position));
}

static void give_up_pages(HeldUnit *held, int64 position)
{
    int64 *memory = &held->stream->figures.memory;
    int64 sent = position - held->offset;

    held->offset += sent;
    held->skipped += sent;
    held->size -= sent;
    *memory -= buffer_promised_bytes(held->buffer);
    buffer_give_up(held->buffer, held->skipped);
    *memory += buffer_promised_bytes(held->buffer);
}

void stream_forget_before(Stream *stream, int64 position)
{
    HeldUnit *held;

    while ((held = oldest_unit(stream)) != NULL && held->ready && held->offset < position)
        if (held->offset + held->size <= position)
            drop_steps(stream, held->step, held->step + 1);
        else if (disk_spec(held->source->disks[0])->fine_grain)
            give_up_pages(held, position);
        else
            break;
}

static void cut_back(Stream *stream, int64 end_step, int64 end)
{
    stream->next_step = Min(stream->next_step, end_step);
    drop_steps(stream, stream->next_step, PG_INT64_MAX);
    if (!dlist_is_empty(&stream->units))
    {
        HeldUnit *held = dlist_tail_element(HeldUnit, node, &stream->units);

        held->size = Min(held->size, end - held->offset);
    }
    survey_units(stream);
}

void stream_fit_script(Stream *stream)
{
    cut_back(stream, stream->script->step_count, stream->script->size);
}

void stream_follow_script(Stream *stream, int64 offset)
{
    cut_back(stream, script_step_at(stream->script, offset), offset);
}

void stream_start_over(Stream *stream, int64 position)
{
    cut_back(stream, 0, 0);
    stream_rewind(stream, 0);
    stream->left_at = position;
}

/* Releasing */

int stream_parts(const Stream *stream, int64 position, int64 end, struct iovec *parts, int most)
{
    int count = 0;

    if (stream->live != NULL)
        return live_window_parts(stream->live, position, end, parts, most);
    while (position < end && count < most)
    {
        const HeldUnit *held = held_unit_at(stream, position);
        int64 until = Min(end, held->offset + held->size);

        count += buffer_parts(held->buffer, held->skipped + position - held->offset,
                              until - position, parts + count, most - count);
        position = until;
    }
    return count;
}

bool stream_lend(const Stream *stream, int64 position, int64 end)
{
    bool may_lend = true;

    /* A live window is a ring, which is written over. */
    if (stream->live != NULL)
        return false;
    while (position < end)
    {
        const HeldUnit *held = held_unit_at(stream, position);
        int64 until = Min(end, held->offset + held->size);

        may_lend &= buffer_lend(held->buffer, until - position);
        position = until;
    }
    return may_lend;
}

static bool release_next_round(Stream *stream, int64 now_us)
{
    const Script *script = stream->script;
    int64 time_us = stream->next_round * ROUND_US;
    int64 begins_us = stream->origin_us + time_us;
    int64 end = script_offset_at(script, time_us + ROUND_US);

    if (time_us + (script->endless ? ROUND_US : 1) > script->length_us || end > stream->ready)
        return false;
    if (now_us < begins_us + stream->stagger_us)
    {
        loop_set_timer(stream->timer, begins_us + stream->stagger_us);
        return false;
    }
    if (end > stream->released && now_us > Max(begins_us, stream->paced_since_us) + DUE_WITHIN_US)
        mark_late(held_unit_at(stream, end - 1));

    stream->next_round++;
    stream->released = Max(stream->released, end);
    return true;
}

static void release_and_feed(Stream *stream)
{
    int64 now_us = wall_clock_us();
    int64 before = stream->released;

    if (stream->pacing == PACING_AS_READ)
        stream->released = Min(stream->ready, stream->limit);
    while (stream->pacing == PACING_BY_CLOCK && release_next_round(stream, now_us))
        continue;
    if (stream->released != before)
        stream_feed_outlets(stream);
}

void stream_withhold(Stream *stream)
{
    stream->pacing = PACING_WITHHELD;
}

void stream_release_as_read(Stream *stream, int64 limit)
{
    stream->limit = limit;
    stream->pacing = PACING_AS_READ;
    release_and_feed(stream);
}

void stream_pace(Stream *stream, int64 origin_us)
{
    stream->pacing = PACING_BY_CLOCK;
    stream->origin_us = origin_us;
    stream->paced_since_us = wall_clock_us();
    release_and_feed(stream);
}

void stream_rewind(Stream *stream, int64 round)
{
    stream_withhold(stream);
    stream->released = stream_start(stream);
    stream->next_round = round;
}

void stream_postpone(Stream *stream, int64 origin_us)
{
    stream->origin_us = Max(stream->origin_us, origin_us);
}

void stream_feed_outlets(Stream *stream)
{
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);

        outlet->feed(outlet);
    }
}
