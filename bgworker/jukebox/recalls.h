/* Between the recalls in the tables and the scheduler. */
#ifndef REEL_JUKEBOX_RECALLS_H
#define REEL_JUKEBOX_RECALLS_H

#include "bgworker/jukebox/jukebox.h"

HTAB *recalls_create(MemoryContext memory);

/* SPI. Gives the scheduler the recalls that are new or have changed, and takes those that ended. */
void recalls_follow(Jukebox *jukebox);

/* Reports what the scheduler has confirmed or given up. */
void recalls_take_verdicts(Jukebox *jukebox);

#endif
