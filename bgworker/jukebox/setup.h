/* From the rows that describe a jukebox to its model, its scheduler and its crew. */
#ifndef REEL_JUKEBOX_SETUP_H
#define REEL_JUKEBOX_SETUP_H

#include "bgworker/jukebox/jukebox.h"

/* SPI. Starts the jukeboxes that are new, adjusts the others, and retires those that are gone. */
void jukeboxes_follow(List **jukeboxes);

/* Call it for a retired jukebox until it returns true, when that has been freed. */
bool jukebox_dismantle(Jukebox *jukebox);

#endif
