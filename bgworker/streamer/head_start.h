/*
 * A head start lets a viewer who is waiting begin at once, and not at the time that was promised.
 *
 * The steps of the first few rounds are read in slack, and only when all are there does the stream
 * play. Its lane is then a whole number of cycles ahead for good, and the booked reads carry on
 * from there. If the lane's first round comes sooner, the head start is given up and nothing is
 * lost. Its memory comes out of reel.head_start_memory, which no booking counts on.
 */
#ifndef REEL_HEAD_START_H
#define REEL_HEAD_START_H

#include "bgworker/streamer/stream.h"

/* All zero until it is tried. */
typedef struct HeadStart
{
    bool was_tried;
    Stream *stream; /* until it is taken */
    int64 origin_us;
    int64 memory;       /* that the lane may hold beyond its booking... */
    int64 memory_until; /* ...up to this round */
    dlist_node node;
    bool is_reading;
} HeadStart;

/*
 * Begins the reads at the first call, if the booking allows. Once they are done it gives the
 * stream, to be paced from `origin_us`; otherwise NULL.
 */
Stream *head_start_take(HeadStart *start, const Script *script, const Booking *booking);

/* Closes a stream that was not taken, and gives the memory back. */
void head_start_end(HeadStart *start);

/* Whether any has finished its reads since the last call. */
bool head_starts_collect(void);

#endif
