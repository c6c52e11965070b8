#include "postgres.h"

#include <bitstream/ietf/rtp.h>
#include <bitstream/mpeg/ts.h>
#include <math.h>
#include <unistd.h>

#include "common/hashfn.h"
#include "datatype/timestamp.h"

#include "bgworker/delivery/datagrams.h"
#include "bgworker/delivery/destination.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"
#include "bgworker/tables.h"

#define PACKETS_PER_DATAGRAM 7
#define DATAGRAM_BYTES ((int64)PACKETS_PER_DATAGRAM * TS_PACKET_BYTES)
#define RTP_TICKS_PER_MS 90

/* A sender that is further behind than this spreads what is left anew, rather than burst. */
#define LONGEST_CATCH_UP_US 500

/* An RTP receiver stays tuned from one showing to the next, so the numbering must go on. */
typedef struct Numbering
{
    int64 key[3]; /* the kind and subject of the booking, and the channel */
    uint16 sequence;
} Numbering;

typedef struct Sender
{
    Outlet outlet;
    char address[DESTINATION_BYTES];
    Destination destination;
    Numbering *numbering;
    int fd;
    struct event *timer;
    double next_us; /* when the next datagram is to go */
    bool failed;
} Sender;

static HTAB *numberings;

static void drop(Outlet *outlet)
{
    Sender *sender = (Sender *)outlet;

    stream_detach(outlet);
    event_free(sender->timer);
    close(sender->fd);
    pfree(sender);
}

/* A few packets at the end of a round wait for the next, so that every datagram is full. */
static int64 datagrams_ready(const Outlet *outlet)
{
    int64 available = outlet_available(outlet);
    bool reaches_end = outlet->position + available == outlet->end;

    return (available + (reaches_end ? DATAGRAM_BYTES - 1 : 0)) / DATAGRAM_BYTES;
}

static void write_rtp_header(Sender *sender, uint8 *header)
{
    rtp_set_hdr(header);
    rtp_set_type(header, RTP_TYPE_TS);
    rtp_set_seqnum(header, sender->numbering->sequence++);
    rtp_set_timestamp(header, (uint32)((int64)sender->next_us * RTP_TICKS_PER_MS / 1000));
    rtp_set_int_ssrc(header, hash_bytes((const unsigned char *)&sender->destination.address,
                                        (int)sender->destination.address_size));
}

static void send_datagram(Sender *sender)
{
    int64 size = Min(outlet_available(&sender->outlet), DATAGRAM_BYTES);
    uint8 header[RTP_HEADER_SIZE] = {0};
    uint8 null_packet[TS_SIZE];
    struct iovec parts[2 * PACKETS_PER_DATAGRAM + 1] = {
        {header, sender->destination.rtp ? sizeof(header) : 0}};
    int count = 1 + outlet_parts(&sender->outlet, size, parts + 1, 2 * PACKETS_PER_DATAGRAM);
    struct msghdr message = {.msg_name = &sender->destination.address,
                             .msg_namelen = sender->destination.address_size,
                             .msg_iov = parts};

    if (sender->destination.rtp)
        write_rtp_header(sender, header);
    for (int64 filled = size; filled < DATAGRAM_BYTES; filled += TS_SIZE)
    {
        ts_pad(null_packet);
        parts[count++] = (struct iovec){null_packet, TS_SIZE};
    }

    message.msg_iovlen = count;
    if (sendmsg(sender->fd, &message, 0) < 0 && !sender->failed)
    {
        ereport(WARNING, errmsg("could not send datagrams to \"%s\": %m", sender->address));
        stream_count_late(sender->outlet.stream, 1);
        sender->failed = true;
    }
    outlet_advance(&sender->outlet, size);
}

/* Spreads the datagrams over the time that their bytes play for, at little over the booked rate. */
static double gap_us(const Sender *sender, int64 datagram_count)
{
    const Stream *stream = sender->outlet.stream;
    int64 until_us = stream->origin_us + stream->stagger_us +
                     Min(stream->next_round * ROUND_US, stream->script->length_us);
    double shortest_us = 0.8 * DATAGRAM_BYTES * 8 * USECS_PER_SEC / (double)stream->peak_rate;

    return Max(((double)until_us - sender->next_us) / (double)datagram_count, shortest_us);
}

static void feed(Outlet *outlet)
{
    Sender *sender = (Sender *)outlet;
    double now_us = (double)wall_clock_us();
    int64 ready;

    if (fabs(sender->next_us - now_us) > ROUND_US || sender->next_us < now_us - LONGEST_CATCH_UP_US)
        sender->next_us = now_us;
    while ((ready = datagrams_ready(outlet)) > 0 && sender->next_us <= now_us)
    {
        send_datagram(sender);
        sender->next_us += gap_us(sender, ready);
    }

    if (outlet->position == outlet->end)
        drop(outlet);
    else if (ready > 0)
        loop_set_timer(sender->timer, (int64)ceil(sender->next_us));
}

static void on_timer(evutil_socket_t fd, short what, void *sender)
{
    feed(sender);
}

/* Unconnected, so that a receiver which is switched off costs no datagram when it comes back. */
static int open_socket(const char *text, int64 channel, Destination *destination)
{
    const char *problem = destination_parse(text, channel, destination);
    int fd = problem == NULL ? destination_open_socket(destination) : -1;

    if (fd < 0 && problem == NULL)
        problem = strerror(errno);
    if (fd < 0)
        ereport(WARNING, errmsg("could not send to \"%s\": %s", text, problem));
    return fd;
}

static Numbering *find_numbering(const Stream *stream, int64 number)
{
    int64 key[3] = {stream->figures.kind, stream->figures.subject, number};
    Numbering *numbering;
    bool known;

    if (numberings == NULL)
        numberings = table_by_key("RTP numberings", sizeof(key), sizeof(Numbering));
    numbering = hash_search(numberings, key, HASH_ENTER, &known);
    if (!known)
        numbering->sequence = 0;
    return numbering;
}

void datagrams_start(Stream *stream, const char *destination, int64 channel, int64 position)
{
    Sender *sender = palloc0(sizeof(Sender));

    sender->fd = open_socket(destination, channel, &sender->destination);
    if (sender->fd < 0)
    {
        stream_count_late(stream, 1);
        pfree(sender);
        return;
    }
    strlcpy(sender->address, destination, sizeof(sender->address));
    sender->numbering = find_numbering(stream, channel);
    sender->timer = loop_new_event(-1, 0, on_timer, sender);
    sender->outlet = (Outlet){.kind = OUTLET_DATAGRAMS,
                              .position = position,
                              .end = stream_end(stream),
                              .feed = feed,
                              .drop = drop};
    stream_attach(stream, &sender->outlet);
}
