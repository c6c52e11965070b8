#include "postgres.h"

#include <event2/listener.h>
#include <netdb.h>

#include "datatype/timestamp.h"
#include "lib/ilist.h"
#include "utils/varlena.h"

#include "bgworker/delivery/address.h"
#include "bgworker/delivery/client.h"
#include "bgworker/delivery/connections.h"
#include "bgworker/delivery/http.h"
#include "bgworker/delivery/routes.h"
#include "bgworker/recording/upload.h"
#include "bgworker/settings.h"
#include "bgworker/shared.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/plans.h"
#include "bgworker/tables.h"
#include "storage/disk/owner.h"

#define LISTEN_BACKLOG 4096

/* Only one of those who wait with a request's token will be served in the end. */
#define MOST_WAITERS_A_TOKEN 8

/* How long a document waits for a conductor that is behind. */
#define STALE_PATIENCE_US (2 * USECS_PER_SEC)

typedef struct Queue
{
    char token[TOKEN_LENGTH];
    int length;
} Queue;

typedef struct Waiter
{
    dlist_node node;
    Queue *queue; /* NULL unless it has a request's token */
    Client client;
    uint64 commit_count; /* when it came */
    int64 came_us;
} Waiter;

static struct evhttp *server;
static List *listeners;
static HTAB *queues;
static dlist_head early_waiters = DLIST_STATIC_INIT(early_waiters);
static dlist_head unknown_waiters = DLIST_STATIC_INIT(unknown_waiters);

/* Waiting requests */

static Queue *join_queue(struct evhttp_request *request)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    Address address;
    Queue *queue;
    bool known;

    if (path == NULL || !address_parse(path, &address) || address.subject != ADDRESS_REQUEST)
        return NULL;
    queue = hash_search(queues, address.token, HASH_ENTER, &known);
    queue->length = known ? queue->length + 1 : 1;
    return queue;
}

static void leave_queue(Queue *queue)
{
    if (queue != NULL && --queue->length == 0)
        hash_search(queues, queue->token, HASH_REMOVE, NULL);
}

static void forget_waiter(void *owner)
{
    Waiter *waiter = owner;

    dlist_delete(&waiter->node);
    leave_queue(waiter->queue);
    pfree(waiter);
}

static void hold(struct evhttp_request *request, dlist_head *waiters, uint64 commit_count,
                 int64 came_us)
{
    Queue *queue = join_queue(request);
    Waiter *waiter;

    if (queue != NULL && queue->length > MOST_WAITERS_A_TOKEN)
    {
        leave_queue(queue);
        reply_with_message(request, HTTP_TOO_MANY_REQUESTS,
                           "Too many are waiting with this token.");
        return;
    }
    waiter = palloc(sizeof(Waiter));
    *waiter = (Waiter){.queue = queue, .commit_count = commit_count, .came_us = came_us};
    client_hold(&waiter->client, request, forget_waiter, waiter);
    dlist_push_tail(waiters, &waiter->node);
}

/*
 * A client can commit a request and connect before the conductor has handed the booking over. So
 * an address is refused only once the plans cover every commit that came before it did.
 */
static void answer_or_hold(struct evhttp_request *request, uint64 commit_count, int64 came_us)
{
    Outcome outcome =
        route(request, !plans_cover(commit_count) && wall_clock_us() - came_us < STALE_PATIENCE_US);

    if (outcome == OUTCOME_ANSWERED)
        return;
    if (outcome == OUTCOME_UNKNOWN && plans_cover(commit_count))
        reply_with_message(request, HTTP_NOTFOUND, "Nothing is on air at this address.");
    else if (outcome == OUTCOME_UNKNOWN && wall_clock_us() - came_us > UNKNOWN_PATIENCE_US)
        reply_with_message(request, HTTP_SERVUNAVAIL, "The server cannot read its tables now.");
    else
        hold(request, outcome == OUTCOME_EARLY ? &early_waiters : &unknown_waiters, commit_count,
             came_us);
}

static void retry(dlist_head *waiters)
{
    dlist_node *last = dlist_is_empty(waiters) ? NULL : dlist_tail_node(waiters);

    /* Those that must wait on go to the back, behind the one that is last now. */
    while (last != NULL)
    {
        Waiter *waiter = dlist_container(Waiter, node, dlist_pop_head_node(waiters));

        if (&waiter->node == last)
            last = NULL;
        leave_queue(waiter->queue);
        answer_or_hold(client_release(&waiter->client), waiter->commit_count, waiter->came_us);
        pfree(waiter);
    }
}

static void on_request(struct evhttp_request *request, void *argument)
{
    connection_release(evhttp_connection_get_bufferevent(evhttp_request_get_connection(request)));
    answer_or_hold(request, shared_commit_count(), wall_clock_us());
}

void http_retry_early(void)
{
    retry(&early_waiters);
}

void http_retry_unknown(void)
{
    retry(&unknown_waiters);
    uploads_retry_unknown();
}

/* Listening */

/* Out of descriptors, the socket stays readable. It rests for the round, so as not to spin. */
static void on_accept_error(struct evconnlistener *listener, void *argument)
{
    static int64 logged_us;

    if (wall_clock_us() - logged_us > USECS_PER_MINUTE)
    {
        ereport(WARNING, errmsg("could not accept a viewer: %m"));
        logged_us = wall_clock_us();
    }
    evconnlistener_disable(listener);
}

static bool listen_at(const struct addrinfo *address)
{
    unsigned flags = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE |
                     (address->ai_family == AF_INET6 ? LEV_OPT_BIND_IPV6ONLY : 0);
    struct evconnlistener *listener = evconnlistener_new_bind(
        loop.base, NULL, NULL, flags, LISTEN_BACKLOG, address->ai_addr, (int)address->ai_addrlen);

    if (listener != NULL)
        listeners = lappend(listeners, listener);
    return listener != NULL;
}

static bool repeats_earlier(const struct addrinfo *address, const struct addrinfo *first)
{
    for (; first != address; first = first->ai_next)
        if (first->ai_addrlen == address->ai_addrlen &&
            memcmp(first->ai_addr, address->ai_addr, address->ai_addrlen) == 0)
            return true;
    return false;
}

/* NULL, or why not. A name may have addresses of a family that the host lacks. */
static const char *listen_on_host(const char *host)
{
    struct addrinfo hints = {.ai_flags = AI_PASSIVE, .ai_socktype = SOCK_STREAM};
    struct addrinfo *addresses;
    int before = list_length(listeners);
    char port[8];
    int error;

    snprintf(port, sizeof(port), "%d", settings.port);
    error = getaddrinfo(strcmp(host, "*") == 0 ? NULL : host, port, &hints, &addresses);
    if (error != 0)
        return gai_strerror(error);

    for (struct addrinfo *address = addresses; address != NULL; address = address->ai_next)
        if (error != EADDRINUSE && !repeats_earlier(address, addresses) && !listen_at(address))
            error = errno;
    freeaddrinfo(addresses);
    return error == EADDRINUSE || list_length(listeners) == before ? strerror(error) : NULL;
}

static void listen_everywhere(char *error, size_t size)
{
    char *names = pstrdup(settings.listen_addresses);
    List *hosts = NIL;
    ListCell *cell;

    if (!SplitGUCList(names, ',', &hosts) || hosts == NIL)
        strlcpy(error, "reel.listen_addresses is not a list of addresses", size);
    foreach (cell, hosts)
    {
        const char *cause = error[0] == '\0' ? listen_on_host(lfirst(cell)) : NULL;

        if (cause != NULL)
            snprintf(error, size, "could not listen on \"%s\", port %d: %s", (char *)lfirst(cell),
                     settings.port, cause);
    }
    list_free(hosts);
    pfree(names);
}

/* It is all the addresses or none, so that no address which is handed out is another program's. */
static void try_to_listen(void)
{
    char error[LISTEN_ERROR_BYTES] = "";
    ListCell *cell;

    listen_everywhere(error, sizeof(error));
    foreach (cell, listeners)
    {
        if (error[0] != '\0')
        {
            evconnlistener_free(lfirst(cell));
            listeners = foreach_delete_current(listeners, cell);
            continue;
        }
        evhttp_bind_listener(server, lfirst(cell));
        evconnlistener_set_error_cb(lfirst(cell), on_accept_error);
    }

    if (error[0] == '\0')
        ereport(LOG, errmsg("pg_reel is listening on \"%s\", port %d", settings.listen_addresses,
                            settings.port));
    else if (strcmp(error, shared_streamer_state().listen_error) != 0)
        ereport(WARNING, errmsg("pg_reel %s", error), errhint(LISTEN_HINT));
    shared_set_streamer_state(error);
}

static struct bufferevent *make_buffers(struct event_base *base, void *argument)
{
    struct bufferevent *buffers = bufferevent_socket_new(base, -1, 0);

    if (buffers == NULL)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
    connection_accept(buffers);
    uploads_watch(buffers);
    return buffers;
}

void http_start(void)
{
    queues = table_by_key("queues", TOKEN_LENGTH, sizeof(Queue));
    server = evhttp_new(loop.base);
    if (server == NULL)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
    evhttp_set_allowed_methods(server, EVHTTP_REQ_GET | EVHTTP_REQ_HEAD);
    evhttp_set_max_headers_size(server, MOST_HEADER_BYTES);
    evhttp_set_max_body_size(server, 0);
    evhttp_set_gencb(server, on_request, NULL);
    evhttp_set_bevcb(server, make_buffers, NULL);
    try_to_listen();
}

void http_run_round(void)
{
    ListCell *cell;

    if (listeners == NIL)
        try_to_listen();
    foreach (cell, listeners)
        evconnlistener_enable(lfirst(cell));
    connections_run_round();
    http_retry_early();
    http_retry_unknown();
}
