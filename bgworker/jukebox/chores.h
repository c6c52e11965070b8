/* Archiving and scanning, which have no deadlines. */
#ifndef REEL_JUKEBOX_CHORES_H
#define REEL_JUKEBOX_CHORES_H

#include "bgworker/jukebox/jukebox.h"

/* SPI. Submits the next chore, if there is none in hand. */
void chores_follow(Jukebox *jukebox);

/* Reports what the chore's errand has done. False if that was no fault of the medium's. */
bool chore_finish(Jukebox *jukebox, const Errand *errand);

/* Gives the chore up for now. With a reason, that counts as one of a copy's attempts. */
void chore_drop(Jukebox *jukebox, const char *reason);

#endif
