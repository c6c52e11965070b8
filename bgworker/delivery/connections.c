#include "postgres.h"

#include <sys/resource.h>
#include <sys/socket.h>

#include "datatype/timestamp.h"
#include "lib/ilist.h"

#include "bgworker/delivery/connections.h"
#include "bgworker/settings.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/tables.h"
#include "storage/clock.h"

/* libevent goes on reading while it replies. Beyond this, bytes stay in the socket. */
#define MOST_UNREAD_BYTES (2 * MOST_HEADER_BYTES)

/* For disks and datagrams, which viewers must not deprive. */
#define SPARE_DESCRIPTORS 256

typedef struct Connection
{
    struct bufferevent *buffers; /* the key */
    bool is_held;
    dlist_node node; /* unless it is held */
    int64 since_us;
    void (*on_closed)(void *owner);
    void *owner;
} Connection;

static HTAB *connections;
static dlist_head timed = DLIST_STATIC_INIT(timed); /* the longest waiting first */

int connections_count(void)
{
    return connections == NULL ? 0 : (int)hash_get_num_entries(connections);
}

static int most_connections(void)
{
    static struct rlimit limit;

    if (limit.rlim_cur == 0 && getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return settings.max_connections;
    return (int)Min(settings.max_connections,
                    limit.rlim_cur - Min(SPARE_DESCRIPTORS, limit.rlim_cur / 2));
}

static void stop_time(Connection *connection)
{
    if (!connection->is_held)
        dlist_delete(&connection->node);
    connection->is_held = true;
}

void connection_hold(struct bufferevent *buffers, void (*on_closed)(void *owner), void *owner)
{
    Connection *connection = hash_search(connections, &buffers, HASH_FIND, NULL);

    stop_time(connection);
    connection->on_closed = on_closed;
    connection->owner = owner;
}

void connection_release(struct bufferevent *buffers)
{
    Connection *connection = hash_search(connections, &buffers, HASH_FIND, NULL);

    stop_time(connection);
    *connection = (Connection){.buffers = buffers, .since_us = wall_clock_us()};
    dlist_push_tail(&timed, &connection->node);
}

static void forget(struct evhttp_connection *closed, void *argument)
{
    Connection *connection = argument;

    if (connection->on_closed != NULL)
        connection->on_closed(connection->owner);
    stop_time(connection);
    hash_search(connections, &connection->buffers, HASH_REMOVE, NULL);
}

/* The request is not waited for. What has come of it is read, or closing would reset the socket. */
static void refuse(int fd)
{
    static const char reply[] = "HTTP/1.1 503 Service Unavailable\r\n"
                                "Content-Type: text/plain; charset=utf-8\r\n"
                                "Cache-Control: no-store\r\n"
                                "Access-Control-Allow-Origin: *\r\n"
                                "Connection: close\r\n\r\n"
                                "The server has too many connections.\n";
    static int64 logged_us;
    char request[MOST_HEADER_BYTES];

    (void)recv(fd, request, sizeof(request), 0);
    (void)send(fd, reply, strlen(reply), MSG_NOSIGNAL);
    if (wall_clock_us() - logged_us < USECS_PER_MINUTE)
        return;
    logged_us = wall_clock_us();
    ereport(WARNING,
            errmsg("pg_reel is refusing viewers, since it has %d connections", connections_count()),
            errhint("Raise reel.max_connections, or the server's limit on open files."));
}

/* By now libevent has made its connection, or failed to, and it has yet to read from it. */
static void enrol(evutil_socket_t fd, short what, void *argument)
{
    struct bufferevent *buffers = argument;
    Connection *connection;
    void *accepted;

    bufferevent_getcb(buffers, NULL, NULL, NULL, &accepted);
    if (accepted != NULL && connections_count() >= most_connections())
    {
        refuse(bufferevent_getfd(buffers));
        evhttp_connection_free(accepted);
    }
    else if (accepted != NULL)
    {
        connection = hash_search(connections, &buffers, HASH_ENTER, NULL);
        connection->is_held = true;
        connection_release(buffers);
        evhttp_connection_set_closecb(accepted, forget, connection);
    }
    bufferevent_decref(buffers);
}

void connection_accept(struct bufferevent *buffers)
{
    if (connections == NULL)
        connections = table_by_key("connections", sizeof(buffers), sizeof(Connection));
    bufferevent_setwatermark(buffers, EV_READ, 0, MOST_UNREAD_BYTES);
    bufferevent_incref(buffers);
    if (event_base_once(loop.base, -1, EV_TIMEOUT, enrol, buffers, NULL) != 0)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
}

void connections_run_round(void)
{
    int64 expired_us = wall_clock_us() - settings.client_timeout_seconds * USECS_PER_SEC;

    while (!dlist_is_empty(&timed))
    {
        Connection *oldest = dlist_head_element(Connection, node, &timed);

        if (oldest->since_us > expired_us)
            break;

        /* Whoever is reading it, libevent or an upload, closes it as after a timeout of its own. */
        stop_time(oldest);
        bufferevent_trigger_event(oldest->buffers, BEV_EVENT_READING | BEV_EVENT_TIMEOUT, 0);
    }
}
