#include "postgres.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "bgworker/delivery/client.h"
#include "bgworker/delivery/viewer.h"
#include "bgworker/settings.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"
#include "storage/clock.h"
#include "storage/writers.h"

/* The loop gets a turn after each batch, so a crowd delays no timer and no newcomer for long. */
#define BATCH_VIEWERS 128

/* The parts of a round over which a crowd is spread. */
#define SLICES 32
#define SLICE_US (ROUND_US / SLICES)
#define NO_SLICE (-1)

/* Below this, a copy is cheaper than the further system calls. */
#define LEAST_LENT_BYTES (48 * 1024)

/*
 * A chunk is `opening`, then `body_left` bytes of the stream, then `closing`; each shrinks as it is
 * sent. A reply that is not chunked has neither opening nor closing.
 */
typedef struct Viewer
{
    Outlet outlet;
    Client client;
    struct event *writable;
    bool is_queued; /* for a batch, or for its slice */
    dlist_node queue_node;
    int slice; /* that in which its first bytes went */
    bool chunked;
    char size_line[24];
    struct iovec opening;
    int64 body_left;
    struct iovec closing;
} Viewer;

/* What one write offers a viewer. */
typedef struct Offer
{
    Viewer *viewer;
    int64 body_size;
    size_t size;
} Offer;

typedef struct Slice
{
    dlist_head viewers;
    struct event *timer;
} Slice;

static Slice slices[SLICES];
static Writers *writers;
static dlist_head queue = DLIST_STATIC_INIT(queue);
static struct event *queue_timer;

static void forget(void *owner)
{
    Viewer *viewer = owner;

    if (viewer->is_queued)
        dlist_delete(&viewer->queue_node);
    stream_detach(&viewer->outlet);
    event_free(viewer->writable);
    pfree(viewer);
}

static void drop(Outlet *outlet)
{
    Viewer *viewer = (Viewer *)outlet;

    event_del(viewer->writable);
    client_abort(&viewer->client);
    forget(viewer);
}

static void finish(Viewer *viewer)
{
    struct evhttp_request *request = client_release(&viewer->client);

    forget(viewer);
    evhttp_send_reply_end(request);
}

static bool chunk_is_sent(const Viewer *viewer)
{
    return viewer->body_left == 0 && viewer->closing.iov_len == 0;
}

static void begin_chunk(Viewer *viewer)
{
    static char line_end[] = "\r\n";

    viewer->body_left = outlet_available(&viewer->outlet);
    if (!viewer->chunked || viewer->body_left == 0)
        return;
    viewer->opening.iov_base = viewer->size_line;
    viewer->opening.iov_len = snprintf(viewer->size_line, sizeof(viewer->size_line), "%llx\r\n",
                                       (unsigned long long)viewer->body_left);
    viewer->closing = (struct iovec){line_end, strlen(line_end)};
}

/* Its size is zero if the stream has more to read first; then it will feed the viewer again. */
static Offer make_offer(Viewer *viewer, Sending *sending)
{
    Outlet *outlet = &viewer->outlet;
    Offer offer = {.viewer = viewer};
    int count;

    if (chunk_is_sent(viewer))
        begin_chunk(viewer);
    count = outlet_parts(outlet, viewer->body_left, sending->parts + 1, MOST_BODY_PARTS);
    for (int i = 1; i <= count; i++)
        offer.body_size += (int64)sending->parts[i].iov_len;

    sending->fd = viewer->client.fd;
    sending->body_part_count = count;
    sending->parts[0] = viewer->opening;
    sending->parts[count + 1] =
        offer.body_size == viewer->body_left ? viewer->closing : (struct iovec){0};
    sending->lends_body =
        offer.body_size >= LEAST_LENT_BYTES &&
        stream_lend(outlet->stream, outlet->position, outlet->position + offer.body_size);
    offer.size = viewer->opening.iov_len + offer.body_size + sending->parts[count + 1].iov_len;
    return offer;
}

static bool headers_are_sent(const Viewer *viewer)
{
    struct evhttp_connection *connection = evhttp_request_get_connection(viewer->client.request);

    return evbuffer_get_length(
               bufferevent_get_output(evhttp_connection_get_bufferevent(connection))) == 0;
}

static void feed(Outlet *outlet)
{
    Viewer *viewer = (Viewer *)outlet;

    if (viewer->is_queued || event_pending(viewer->writable, EV_WRITE, NULL))
        return;
    if (!headers_are_sent(viewer))
        event_add(viewer->writable, NULL);
    else if (chunk_is_sent(viewer) && outlet->position == outlet->end)
        finish(viewer);
    else if (!chunk_is_sent(viewer) || outlet_available(outlet) > 0)
    {
        if (dlist_is_empty(&queue))
            event_active(queue_timer, EV_TIMEOUT, 0);
        dlist_push_tail(&queue, &viewer->queue_node);
        viewer->is_queued = true;
    }
}

static int present_slice(void)
{
    return (int)(wall_clock_us() % ROUND_US / SLICE_US);
}

/*
 * If a crowd were sent each round as it began, all its bytes would be in the sockets at once. A
 * viewer's first write held the whole of a round, so the next is not due before the same slice.
 */
static void feed_when_due(Outlet *outlet)
{
    Viewer *viewer = (Viewer *)outlet;
    const Stream *stream = outlet->stream;
    Slice *slice;

    if (viewer->is_queued || outlet->kind != OUTLET_VIEWER || stream->pacing != PACING_BY_CLOCK ||
        stream->figures.viewers <= BATCH_VIEWERS || viewer->slice <= present_slice() ||
        event_pending(viewer->writable, EV_WRITE, NULL))
    {
        feed(outlet);
        return;
    }
    slice = &slices[viewer->slice];
    if (dlist_is_empty(&slice->viewers))
        loop_set_timer(slice->timer,
                       wall_clock_us() / ROUND_US * ROUND_US + viewer->slice * SLICE_US);
    dlist_push_tail(&slice->viewers, &viewer->queue_node);
    viewer->is_queued = true;
}

static void feed_slice(evutil_socket_t fd, short what, void *argument)
{
    Slice *slice = argument;

    while (!dlist_is_empty(&slice->viewers))
    {
        Viewer *viewer = dlist_container(Viewer, queue_node, dlist_pop_head_node(&slice->viewers));

        viewer->is_queued = false;
        feed(&viewer->outlet);
    }
}

static void settle_offer(Offer offer, const Sending *sending)
{
    Viewer *viewer = offer.viewer;
    int64 rest = (int64)part_consume(&viewer->opening, sending->sent);
    int64 body = Min(offer.body_size, rest);

    if (viewer->slice == NO_SLICE)
        viewer->slice = present_slice();
    outlet_advance(&viewer->outlet, body);
    viewer->body_left -= body;
    (void)part_consume(&viewer->closing, rest - body);

    if (sending->error != 0)
        drop(&viewer->outlet);
    else if (sending->sent < offer.size)
        event_add(viewer->writable, NULL);
    else
        feed(&viewer->outlet);
}

static void send_batch(evutil_socket_t fd, short what, void *argument)
{
    static Sending sendings[BATCH_VIEWERS];
    Offer offers[BATCH_VIEWERS];
    int count = 0;

    while (count < BATCH_VIEWERS && !dlist_is_empty(&queue))
    {
        Viewer *viewer = dlist_container(Viewer, queue_node, dlist_pop_head_node(&queue));

        viewer->is_queued = false;
        offers[count] = make_offer(viewer, &sendings[count]);
        count += offers[count].size > 0;
    }
    writers_run(writers, sendings, count);
    for (int i = 0; i < count; i++)
        settle_offer(offers[i], &sendings[i]);
    if (!dlist_is_empty(&queue))
        loop_set_timer(queue_timer, 0);
}

void viewers_flush(void)
{
    for (int i = 0; i < SLICES; i++)
        feed_slice(-1, 0, &slices[i]);
    while (!dlist_is_empty(&queue))
        send_batch(-1, 0, NULL);
}

void viewers_init(void)
{
    queue_timer = loop_new_event(-1, 0, send_batch, NULL);
    for (int i = 0; i < SLICES; i++)
        slices[i].timer = loop_new_event(-1, 0, feed_slice, &slices[i]);
    writers = writers_start(settings.streamer_threads);
    if (writers == NULL)
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                errmsg("could not start the threads that send: %m"),
                errhint("Lower reel.streamer_threads."));
}

static void on_writable(evutil_socket_t fd, short what, void *viewer)
{
    feed(viewer);
}

static void start(struct evhttp_request *request, Stream *stream, Outlet outlet)
{
    struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
    Viewer *viewer = palloc0(sizeof(Viewer));

    reply_set_header(request, "Content-Type", TS_CONTENT_TYPE);
    evhttp_send_reply_start(request, HTTP_OK, "OK");
    viewer->chunked = evhttp_find_header(headers, "Transfer-Encoding") != NULL;

    client_hold(&viewer->client, request, forget, viewer);
    viewer->writable = loop_new_event(viewer->client.fd, EV_WRITE, on_writable, viewer);

    /* Writes are few and large, and the tail of one must not wait for an acknowledgement. */
    (void)setsockopt(viewer->client.fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));

    viewer->outlet = outlet;
    viewer->slice = NO_SLICE;
    viewer->outlet.feed = feed_when_due;
    viewer->outlet.drop = drop;
    stream_attach(stream, &viewer->outlet);
    client_send_headers(&viewer->client, outlet_available(&viewer->outlet) > 0);
    feed(&viewer->outlet);
}

void viewer_play(struct evhttp_request *request, Stream *stream, int64 position)
{
    /* HTTP/1.0 has no chunks, so only closing can end the reply. */
    evhttp_remove_header(evhttp_request_get_input_headers(request), "Connection");
    reply_set_header(request, "Connection", "close");
    reply_set_header(request, "Cache-Control", "no-store");
    start(request, stream,
          (Outlet){.kind = OUTLET_VIEWER, .position = position, .end = stream_end(stream)});
}

void viewer_send_segment(struct evhttp_request *request, Stream *stream, Segment segment)
{
    char length[24];

    snprintf(length, sizeof(length), INT64_FORMAT, segment.size);
    reply_set_header(request, "Content-Length", length);
    start(request, stream,
          (Outlet){.kind = OUTLET_SEGMENT,
                   .position = segment.offset,
                   .end = segment.offset + segment.size});
}
