/*
 * Work without a deadline, such as archiving. It is left out whenever a schedule is built, and is
 * put in afterwards, one transfer at a time, on a drive that has nothing more to do and in gaps of
 * the robots' time. So it delays nothing that has been confirmed.
 */
#ifndef REEL_JUKEBOX_CHORES_H
#define REEL_JUKEBOX_CHORES_H

#include "storage/jukebox/situation.h"

/* Gives idle drives to the oldest chores that can use them. */
void fit_chores(Situation *situation);

#endif
