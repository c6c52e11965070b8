/*
 * The order in which one visit reads a medium's pieces.
 *
 * The best order is a travelling salesman's tour with time windows. Three are tried: by position,
 * which locates least; by limit, which is best if locating is free; and file by file in order of
 * their first limits, which lies between.
 */
#ifndef REEL_JUKEBOX_MEDIUM_SCHEDULE_H
#define REEL_JUKEBOX_MEDIUM_SCHEDULE_H

#include "storage/jukebox/backlog.h"

#define READ_ORDERS 3

typedef struct Reads
{
    Piece **pieces; /* file by file */
    int32_t count;
    Piece **orders; /* room for READ_ORDERS times as many */
    int32_t order_count;
} Reads;

typedef struct MediumSchedule
{
    Piece **order;
    int64_t latest_us; /* to begin, if each piece is to end by its limit */
    int64_t busy_us;
    int64_t eject_us; /* from where it ends */
} MediumSchedule;

/* Makes the orders. Call it again whenever a limit has changed. */
void reads_arrange(Reads *reads);

/*
 * The best order for a drive that cannot begin before `soonest_us`. An order that takes longer is
 * chosen only if it gains more time than it costs, or if the others would be too late.
 */
MediumSchedule reads_schedule(const Reads *reads, const JukeboxModel *model, int32_t drive,
                              int64_t head, int64_t soonest_us);

#endif
