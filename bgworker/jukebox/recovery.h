/*
 * Faults. Whatever went wrong, the way back is the same as at a start: look at the hardware, let
 * the tables act on what was found, and only then tell the scheduler how the drive stands.
 * Meanwhile the scheduler sees a task that overruns, and gives up just the requests that this makes
 * impossible.
 */
#ifndef REEL_JUKEBOX_RECOVERY_H
#define REEL_JUKEBOX_RECOVERY_H

#include "bgworker/jukebox/jukebox.h"

/* Blames the drive, the medium or neither for the station's task, and has the station checked. */
void recovery_begin(Station *station, const Errand *failed);
void recovery_work(Station *station);

/* SPI. Tells the scheduler how a checked station stands. */
void recovery_end(Station *station);

/* Has the station's read go on from another copy, if there is one. */
void report_failed_staging(Station *station, const char *reason, bool is_copy_damaged);

#endif
