/* The inside of a lane, and in which rounds it reads and plays. Only lane.c uses this. */
#ifndef REEL_LANE_READS_H
#define REEL_LANE_READS_H

#include "bgworker/streamer/head_start.h"
#include "bgworker/streamer/lane.h"

typedef enum Reader
{
    READER_NONE_YET,
    READER_VIEWER,
    READER_HLS,
} Reader;

struct Lane
{
    char token[TOKEN_LENGTH];
    Booking booking;
    Script script;  /* with no parts while it is pending, or once it has ended */
    Stream *stream; /* from its first round, or a head start, until it ends */
    Script sequel;  /* if it has parts, it is to take the script's place after a jump */
    HeadStart head_start;
    bool has_ended;
    bool stranded;
    int64 return_by_us; /* if it played under an earlier streamer: its second grace time */
    Reader reader;
    bool seeking;  /* to booking.seek_us, which no viewer has been sent yet */
    int64 behind;  /* rounds_behind() of the last read */
    Report report; /* the last one sent */
};

int64 lane_end_round(const Lane *lane);

bool lane_has_read_all(const Lane *lane);

/* Whether the lane has the disks for its next step in some round. */
bool lane_is_in_phase(const Lane *lane, int64 round);

/* Only an HLS player can get ahead of its read, by asking for a later segment. */
bool lane_is_out_of_reach(const Lane *lane);

void lane_read_if_in_phase(Lane *lane, int64 round);

/* Releases from the stream's next round on, as soon as the lane's reads can keep that up. */
void lane_play(Lane *lane);

#endif
