/*
 * Recorders: the streamer's side of live recordings.
 *
 *     waiting -> taking -> draining -> ended
 *
 * A recorder takes packets from one inlet into a window in the pool, from which viewers are served.
 * Each round it moves a block's worth from there to its capture, in booked time. It follows the
 * clock, so one that is found in mid-course, as after a crash, goes on where the clock says.
 *
 * It reports that it has ended only once no disk has a write of it. Until then its space must not
 * be given to anything else.
 */
#ifndef REEL_RECORDING_RECORDER_H
#define REEL_RECORDING_RECORDER_H

#include "bgworker/recording/inlet.h"
#include "bgworker/streamer/stream.h"

typedef struct Recorder Recorder;

void recorders_book(const Booking *booking);
void recorders_withdraw(int64 recording);
void recorders_run_round(int64 round);

/* NULL if no recording has the token. */
Recorder *recorders_find_for_viewer(const char *token);
Recorder *recorders_find_for_upload(const char *token);

bool recorder_has_begun(const Recorder *recorder);
bool recorder_is_over(const Recorder *recorder);

/* NULL unless it is taking packets. */
Stream *recorder_stream(const Recorder *recorder);

/* Closes the inlet that it had. It must not be over. */
void recorder_attach(Recorder *recorder, Inlet *inlet);
void recorder_detach(Inlet *inlet);

/*
 * The bytes that an inlet can feed with none lost. An inlet that is told zero counts as an overrun,
 * so it asks only when it has some. What comes before the start is thrown away, and always fits.
 */
int64 inlet_ask_for_room(Inlet *inlet);

/* Takes no more, and ends once the backlog is saved. The inlet is closed then. */
void recorder_finish(Recorder *recorder, const char *reason);

#endif
