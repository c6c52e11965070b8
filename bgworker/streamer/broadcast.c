#include "postgres.h"

#include "bgworker/delivery/hls.h"
#include "bgworker/delivery/viewer.h"
#include "bgworker/streamer/broadcast.h"

int64 broadcast_join_position(const Stream *stream)
{
    const Script *script = stream->script;
    int64 playing = script_offset_at(script, (stream->next_round - 1) * ROUND_US);
    Keyframe keyframe = script_keyframe_before(script, playing);

    if (keyframe.offset < stream_start(stream))
        keyframe = script_keyframe_from(script, stream_start(stream));
    return stream_start(stream) == script->size ? script->size : keyframe.offset;
}

bool broadcast_has_playlist(const Stream *stream)
{
    return hls_has_live_playlist(stream->script, stream_start(stream), stream->released);
}

static void rewrite_playlist(Stream *stream, int64 name)
{
    char folder[24];

    if (stream->playlist == NULL)
        stream->playlist = evbuffer_new();
    evbuffer_drain(stream->playlist, evbuffer_get_length(stream->playlist));
    stream->playlist_start = stream_start(stream);
    stream->playlist_released = stream->released;
    snprintf(folder, sizeof(folder), INT64_FORMAT, name);
    if (broadcast_has_playlist(stream))
        hls_write_live_playlist(stream->playlist, stream->script, folder, stream->origin_us,
                                stream_start(stream), stream->released);
}

struct evbuffer *broadcast_playlist(Stream *stream, int64 name)
{
    struct evbuffer *copy;

    if (stream->playlist == NULL || stream->playlist_start != stream_start(stream) ||
        stream->playlist_released != stream->released)
        rewrite_playlist(stream, name);
    if (evbuffer_get_length(stream->playlist) == 0)
        return NULL;
    copy = evbuffer_new();
    evbuffer_add(copy, evbuffer_pullup(stream->playlist, -1),
                 evbuffer_get_length(stream->playlist));
    return copy;
}

void broadcast_expire(Stream *stream, int64 round)
{
    int64 expired = Min(script_offset_at(stream->script, round * ROUND_US), stream->released);

    if (expired > stream_start(stream))
        stream_skip_to(stream, script_step_at(stream->script, expired));
    stream_drop_stragglers(stream);
}

void broadcast_skip_to(Stream *stream, int64 step)
{
    int64 released = stream->released;
    dlist_mutable_iter iter;

    /* One who only waits for its batch must not be taken for a straggler. */
    viewers_flush();
    stream_count_late(stream, step - stream->next_step);
    stream_skip_to(stream, step);
    dlist_foreach_modify (iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);
        int64 position = broadcast_join_position(stream);

        if (outlet->kind == OUTLET_SEGMENT || position == outlet->end)
            outlet->drop(outlet);
        else if (outlet->position >= released || outlet->kind == OUTLET_DATAGRAMS)
            outlet->position = position;
    }
}
