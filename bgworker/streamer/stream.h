/*
 * A stream: consecutive steps of a script, read into the pool and spliced there once, and the
 * outlets that send from them.
 *
 *          dropped |  held, released  |  held, not yet released  | not yet read
 *                start             released                  next_step
 *
 * Its driver, a lane, a showing or a channel, decides once a round what to read and what to drop.
 * The stream releases what has been read when its time comes, and counts what is late.
 *
 * A round's bytes are released as that round begins, and are due half a round later.
 */
#ifndef REEL_STREAM_H
#define REEL_STREAM_H

#include <sys/uio.h>

#include "lib/ilist.h"

#include "bgworker/link.h"
#include "bgworker/streamer/source.h"
#include "storage/live_window.h"

#define DUE_WITHIN_US (ROUND_US / 2)
#define NO_LIMIT PG_INT64_MAX

typedef struct Stream Stream;

typedef enum Pacing
{
    PACING_WITHHELD, /* nothing more is released */
    PACING_BY_CLOCK,
    PACING_AS_READ,
} Pacing;

typedef enum OutletKind
{
    OUTLET_VIEWER,    /* MPEG-TS over HTTP, to the end of the clip */
    OUTLET_SEGMENT,   /* one HLS segment */
    OUTLET_DATAGRAMS, /* UDP or RTP */
} OutletKind;

/* For outlet.h. */
typedef struct Outlet
{
    dlist_node node;
    Stream *stream;
    OutletKind kind;
    int64 position; /* the next byte of the script to send */
    int64 end;

    /* Either may detach this outlet, but no other. `drop` must. */
    void (*feed)(struct Outlet *outlet);
    void (*drop)(struct Outlet *outlet);
} Outlet;

/* For audience.h. */
typedef struct Audience
{
    dlist_node node;
    dlist_head parties; /* the latest first */
    int32 hls_viewers;
    int32 destinations;
    int64 rate; /* that it takes */
} Audience;

/* Other modules read these fields, and change them only through this header and outlet.h. */
struct Stream
{
    const Script *script;
    const LiveWindow *live; /* instead of a script and units */
    int64 peak_rate;
    BoardStream figures; /* its memory includes dropped units that a disk still has */

    dlist_head units;
    int64 next_step;
    int32 reading_count; /* units that a disk has, dropped or not */
    int64 ready;         /* the end of the bytes that have been read without a gap */
    int64 released;
    char failure[REASON_BYTES]; /* why a held unit could not be read, or empty */

    Pacing pacing;
    int64 limit;     /* of what is released as it is read */
    int64 origin_us; /* when the script's time zero is released */
    int64 paced_since_us;
    int64 next_round; /* of the script, to be released */
    int32 stagger_us;
    struct event *timer;

    dlist_head outlets; /* oldest first */
    int64 left_at;      /* the position of the outlet that was last detached */
    int64 left_us;
    bool has_one_viewer; /* so what has been sent is not needed again */
    Audience audience;

    /* For broadcast.h: the last live playlist, and how things stood when it was written. */
    struct evbuffer *playlist;
    int64 playlist_start;
    int64 playlist_released;

    dlist_node node; /* for streams.h */
    bool closed;
};

void streams_init(void);
Pool *streams_pool(void);

/* For streams.h, through which drivers open and close them. */
Stream *stream_create(const Script *script, const Booking *booking, int64 starts_us);
void stream_destroy(Stream *stream);

/* There must be one. */
Step stream_next_step(const Stream *stream);

/* Reads the next step in this round's sweep, or else in slack. False if the pool has no room. */
bool stream_read_next(Stream *stream, int64 due_us, bool booked);

/*
 * Likewise, but takes the step's unit from a stream of the whole placement, which must hold it. If
 * a disk still has the unit, the copy is made when it comes.
 */
bool stream_copy_next(Stream *stream, const Stream *whole, int64 due_us);

/* The first byte that is held, or that will be if none is. */
int64 stream_start(const Stream *stream);

/* Where an outlet that takes all of it ends. */
int64 stream_end(const Stream *stream);

/* Drops the steps before one. If that is neither held nor next, all go and reading moves to it. */
void stream_skip_to(Stream *stream, int64 step);

/* Skips to the step that holds a byte, unless that is the end. */
void stream_move_to(Stream *stream, int64 position);

/* Gives back the units before a released byte; under fine-grain sharing, the pages. */
void stream_forget_before(Stream *stream, int64 position);

/* Drops what lies past the end of a script that has been truncated, beyond what is released. */
void stream_fit_script(Stream *stream);

/* Likewise for one that was rewritten from an offset on, where a step of it now begins. */
void stream_follow_script(Stream *stream, int64 offset);

/* Drops everything, for a script that is another altogether, in which readers go on somewhere. */
void stream_start_over(Stream *stream, int64 position);

void stream_withhold(Stream *stream);
void stream_release_as_read(Stream *stream, int64 limit);
void stream_pace(Stream *stream, int64 origin_us);

/* Withholds the stream, and has it release its held bytes again from one of the script's rounds. */
void stream_rewind(Stream *stream, int64 round);

/* Moves the clock of a paced stream on to a later origin. */
void stream_postpone(Stream *stream, int64 origin_us);

/* Counts the units that are past due and still unread. */
void stream_check_deadlines(Stream *stream);
void stream_count_late(Stream *stream, int64 units);

/* Describes released bytes in at most `most` parts, and gives the number of parts. */
int stream_parts(const Stream *stream, int64 position, int64 end, struct iovec *parts, int most);

/* buffer_lend(), for released bytes. */
bool stream_lend(const Stream *stream, int64 position, int64 end);

/* Has each outlet send what it can. */
void stream_feed_outlets(Stream *stream);

#endif
