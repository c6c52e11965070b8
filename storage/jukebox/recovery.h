/*
 * Bringing the timetable into line with what has happened: tasks that ran late, a model that was
 * corrected, drives that failed, and promises from before a restart.
 *
 * The present order is kept if it still does, and a new schedule is sought if not. Failing that,
 * the requests that are in time keep their places, and the others are fitted in one by one, oldest
 * first. A request fails only if it cannot be met even with no margin and at the maker's figures.
 *
 * A request whose medium is out of reach is kept until its start, in case the drive comes back.
 */
#ifndef REEL_JUKEBOX_RECOVERY_H
#define REEL_JUKEBOX_RECOVERY_H

#include "storage/jukebox/situation.h"

/* Marks the requests that are lost as REQUEST_FAILED. Returns when to look again, or NEVER. */
int64_t recover_timetable(Situation *situation);

#endif
