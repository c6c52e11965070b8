/*
 * The board: figures that the streamer writes to shared memory each round, for the status views.
 * A reader tries again if it was written meanwhile, so the streamer never waits for one.
 */
#ifndef REEL_BOARD_H
#define REEL_BOARD_H

#include "bgworker/link.h"
#include "storage/disk/owner.h"

#define MOST_VOLUMES 1024

typedef struct BoardDisk
{
    int32 volume;
    DiskStatus status;
} BoardDisk;

/* Where a request's reader would go on: at a keyframe, which holds after so many seeks. */
typedef struct Bookmark
{
    int64 time_us;
    int64 seek_count;
} Bookmark;

typedef struct BoardStream
{
    BookingKind kind;
    int64 subject;
    int64 placement; /* of the part that is playing */
    int64 starts_us;
    int64 position_us;
    int64 bytes_sent;
    int64 memory;
    int64 late_units;
    int32 viewers;
    Bookmark bookmark;
} BoardStream;

/* Since the streamer started. Unlike a stream's figures, these outlast what they count. */
typedef struct Totals
{
    int64 bytes_sent;
    int64 late_units;
    int64 late_writes; /* of recordings; also those that failed */
    int64 late_rounds;
    int64 refused_connections;
    int64 refused_viewers; /* for want of bandwidth */
    int64 evicted_viewers; /* likewise */
    int64 stragglers;
} Totals;

typedef struct Board
{
    Totals totals;
    int64 rounds_behind; /* the tables */
    int32 connection_count;
    int64 pool_used;
    int64 pool_peak;
    int32 disk_count;
    int32 stream_count;
    BoardDisk disks[MOST_VOLUMES];
    BoardStream streams[FLEXIBLE_ARRAY_MEMBER];
} Board;

Size board_memory_size(void);
void board_attach_memory(void);

int32 board_most_streams(void);

/* Gives the board, emptied, to be filled without an error before board_end_writing. */
Board *board_begin_writing(void);
void board_end_writing(void);

/* A copy, in the current memory context. */
Board *board_read(void);

#endif
