#include "postgres.h"

#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"
#include "bgworker/streamer/streams.h"

/* Streams are released over the first quarter of a round, a few for each time that it wakes. */
#define STAGGER_STREAMS 10
#define STAGGER_STEP_US 5000
#define STAGGER_SPAN_US (ROUND_US / 4)

static dlist_head streams = DLIST_STATIC_INIT(streams);
static int64 stream_count;

Stream *stream_open(const Script *script, const Booking *booking, int64 starts_us)
{
    Stream *stream = stream_create(script, booking, starts_us);

    stream->stagger_us =
        (int32)(stream_count++ / STAGGER_STREAMS * STAGGER_STEP_US % STAGGER_SPAN_US);
    dlist_push_tail(&streams, &stream->node);
    audience_open(stream);
    return stream;
}

Stream *stream_open_live(const LiveWindow *window, const Booking *booking, int64 starts_us)
{
    Stream *stream = stream_open(NULL, booking, starts_us);

    stream->live = window;
    stream->figures.memory = buffer_promised_bytes(window->ring);
    return stream;
}

void stream_close(Stream *stream)
{
    stream_drop_outlets(stream);
    audience_close(stream);
    dlist_delete(&stream->node);
    stream_count--;
    stream_destroy(stream);
}

static BoardStream figures_of(const Stream *stream)
{
    const Script *script = stream->script;
    BoardStream figures = stream->figures;
    const Source *source;

    if (stream->live != NULL)
    {
        figures.position_us = wall_clock_us() - figures.starts_us;
        return figures;
    }
    source = script_part_at(script, stream->released - 1)->source;
    figures.viewers += stream->audience.hls_viewers;
    figures.placement = source->placement->id;
    if (stream->pacing == PACING_AS_READ)
        figures.position_us = script_keyframe_before(script, stream->left_at).time_us;
    else if (script->endless)
        figures.position_us = stream->next_round * ROUND_US - figures.starts_us;
    else
        figures.position_us = Min(stream->next_round * ROUND_US, script->length_us);
    return figures;
}

void streams_write_board(Board *board)
{
    int32 most = board_most_streams();
    dlist_iter iter;

    board->pool_used = pool_used_bytes(streams_pool());
    board->pool_peak = pool_peak_bytes(streams_pool());
    dlist_foreach (iter, &streams)
    {
        const Stream *stream = dlist_container(Stream, node, iter.cur);

        /* A showing that has ended stays open for HLS viewers, but is not running. */
        bool is_over = stream->figures.kind == BOOKING_PROGRAM &&
                       wall_clock_us() > stream->origin_us + stream->script->length_us;

        if (!is_over && stream->figures.kind != BOOKING_SHARED_READ && board->stream_count < most)
            board->streams[board->stream_count++] = figures_of(stream);
    }
}
