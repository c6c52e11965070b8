/* The streams that are open: they take turns to be released, have audiences, and are on the board.
 */
#ifndef REEL_STREAMS_H
#define REEL_STREAMS_H

#include "bgworker/streamer/stream.h"

/* It begins withheld, with nothing read. The script must last until it is closed. */
Stream *stream_open(const Script *script, const Booking *booking, int64 starts_us);

/* One that only serves outlets, from a window. Its driver sets `released`, and feeds them. */
Stream *stream_open_live(const LiveWindow *window, const Booking *booking, int64 starts_us);

/* Drops its outlets. */
void stream_close(Stream *stream);

void streams_write_board(Board *board);

#endif
