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

#include "bgworker/streamer/stream.h"
#include "storage/media/sifter.h"

typedef struct Recorder Recorder;

/* A way by which a source's bytes come. */
typedef struct Inlet
{
    Recorder *recorder; /* NULL once it is detached */
    Sifter sifter;

    /* There may be room again. NULL if its source cannot be made to wait. */
    void (*resume)(struct Inlet *inlet);

    /* It has been detached, because the recording is over or another has taken its place. */
    void (*close)(struct Inlet *inlet, const Report *outcome);
} Inlet;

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
void inlet_feed(Inlet *inlet, const void *bytes, int64 size);

/* Takes no more, and ends once the backlog is saved. The inlet is closed then. */
void recorder_finish(Recorder *recorder, const char *reason);

#endif
