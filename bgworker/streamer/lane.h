/*
 * Lanes: the streams of on-demand requests.
 *
 * A lane is booked for somewhat longer than its script, and repeats itself every `cycle` rounds:
 * it is one phase of the rotation of its disks and regions. So any round's steps can be read a
 * whole number of cycles earlier or later than they would be on time, whenever the buffer has room.
 * A viewer who comes late, pauses or seeks therefore just lets booked reads go by.
 *
 * A lane that shares has no disk time, and takes its units from shared reads, in any round. If its
 * reader needs one that is out of their reach it is stranded, until it is booked reads of its own.
 *
 * A lane that was playing under an earlier streamer begins at its bookmark, and waits for its
 * reader for another grace time.
 *
 * A request has one reader at a time. A newcomer takes over, since players often connect twice.
 */
#ifndef REEL_LANE_H
#define REEL_LANE_H

#include "bgworker/streamer/stream.h"

typedef struct Lane Lane;

void lanes_init(void);

/* A lane that is playing already goes on, but for a pause, a seek or new parts. */
void lanes_book(const Booking *booking);
void lanes_withdraw(const char *token);

/* For a new conductor, which may have missed reports. */
void lanes_report_all(void);

void lanes_run_round(int64 round);

/* NULL if no request has the token. */
Lane *lanes_find(const char *token);

bool lane_has_ended(const Lane *lane);

/* Of a lane that has not ended. NULL while its request is pending. */
const Script *lane_script(const Lane *lane);

/*
 * Each prepares the lane for a reader, and gives the stream to attach to, or NULL before the
 * request's time. Within the grace time a viewer begins at the first frame, or where the last seek
 * went, and after that at the keyframe before the place where the last viewer left.
 */
Stream *lane_admit_viewer(Lane *lane, int64 *position);
Stream *lane_admit_segment(Lane *lane, Segment segment);

#endif
