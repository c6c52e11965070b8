/*
 * Shared reads: a range of a placement, read once from the disks for any number of lanes.
 *
 * A shared read keeps to the clock and waits for nobody. It reads each unit in a fixed round, keeps
 * it for `kept_rounds` more, and drops it. A lane copies units out of that window into its own
 * buffer, and splices them there. So lanes that start together (batching), a little apart
 * (bridging) or by different ways (merging) share it alike, and none can hold up another.
 */
#ifndef REEL_SHARED_READ_H
#define REEL_SHARED_READ_H

#include "bgworker/streamer/stream.h"

typedef enum Supply
{
    SUPPLY_AT_HAND, /* it has been read, or a disk has it */
    SUPPLY_NEXT,
    SUPPLY_LATER,
    SUPPLY_GONE,
} Supply;

/*
 * The rounds after its origin at which a read gets to a unit. One that is retimed on the fly gains
 * or loses a whole stride at a time, so that it keeps its place among reads of several rounds.
 */
static inline int64 shared_read_delay(int64 unit, int32 stride, Speed retiming)
{
    return stride * speed_takes(retiming, unit);
}

void shared_reads_init(void);

/* One that is running already goes on, to its new end and with its new window. */
void shared_reads_book(const Booking *booking);
void shared_reads_withdraw(int64 id);

/* Comes before the round of the lanes. */
void shared_reads_run_round(int64 round);

/* How a read stands with a unit. One that is not known may have yet to be handed over. */
Supply shared_read_supply(int64 id, int32 unit);

/* stream_copy_next(), for a step whose unit is at hand. */
bool shared_read_feed(int64 id, Stream *stream, int64 due_us);

#endif
