#include "postgres.h"

#include <netinet/in.h>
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

typedef struct Peer
{
    char address[INET6_ADDRSTRLEN]; /* the key, padded with zeroes */
    int connection_count;
} Peer;

typedef struct Connection
{
    struct bufferevent *buffers; /* the key */
    Peer *peer;
    bool is_held;
    dlist_node node; /* unless it is held */
    int64 since_us;
    void (*on_closed)(void *owner);
    void *owner;
} Connection;

static HTAB *connections;
static HTAB *peers;
static dlist_head timed = DLIST_STATIC_INIT(timed); /* the longest waiting first */

int connections_count(void)
{
    return connections == NULL ? 0 : (int)hash_get_num_entries(connections);
}

int64 connections_within(int64 descriptors)
{
    return descriptors - Min(SPARE_DESCRIPTORS, descriptors / 2);
}

static int most_connections(void)
{
    static struct rlimit limit;

    if (limit.rlim_cur == 0 && getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return settings.max_connections;
    return (int)Min(settings.max_connections, connections_within((int64)limit.rlim_cur));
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
    *connection =
        (Connection){.buffers = buffers, .peer = connection->peer, .since_us = wall_clock_us()};
    dlist_push_tail(&timed, &connection->node);
}

static Peer *join_peer(struct evhttp_connection *accepted)
{
    Peer newcomer = {0};
    char *address;
    uint16 port;
    Peer *peer;
    bool known;

    evhttp_connection_get_peer(accepted, &address, &port);
    strlcpy(newcomer.address, address, sizeof(newcomer.address));
    peer = hash_search(peers, newcomer.address, HASH_ENTER, &known);
    peer->connection_count = known ? peer->connection_count + 1 : 1;
    return peer;
}

static void leave_peer(Peer *peer)
{
    if (--peer->connection_count == 0)
        hash_search(peers, peer->address, HASH_REMOVE, NULL);
}

static void forget(struct evhttp_connection *closed, void *argument)
{
    Connection *connection = argument;

    if (connection->on_closed != NULL)
        connection->on_closed(connection->owner);
    stop_time(connection);
    leave_peer(connection->peer);
    hash_search(connections, &connection->buffers, HASH_REMOVE, NULL);
}

/* The request is not waited for. What has come of it is read, or closing would reset the socket. */
static void refuse(struct evhttp_connection *accepted, const char *status, const char *message)
{
    int fd = bufferevent_getfd(evhttp_connection_get_bufferevent(accepted));
    char bytes[MOST_HEADER_BYTES];

    loop.totals.refused_connections++;
    (void)recv(fd, bytes, sizeof(bytes), 0);
    snprintf(bytes, sizeof(bytes),
             "HTTP/1.1 %s\r\n"
             "Content-Type: text/plain; charset=utf-8\r\n"
             "Cache-Control: no-store\r\n"
             "Access-Control-Allow-Origin: *\r\n"
             "Connection: close\r\n\r\n"
             "%s\n",
             status, message);
    (void)send(fd, bytes, strlen(bytes), MSG_NOSIGNAL);
    evhttp_connection_free(accepted);
}

static bool is_time_to_warn(int64 *warned_us)
{
    if (wall_clock_us() - *warned_us < USECS_PER_MINUTE)
        return false;
    *warned_us = wall_clock_us();
    return true;
}

static bool refuse_beyond_limits(struct evhttp_connection *accepted, const Peer *peer)
{
    static int64 warned_of_peer_us;
    static int64 warned_of_all_us;

    if (settings.max_connections_per_address > 0 &&
        peer->connection_count > settings.max_connections_per_address)
    {
        refuse(accepted, "429 Too Many Requests", "Your address has too many connections.");
        if (is_time_to_warn(&warned_of_peer_us))
            ereport(WARNING,
                    errmsg("pg_reel is refusing viewers at %s, which has %d connections",
                           peer->address, peer->connection_count - 1),
                    errhint("If that is a proxy, raise reel.max_connections_per_address."));
        return true;
    }
    if (connections_count() < most_connections())
        return false;
    refuse(accepted, "503 Service Unavailable", "The server has too many connections.");
    if (is_time_to_warn(&warned_of_all_us))
        ereport(
            WARNING,
            errmsg("pg_reel is refusing viewers, since it has %d connections", connections_count()),
            errhint("Raise reel.max_connections, or the server's limit on open files."));
    return true;
}

static void admit(struct evhttp_connection *accepted, struct bufferevent *buffers)
{
    Peer *peer = join_peer(accepted);
    Connection *connection;

    if (refuse_beyond_limits(accepted, peer))
    {
        leave_peer(peer);
        return;
    }
    connection = hash_search(connections, &buffers, HASH_ENTER, NULL);
    *connection = (Connection){.buffers = buffers, .peer = peer, .is_held = true};
    connection_release(buffers);
    evhttp_connection_set_closecb(accepted, forget, connection);
}

/* By now libevent has made its connection, or failed to, and it has yet to read from it. */
static void enrol(evutil_socket_t fd, short what, void *argument)
{
    struct bufferevent *buffers = argument;
    void *accepted;

    bufferevent_getcb(buffers, NULL, NULL, NULL, &accepted);
    if (accepted != NULL)
        admit(accepted, buffers);
    bufferevent_decref(buffers);
}

void connection_accept(struct bufferevent *buffers)
{
    if (connections == NULL)
    {
        connections = table_by_key("connections", sizeof(buffers), sizeof(Connection));
        peers = table_by_key("peers", INET6_ADDRSTRLEN, sizeof(Peer));
    }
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
