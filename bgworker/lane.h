/*
 * Lanes: the streams of on-demand requests.
 *
 * A lane is one phase of its placement's rotation, booked for somewhat longer than the clip. A unit
 * is read only in a round in which the lane is at that unit's disk, and only when the buffer has
 * room. A viewer who comes late, pauses or seeks therefore just lets booked reads go by.
 *
 * A request has one reader at a time. A newcomer takes over, since players often connect twice.
 */
#ifndef REEL_LANE_H
#define REEL_LANE_H

#include "bgworker/stream.h"

typedef struct Lane Lane;

void lanes_init(void);

/* A lane that is known already goes on as it is. A NULL source makes it fail. */
void lanes_book(const Booking *booking, Source *source);
void lanes_withdraw(const char *token);

/* For a new conductor, which may have missed reports. */
void lanes_report_all(void);

void lanes_run_round(int64 round);

/* NULL if no request has the token. */
Lane *lanes_find(const char *token);

bool lane_has_ended(const Lane *lane);

/* Of a lane that has not ended. */
const MediaIndex *lane_index(const Lane *lane);

/*
 * Each prepares the lane for a reader, and gives the stream to attach to, or NULL before the
 * request's time. A viewer begins at the first frame within the grace time, and after that at the
 * keyframe before the place where the last one left.
 */
Stream *lane_admit_viewer(Lane *lane, int64 *position);
Stream *lane_admit_segment(Lane *lane, int64 position);

#endif
