/*
 * The link between the conductor and the streamer: two queues in dynamic shared memory.
 *
 * The conductor makes a new link whenever either side has restarted, and begins it by sending
 * everything. Every message can be applied twice, so nothing needs to be acknowledged.
 */
#ifndef REEL_LINK_H
#define REEL_LINK_H

#include "storage/shm_mq.h"

#define TOKEN_LENGTH 32
#define DESTINATION_BYTES 128
#define REASON_BYTES 160

typedef enum MessageKind
{
    MESSAGE_VOLUMES,          /* an array of VolumeSpec */
    MESSAGE_PLACEMENT,        /* a packed placement, ahead of the first booking of it */
    MESSAGE_FORGET_PLACEMENT, /* its id */
    MESSAGE_BOOKING,          /* a Booking, new or changed */
    MESSAGE_WITHDRAW_BOOKING, /* its id */
    MESSAGE_DOCUMENT,         /* a path, a content type and a body, each ending in a zero byte */
    MESSAGE_CAUGHT_UP,        /* the count of commits that the messages so far cover */
    MESSAGE_REPORT,           /* a Report; the one message that goes to the conductor */
} MessageKind;

/* A row of reel.bookings, with what the streamer needs of its request. */
typedef struct Booking
{
    int64 id;
    int64 placement;
    int64 request; /* or zero */
    int64 program; /* or zero */
    int64 first_round;
    int64 period;
    int64 runs; /* INT64_MAX for no end */
    int64 steps;
    int64 peak_rate;
    int32 window_rounds;
    bool hls;
    char destination[DESTINATION_BYTES];

    char token[TOKEN_LENGTH + 1];
    int64 starts_us;
    int64 join_by_us;
    bool was_playing;
    int64 late_units;
} Booking;

/* The state of a request, or something that happened to a showing. */
typedef struct Report
{
    int64 request; /* or zero */
    int64 program; /* or zero */
    int64 start_round;
    int64 late_units;
    char status[16];
    char reason[REASON_BYTES];
} Report;

typedef struct Message
{
    MessageKind kind;
    const void *body; /* aligned; good until the next message is received */
    Size size;
} Message;

typedef struct Link Link;

/* For the conductor. */
Link *link_offer(void);

/* For the streamer. NULL if no new link is on offer. */
Link *link_accept(void);

void link_close(Link *link);

/* Neither waits. After SHM_MQ_WOULD_BLOCK, the same message must be the next one sent. */
shm_mq_result link_send(Link *link, MessageKind kind, const void *body, Size size);
shm_mq_result link_receive(Link *link, Message *message);

#endif
