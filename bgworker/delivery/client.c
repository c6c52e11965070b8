#include "postgres.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <sys/socket.h>

#include "bgworker/delivery/client.h"
#include "bgworker/delivery/connections.h"
#include "bgworker/streamer/loop.h"

#define MOST_BYTES_AT_ONCE (64 * 1024)

static struct bufferevent *buffers_of(struct evhttp_request *request)
{
    return evhttp_connection_get_bufferevent(evhttp_request_get_connection(request));
}

/* libevent failed to write the headers. It has either let go of the request or will free it. */
static void on_closed(void *argument)
{
    Client *client = argument;

    event_free(client->hangup);
    if (evhttp_request_get_connection(client->request) == NULL)
        evhttp_request_free(client->request);
    client->on_gone(client->owner);
}

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    Client *client = argument;
    char byte;
    ssize_t count = recv(fd, &byte, 1, MSG_PEEK);

    /* A pipelined request waits its turn. A hang-up behind it shows when a write fails. */
    if (count > 0)
        event_del(client->hangup);
    else if (count == 0 || (errno != EAGAIN && errno != EINTR))
    {
        client_abort(client);
        client->on_gone(client->owner);
    }
}

void client_hold(Client *client, struct evhttp_request *request, void (*on_gone)(void *),
                 void *owner)
{
    int fd = bufferevent_getfd(buffers_of(request));

    *client = (Client){request, fd, loop_new_event(fd, EV_READ | EV_PERSIST, on_readable, client),
                       on_gone, owner};
    event_add(client->hangup, NULL);
    connection_hold(buffers_of(request), on_closed, client);
}

struct evhttp_request *client_release(Client *client)
{
    event_free(client->hangup);
    connection_release(buffers_of(client->request));
    return client->request;
}

void client_abort(Client *client)
{
    evhttp_connection_free(evhttp_request_get_connection(client_release(client)));
}

/*
 * libevent asks epoll before it writes, which for a short reply costs more than the write. Says
 * whether all has gone; what has not, and any error, is left to libevent.
 */
static bool write_at_once(struct bufferevent *buffers, int flags)
{
    struct evbuffer *output = bufferevent_get_output(buffers);
    size_t size = evbuffer_get_length(output);
    ssize_t sent;

    if (size == 0 || size > MOST_BYTES_AT_ONCE)
        return false;
    sent =
        send(bufferevent_getfd(buffers), evbuffer_pullup(output, -1), size, MSG_NOSIGNAL | flags);
    evbuffer_unfreeze(output, true);
    evbuffer_drain(output, Max(sent, 0));
    evbuffer_freeze(output, true);
    return sent == size && bufferevent_disable(buffers, EV_WRITE) == 0;
}

void client_send_headers(Client *client, bool body_follows)
{
    (void)write_at_once(buffers_of(client->request), body_follows ? MSG_MORE : 0);
}

void reply_set_header(struct evhttp_request *request, const char *name, const char *value)
{
    reply_remove_header(request, name);
    evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

void reply_remove_header(struct evhttp_request *request, const char *name)
{
    evhttp_remove_header(evhttp_request_get_output_headers(request), name);
}

void reply_with_buffer(struct evhttp_request *request, int status, const char *content_type,
                       struct evbuffer *body)
{
    bool is_head = evhttp_request_get_command(request) == EVHTTP_REQ_HEAD;
    struct bufferevent *buffers = buffers_of(request);

    reply_set_header(request, "Content-Type", content_type);
    evhttp_send_reply(request, status, NULL, is_head ? NULL : body);
    if (write_at_once(buffers, 0))
        bufferevent_trigger(buffers, EV_WRITE, BEV_TRIG_DEFER_CALLBACKS);
}

void reply_with_message(struct evhttp_request *request, int status, const char *message)
{
    struct evbuffer *body = evbuffer_new();

    evbuffer_add_printf(body, "%s\n", message);
    reply_set_header(request, "Cache-Control", "no-store");
    reply_with_buffer(request, status, "text/plain; charset=utf-8", body);
    evbuffer_free(body);
}
