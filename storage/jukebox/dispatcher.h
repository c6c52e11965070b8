/*
 * Promote-IT's early dispatcher. A step begins as soon as its drive and medium are ready for it,
 * whatever time it was planned for. A load or unload may jump the robot's queue, if it will be over
 * before the robot's next planned move. So no step is ever delayed.
 */
#ifndef REEL_JUKEBOX_DISPATCHER_H
#define REEL_JUKEBOX_DISPATCHER_H

#include "storage/jukebox/timetable.h"

/* Marks a step as running from now on, if one may begin. Without `is_early`, it must be due. */
const Step *dispatch_step(Timetable *timetable, int64_t now_us, bool is_early);

#endif
