#include "postgres.h"

#include "bgworker/loop.h"
#include "bgworker/settings.h"
#include "bgworker/stream.h"
#include "storage/disk/pool.h"

/* Streams are released one after another over the first quarter of a round, not all at once. */
#define STAGGER_STEP_US 500
#define STAGGER_SPAN_US (ROUND_US / 4)

typedef struct HeldUnit
{
    dlist_node node;
    Stream *stream;
    const Unit *unit;
    PoolBuffer *buffer;
    int64 due_us;
    int pieces_unread;
    int error;
    bool ready;
    bool late;
    bool dropped; /* while a disk still had its buffer */
} HeldUnit;

static Pool *pool;
static dlist_head streams = DLIST_STATIC_INIT(streams);
static int64 stream_count;

static void release_and_feed(Stream *stream);

void streams_init(void)
{
    pool = pool_create(buffer_pool_bytes());
    if (pool == NULL)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("could not map the buffer pool: %m"),
                errhint("Lower reel.buffer_pool."));
}

static void on_timer(evutil_socket_t fd, short what, void *stream)
{
    release_and_feed(stream);
}

Stream *stream_open(Source *source, const Booking *booking, int64 starts_us)
{
    Stream *stream = palloc0(sizeof(Stream));

    stream->source = source_hold(source);
    stream->index = &source->placement->index;
    stream->map = &source->placement->map;
    stream->peak_rate = booking->peak_rate;
    stream->figures = (BoardStream){.request = booking->request,
                                    .program = booking->program,
                                    .placement = booking->placement,
                                    .starts_us = starts_us,
                                    .late_units = booking->late_units};
    stream->stagger_us = (int32)(stream_count++ * STAGGER_STEP_US % STAGGER_SPAN_US);
    stream->timer = loop_new_event(-1, 0, on_timer, stream);
    dlist_init(&stream->units);
    dlist_init(&stream->outlets);
    dlist_push_tail(&streams, &stream->node);
    return stream;
}

/* The last buffer to come back from a disk frees a stream that was closed meanwhile. */
static void free_if_idle(Stream *stream)
{
    if (!stream->closed || stream->buffer_count > 0)
        return;
    source_release(stream->source);
    pfree(stream);
}

static void free_unit(HeldUnit *held)
{
    held->stream->buffer_count--;
    held->stream->figures.memory -= held->buffer->page_count * PAGE_BYTES;
    pool_return(pool, held->buffer);
    pfree(held);
}

static void drop_units_before(Stream *stream, int32 unit)
{
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &stream->units)
    {
        HeldUnit *held = dlist_container(HeldUnit, node, iter.cur);

        if (held->unit - stream->map->units >= unit)
            break;
        dlist_delete(&held->node);
        held->dropped = true;
        if (held->pieces_unread == 0)
            free_unit(held);
    }
}

void stream_close(Stream *stream)
{
    stream_drop_outlets(stream);
    drop_units_before(stream, PG_INT32_MAX);
    event_free(stream->timer);
    dlist_delete(&stream->node);
    stream_count--;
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

static void accept_unit(HeldUnit *held)
{
    Stream *stream = held->stream;
    int64 placement = stream->source->placement->id;

    held->ready = held->error == 0 && buffer_checksum(held->buffer, held->unit->size, placement) ==
                                          held->unit->checksum;
    if (!held->ready)
        snprintf(stream->failure, sizeof(stream->failure), "could not read unit %d: %s",
                 (int)(held->unit - stream->map->units),
                 held->error != 0 ? volume_strerror(held->error) : "Its checksum is wrong");
    if (!held->ready || wall_clock_us() > held->due_us)
        mark_late(held);
    release_and_feed(stream);
}

static void finish_piece(HeldUnit *held, int error)
{
    Stream *stream = held->stream;

    if (error != 0)
        held->error = error;
    if (--held->pieces_unread > 0)
        return;

    stream->reading_count--;
    if (held->dropped)
    {
        free_unit(held);
        free_if_idle(stream);
    }
    else
        accept_unit(held);
}

static void on_piece_read(DiskJob *job)
{
    finish_piece(job->context, job->error);
    pfree(job);
}

static void read_piece(HeldUnit *held, const Piece *piece, bool booked)
{
    Disk *disk = held->stream->source->disks[piece->strip];
    int most_parts = (int)pages_for(piece->size) + 1;
    DiskJob *job = palloc(sizeof(DiskJob) + most_parts * sizeof(struct iovec));

    *job = (DiskJob){.kind = JOB_READ,
                     .start = piece->start,
                     .size = piece->size,
                     .done = on_piece_read,
                     .context = held};
    job->part_count =
        buffer_parts(held->buffer, piece->unit_offset, piece->size, job->parts, most_parts);
    if (booked)
        disk_add_to_sweep(disk, job);
    else
        disk_use_slack(disk, job);
}

bool stream_read_next(Stream *stream, int64 due_us, bool booked)
{
    int32 number = stream->next_unit;
    int piece_count = pieces_per_unit(&stream->map->geometry);
    PoolBuffer *buffer = pool_take(pool, piece_count * unit_map_piece_size(stream->map, number));
    HeldUnit *held;

    if (buffer == NULL)
        return false;
    held = palloc(sizeof(HeldUnit));
    *held = (HeldUnit){.stream = stream,
                       .unit = &stream->map->units[number],
                       .buffer = buffer,
                       .due_us = due_us,
                       .pieces_unread = piece_count};
    dlist_push_tail(&stream->units, &held->node);
    stream->next_unit++;
    stream->buffer_count++;
    stream->reading_count++;
    stream->figures.memory += buffer->page_count * PAGE_BYTES;

    for (int i = 0; i < piece_count; i++)
    {
        Piece piece;

        if (unit_map_piece(stream->map, number, i, &piece))
            read_piece(held, &piece, booked);
        else
            finish_piece(held, ENXIO);
    }
    return true;
}

static int32 first_unit(const Stream *stream)
{
    const HeldUnit *held;

    if (dlist_is_empty(unconstify(dlist_head *, &stream->units)))
        return stream->next_unit;
    held = dlist_container(HeldUnit, node, stream->units.head.next);
    return (int32)(held->unit - stream->map->units);
}

int64 stream_start(const Stream *stream)
{
    int32 unit = first_unit(stream);

    return unit < stream->map->geometry.unit_count ? stream->map->units[unit].offset
                                                   : stream->index->size;
}

static void release_from_start(Stream *stream)
{
    stream->released = stream_start(stream);
    stream->next_round = (int64)first_unit(stream) * stream->map->geometry.stride;
}

void stream_skip_to(Stream *stream, int32 unit)
{
    bool is_elsewhere = unit < first_unit(stream) || unit > stream->next_unit;

    drop_units_before(stream, is_elsewhere ? PG_INT32_MAX : unit);
    if (is_elsewhere)
        stream->next_unit = unit;
    if (unit == stream->next_unit)
        stream->failure[0] = '\0';
    if (is_elsewhere || stream->next_round < (int64)unit * stream->map->geometry.stride)
        release_from_start(stream);
}

/* Releasing */

/* Searching from the newest unit finds those that are playing at once, however long the window. */
static HeldUnit *held_unit_at(const Stream *stream, int32 unit)
{
    dlist_iter iter;

    dlist_reverse_foreach(iter, unconstify(dlist_head *, &stream->units))
    {
        HeldUnit *held = dlist_container(HeldUnit, node, iter.cur);

        if (held->unit == &stream->map->units[unit])
            return held;
    }
    return NULL;
}

static bool release_next_round(Stream *stream, int64 now_us)
{
    const Geometry *geometry = &stream->map->geometry;
    int64 unit = stream->next_round / geometry->stride;
    HeldUnit *held = unit < stream->next_unit ? held_unit_at(stream, (int32)unit) : NULL;
    int64 begins_us = stream->origin_us + stream->next_round * ROUND_US;

    if (stream->pacing == PACING_WITHHELD || held == NULL || !held->ready)
        return false;
    if (stream->pacing == PACING_BY_CLOCK)
    {
        if (now_us < begins_us + stream->stagger_us)
        {
            loop_set_timer(stream->timer, begins_us + stream->stagger_us);
            return false;
        }
        if (now_us > Max(begins_us, stream->paced_since_us) + DUE_WITHIN_US)
            mark_late(held);
    }

    stream->next_round++;
    stream->released = Min(media_index_offset_at(stream->index, stream->next_round * ROUND_US),
                           held->unit->offset + held->unit->size);
    return true;
}

static void release_and_feed(Stream *stream)
{
    int64 now_us = wall_clock_us();
    int64 before = stream->next_round;
    dlist_mutable_iter iter;

    while (release_next_round(stream, now_us))
        continue;
    if (stream->next_round == before)
        return;
    dlist_foreach_modify (iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);

        outlet->feed(outlet);
    }
}

void stream_withhold(Stream *stream)
{
    stream->pacing = PACING_WITHHELD;
}

void stream_release_as_read(Stream *stream)
{
    stream->pacing = PACING_AS_READ;
    release_and_feed(stream);
}

void stream_pace(Stream *stream, int64 origin_us)
{
    stream->pacing = PACING_BY_CLOCK;
    stream->origin_us = origin_us;
    stream->paced_since_us = wall_clock_us();
    release_from_start(stream);
    release_and_feed(stream);
}

void stream_postpone(Stream *stream, int64 origin_us)
{
    stream->origin_us = Max(stream->origin_us, origin_us);
}

/* Outlets */

void stream_attach(Stream *stream, Outlet *outlet)
{
    outlet->stream = stream;
    dlist_push_tail(&stream->outlets, &outlet->node);
    stream->figures.viewers += outlet->kind == OUTLET_VIEWER;
}

void stream_detach(Outlet *outlet)
{
    Stream *stream = outlet->stream;

    dlist_delete(&outlet->node);
    stream->figures.viewers -= outlet->kind == OUTLET_VIEWER;
    stream->left_at = outlet->position;
    stream->left_us = wall_clock_us();
}

void stream_drop_outlets(Stream *stream)
{
    while (!dlist_is_empty(&stream->outlets))
    {
        Outlet *outlet = dlist_head_element(Outlet, node, &stream->outlets);

        outlet->drop(outlet);
    }
}

int64 outlet_available(const Outlet *outlet)
{
    if (outlet->position < stream_start(outlet->stream))
        return 0;
    return Max(Min(outlet->stream->released, outlet->end) - outlet->position, 0);
}

int outlet_parts(const Outlet *outlet, int64 size, struct iovec *parts, int most)
{
    const Stream *stream = outlet->stream;
    int64 position = outlet->position;
    int64 end = position + Min(size, outlet_available(outlet));
    int count = 0;

    while (position < end && count < most)
    {
        const HeldUnit *held = held_unit_at(stream, unit_map_unit_at(stream->map, position));
        int64 until = Min(end, held->unit->offset + held->unit->size);

        count += buffer_parts(held->buffer, position - held->unit->offset, until - position,
                              parts + count, most - count);
        position = until;
    }
    return count;
}

void outlet_advance(Outlet *outlet, int64 bytes)
{
    outlet->position += bytes;
    outlet->stream->figures.bytes_sent += bytes;
}

bool stream_has_bandwidth_for_viewer(const Stream *stream)
{
    double rate = (double)stream->peak_rate;
    dlist_iter iter;

    if (stream->figures.viewers == 0)
        return true;
    dlist_foreach (iter, &streams)
    {
        const Stream *other = dlist_container(Stream, node, iter.cur);

        if (other->released < other->index->size)
            rate += (double)other->peak_rate * Max(other->figures.viewers, 1);
    }
    return rate <= settings.network_rate;
}

void streams_write_board(Board *board)
{
    int32 most = board_most_streams();
    dlist_iter iter;

    board->pool_used = pool_used_bytes(pool);
    board->pool_peak = pool_peak_bytes(pool);
    dlist_foreach (iter, &streams)
    {
        Stream *stream = dlist_container(Stream, node, iter.cur);

        /* A showing that has ended stays open for HLS viewers, but is not running. */
        if (board->stream_count == most ||
            (stream->figures.program != 0 &&
             wall_clock_us() > stream->origin_us + stream->index->length_us))
            continue;
        stream->figures.position_us = Min(stream->next_round * ROUND_US, stream->index->length_us);
        board->streams[board->stream_count++] = stream->figures;
    }
}
