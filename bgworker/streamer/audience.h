/*
 * Who watches each stream, and what all of them take of reel.network_rate.
 *
 * A stream has booked its destination and one viewer. Further viewers take what is left over, each
 * at the stream's peak rate, and have it only until something that is booked needs it.
 *
 * An HLS viewer has no connection to count, but fetches each segment once. So the viewers at one
 * network address are a party, whose size is how often it fetches one segment. A cache is a party
 * of one.
 */
#ifndef REEL_AUDIENCE_H
#define REEL_AUDIENCE_H

#include "bgworker/streamer/stream.h"

#define ONLY_LOOKING (-1)

void audiences_init(void);

void audience_open(Stream *stream);
void audience_close(Stream *stream);

/* To be called when a stream has gained or lost an outlet. */
void audience_recount(Stream *stream);

/* Whether reel.network_rate has some bits a second that nobody takes. */
bool audiences_leave(int64 rate);

/* Both take constant time. */
bool audience_has_room(const Stream *stream);

/* Whether a peer may have a segment, which is then counted; or the playlist, for ONLY_LOOKING. */
bool audience_admit_by_hls(Stream *stream, const char *peer, int64 segment);

/* Forgets parties that have gone, and drops further viewers for whom there is no longer room. */
void audiences_run_round(void);

/* Whether nothing is being sent, to a viewer or a destination. */
bool audiences_are_empty(void);

#endif
