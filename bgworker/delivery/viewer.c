#include "postgres.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#include "bgworker/delivery/client.h"
#include "bgworker/delivery/viewer.h"
#include "bgworker/loop.h"
#include "bgworker/outlet.h"

#define MOST_PARTS 128

/*
 * A chunk is `opening`, then `body_left` bytes of the stream, then `closing`; each shrinks as it is
 * sent. A reply that is not chunked has neither opening nor closing.
 */
typedef struct Viewer
{
    Outlet outlet;
    Client client;
    struct event *writable;
    bool chunked;
    char size_line[24];
    struct iovec opening;
    int64 body_left;
    struct iovec closing;
} Viewer;

static void forget(void *owner)
{
    Viewer *viewer = owner;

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

static int64 consume(struct iovec *part, int64 bytes)
{
    int64 taken = Min(bytes, (int64)part->iov_len);

    part->iov_base = (char *)part->iov_base + taken;
    part->iov_len -= taken;
    return bytes - taken;
}

/* The bytes of the chunk that the socket took, or -1 with errno set. */
static ssize_t write_chunk(Viewer *viewer)
{
    struct iovec parts[MOST_PARTS + 2] = {viewer->opening};
    int count = 1 + outlet_parts(&viewer->outlet, viewer->body_left, parts + 1, MOST_PARTS);
    int64 body = 0;
    ssize_t sent;

    for (int i = 1; i < count; i++)
        body += (int64)parts[i].iov_len;
    if (body == viewer->body_left)
        parts[count++] = viewer->closing;

    sent = sendmsg(viewer->client.fd, &(struct msghdr){.msg_iov = parts, .msg_iovlen = count},
                   MSG_NOSIGNAL);
    if (sent > 0)
    {
        int64 rest = consume(&viewer->opening, sent);

        body = Min(body, rest);
        outlet_advance(&viewer->outlet, body);
        viewer->body_left -= body;
        consume(&viewer->closing, rest - body);
    }
    return sent;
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

    if (!headers_are_sent(viewer))
        event_add(viewer->writable, NULL);

    while (!event_pending(viewer->writable, EV_WRITE, NULL))
    {
        ssize_t sent;

        if (chunk_is_sent(viewer) && outlet->position == outlet->end)
        {
            finish(viewer);
            return;
        }
        if (chunk_is_sent(viewer))
            begin_chunk(viewer);

        /* Nothing to send means that the stream has more to read, and will feed it again. */
        sent = chunk_is_sent(viewer) ? 0 : write_chunk(viewer);
        if (sent == 0)
            return;
        if (sent < 0 && errno == EAGAIN)
            event_add(viewer->writable, NULL);
        else if (sent < 0 && errno != EINTR)
        {
            drop(outlet);
            return;
        }
    }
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
    viewer->outlet.feed = feed;
    viewer->outlet.drop = drop;
    stream_attach(stream, &viewer->outlet);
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
