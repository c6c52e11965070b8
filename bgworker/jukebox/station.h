/* From a task to an errand, and the errand's bytes to or from the disks. */
#ifndef REEL_JUKEBOX_STATION_H
#define REEL_JUKEBOX_STATION_H

#include "bgworker/jukebox/jukebox.h"

/* Gives a station a task, and moves its work on. The second is true while it is busy. */
void station_assign(Station *station, const Task *task);
bool station_work(Station *station);

/* SPI. Stops a read that nobody waits for any more. */
void station_follow(Station *station);

/* Lets go of the station's staging or archiving. */
void station_release(Station *station);

#endif
