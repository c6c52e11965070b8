#include "postgres.h"

#include <netinet/in.h>
#include <unistd.h>

#include "lib/ilist.h"

#include "bgworker/delivery/destination.h"
#include "bgworker/recording/receiver.h"
#include "bgworker/streamer/loop.h"

#define LARGEST_DATAGRAM_BYTES 65536

/* An encoder sends a keyframe in one burst. The kernel caps this at net.core.rmem_max. */
#define SOCKET_BUFFER_BYTES (8 * 1024 * 1024)

/* After so many the loop turns to its other work, however fast they come. */
#define DATAGRAMS_AT_A_TIME 64

typedef struct Receiver
{
    dlist_node node;
    Destination address;
    int fd;
    struct event *readable;
    dlist_head taps;
} Receiver;

typedef struct Tap
{
    Inlet inlet;
    dlist_node node;
    Receiver *receiver;
} Tap;

static dlist_head receivers = DLIST_STATIC_INIT(receivers);

static void on_readable(evutil_socket_t fd, short what, void *argument)
{
    static uint8 datagram[LARGEST_DATAGRAM_BYTES];
    Receiver *receiver = argument;

    for (int i = 0; i < DATAGRAMS_AT_A_TIME; i++)
    {
        ssize_t size = recv(fd, datagram, sizeof(datagram), 0);
        uint8 *bytes = datagram;
        dlist_iter iter;

        if (size < 0)
            return;
        if (receiver->address.rtp)
            size = unwrap_rtp(&bytes, size);
        dlist_foreach (iter, &receiver->taps)
            sifter_feed(&dlist_container(Tap, node, iter.cur)->inlet.sifter, bytes, size);
    }
}

static bool is_multicast(const struct sockaddr_storage *address)
{
    if (address->ss_family == AF_INET6)
        return IN6_IS_ADDR_MULTICAST(&((const struct sockaddr_in6 *)address)->sin6_addr);
    return IN_MULTICAST(ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr));
}

/* Other programs on the host may want the same group. */
static bool join_group(int fd, const Destination *address)
{
    struct group_req group = {.gr_interface = if_nametoindex(address->interface),
                              .gr_group = address->address};
    int level = address->address.ss_family == AF_INET6 ? IPPROTO_IPV6 : IPPROTO_IP;

    return setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
           setsockopt(fd, level, MCAST_JOIN_GROUP, &group, sizeof(group)) == 0;
}

/* -1, with errno set, if it cannot. */
static int open_socket(const Destination *address)
{
    int fd = destination_open_socket(address);

    if (fd < 0)
        return -1;
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &(int){SOCKET_BUFFER_BYTES}, sizeof(int));
    if ((!is_multicast(&address->address) || join_group(fd, address)) &&
        bind(fd, (const struct sockaddr *)&address->address, address->address_size) == 0)
        return fd;
    close(fd);
    return -1;
}

static bool is_same(const Destination *a, const Destination *b)
{
    return a->rtp == b->rtp && strcmp(a->interface, b->interface) == 0 &&
           memcmp(&a->address, &b->address, a->address_size) == 0;
}

/* NULL, with errno set, if it cannot. */
static Receiver *find_or_open(const Destination *address)
{
    Receiver *receiver;
    dlist_iter iter;
    int fd;

    dlist_foreach (iter, &receivers)
        if (is_same(&dlist_container(Receiver, node, iter.cur)->address, address))
            return dlist_container(Receiver, node, iter.cur);

    fd = open_socket(address);
    if (fd < 0)
        return NULL;
    receiver = palloc(sizeof(Receiver));
    *receiver = (Receiver){.address = *address, .fd = fd};
    receiver->readable = loop_new_event(fd, EV_READ | EV_PERSIST, on_readable, receiver);
    event_add(receiver->readable, NULL);
    dlist_init(&receiver->taps);
    dlist_push_tail(&receivers, &receiver->node);
    return receiver;
}

static void close_tap(Inlet *inlet, const Report *outcome)
{
    Tap *tap = (Tap *)inlet;
    Receiver *receiver = tap->receiver;

    dlist_delete(&tap->node);
    pfree(tap);
    if (!dlist_is_empty(&receiver->taps))
        return;
    dlist_delete(&receiver->node);
    event_free(receiver->readable);
    close(receiver->fd);
    pfree(receiver);
}

Inlet *receiver_open_inlet(const char *address, char *problem)
{
    Destination parsed;
    const char *cause = destination_parse(address, 0, &parsed);
    Receiver *receiver = cause == NULL ? find_or_open(&parsed) : NULL;
    Tap *tap;

    if (receiver == NULL)
    {
        snprintf(problem, REASON_BYTES, "could not listen on \"%s\": %s", address,
                 cause != NULL ? cause : strerror(errno));
        return NULL;
    }
    problem[0] = '\0';
    tap = palloc(sizeof(Tap));
    *tap = (Tap){.inlet = {.close = close_tap}, .receiver = receiver};
    dlist_push_tail(&receiver->taps, &tap->node);
    return &tap->inlet;
}
