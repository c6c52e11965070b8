/*
 * The link between the streamer and the conductor or the scribe: two queues in dynamic shared
 * memory. That worker makes a new link whenever either side has restarted.
 *
 * The conductor begins a link by sending everything. Every message can be applied twice, so nothing
 * needs to be acknowledged.
 */
#ifndef REEL_LINK_H
#define REEL_LINK_H

#include "storage/shm_mq.h"

#include "bgworker/shared.h"
#include "storage/anchor.h"

#define TOKEN_LENGTH 32
#define DESTINATION_BYTES 128
#define REASON_BYTES 160
#define DOCUMENT_PATH_BYTES 128

typedef enum MessageKind
{
    MESSAGE_VOLUMES,          /* an array of VolumeSpec */
    MESSAGE_PLACEMENT,        /* a packed placement, ahead of the first booking of it */
    MESSAGE_FORGET_PLACEMENT, /* its id */
    MESSAGE_BOOKING,          /* a Booking, new or changed, and what follows it */
    MESSAGE_WITHDRAW_BOOKING, /* its id */
    MESSAGE_NEW_SCHEDULE,     /* nothing; a program or a channel has changed */
    MESSAGE_DOCUMENT_LIST,    /* an array of DocumentSpec */
    MESSAGE_CAUGHT_UP,        /* a Coverage */
    MESSAGE_REPORT,           /* a Report; the one message that goes to the conductor */
    MESSAGE_WANT_DOCUMENT,    /* a DocumentSpec; the one that goes to the scribe, which answers: */
    MESSAGE_DOCUMENT,         /* a path, a content type and a body, each ending in a zero byte */
    MESSAGE_NO_DOCUMENT,      /* its path */
} MessageKind;

/* What the messages so far amount to. */
typedef struct Coverage
{
    uint64 commit_count;
    bool has_extension;
    int32 withheld_count; /* programs and channels whose media a standby has yet to fetch */
} Coverage;

/* A row of reel.documents. */
typedef struct DocumentSpec
{
    char path[DOCUMENT_PATH_BYTES];
    bool operator_only;
    bool follows_schedule;
} DocumentSpec;

typedef enum BookingKind
{
    BOOKING_REQUEST,
    BOOKING_PROGRAM,
    BOOKING_CHANNEL,
    BOOKING_RECORDING,
    BOOKING_SHARED_READ,
} BookingKind;

/* A row of reel.booking_parts. */
typedef struct BookedPart
{
    int64 placement; /* zero if a channel's part has no rendition yet */
    int32 first_keyframe;
    int32 end_keyframe; /* zero for a whole clip, which is not spliced */

    /* For requests that share reads. */
    int64 shared_read; /* zero if none feeds it */
    int32 retiming;    /* the Speed, if that is made on the fly */

    /* For channels. The parts of one item come together, and those of the filler first. */
    int64 clip;
    int64 length_us;
    int64 item;
    int64 item_start_us;
    int64 item_end_us;
    bool looped;
} BookedPart;

/*
 * A row of reel.bookings, with what the streamer needs of the thing that it is for. In a message
 * it is followed by its parts, and for a channel by the index and the bytes of its blank. That
 * of a recording is followed by its terms.
 */
typedef struct Booking
{
    int64 id;
    int64 subject; /* the id of the request, program or channel */
    BookingKind kind;
    int32 part_count;
    int64 first_round;
    int64 memory;
    int64 peak_rate;

    char token[TOKEN_LENGTH + 1]; /* of a request; or the key of what is private */

    /* For requests. One that is pending has no parts. */
    bool is_asap; /* it has no set time */
    bool was_playing;
    bool paused;
    int64 rounds;
    int64 cycle;
    int64 starts_us;
    int64 join_by_us;
    int64 late_units;
    int64 seek_us;
    int64 seek_count;
    int64 resume_us;  /* if it was playing, and all is being sent: where its viewer had got to */
    bool shares;      /* so it has no disk time of its own */
    int64 reads_from; /* if it has ceased to: the first round of its own, in phase with unit zero */

    /* For shared reads, which are to have read unit zero in first_round, by starts_us. */
    int32 first_unit;
    int32 end_unit;
    int32 kept_rounds;
    int64 whole_until; /* the last round in which it drops nothing */

    /* For programs. */
    int64 period;
    int64 runs; /* INT64_MAX for no end */

    /* For programs and channels. */
    int32 window_rounds;
    bool hls;
    char destination[DESTINATION_BYTES];

    /* For channels. */
    int32 reads;
    int64 longest_segment_us;
    int32 blank_index_size;
    int32 blank_size;
    bool follows; /* on a standby, the primary's anchor */
    Anchor anchor;
} Booking;

static inline const BookedPart *booked_parts(const Booking *booking)
{
    return (const BookedPart *)(booking + 1);
}

/* The state of a request, or something that happened to a showing, a channel or a disk. */
typedef struct Report
{
    BookingKind kind;
    int64 subject;
    int64 start_us; /* of the showing or the channel's part; in the clip, of a resumed request */
    int64 end_us;   /* of the part, once it has ended */
    int64 item;
    int64 clip;
    int64 late_units;
    char status[16];
    char standing[16]; /* of a request that shares reads; see reel.sharers */
    char reason[REASON_BYTES];

    Anchor anchor; /* of a channel, if that is the status */

    /* For recordings. */
    int64 saved_bytes;
    int64 lost_bytes;
    int64 overruns;

    /* A report that names a volume is about no booking. */
    int32 volume;
    int64 measured_us;
    int64 modelled_us;

    /* Nor is one that names a placement, of which a unit could not be read. */
    int64 placement;
    int32 unit;
} Report;

typedef struct Message
{
    MessageKind kind;
    const void *body; /* aligned; good until the next message is received */
    Size size;
} Message;

typedef struct Link Link;

/* For the worker that it names. */
Link *link_offer(Worker worker);

/* For the streamer. NULL if no new link is on offer. */
Link *link_accept(Worker worker);

void link_close(Link *link);

/* Neither waits. After SHM_MQ_WOULD_BLOCK, the same message must be the next one sent. */
shm_mq_result link_send(Link *link, MessageKind kind, const void *body, Size size);
shm_mq_result link_receive(Link *link, Message *message);

#endif
