#include "postgres.h"

#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"

static void count_outlet(const Outlet *outlet, int change)
{
    if (outlet->kind == OUTLET_VIEWER)
        outlet->stream->figures.viewers += change;
    else if (outlet->kind == OUTLET_DATAGRAMS)
        outlet->stream->audience.destinations += change;
    audience_recount(outlet->stream);
}

void stream_attach(Stream *stream, Outlet *outlet)
{
    outlet->stream = stream;
    dlist_push_tail(&stream->outlets, &outlet->node);
    count_outlet(outlet, 1);
}

void stream_detach(Outlet *outlet)
{
    Stream *stream = outlet->stream;

    dlist_delete(&outlet->node);
    count_outlet(outlet, -1);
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

void stream_drop_stragglers(Stream *stream)
{
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);

        if (outlet->position >= stream_start(stream))
            continue;
        loop.totals.stragglers += outlet->kind == OUTLET_VIEWER;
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
    return stream_parts(outlet->stream, outlet->position,
                        outlet->position + Min(size, outlet_available(outlet)), parts, most);
}

void outlet_advance(Outlet *outlet, int64 bytes)
{
    outlet->position += bytes;
    outlet->stream->figures.bytes_sent += bytes;
    loop.totals.bytes_sent += bytes;
    if (outlet->stream->has_one_viewer)
        stream_forget_before(outlet->stream, outlet->position);
}
