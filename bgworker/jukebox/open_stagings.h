/* The stagings that are open. One outlives the read that fills it, until its bytes are durable. */
#ifndef REEL_JUKEBOX_OPEN_STAGINGS_H
#define REEL_JUKEBOX_OPEN_STAGINGS_H

#include "nodes/pg_list.h"

#include "bgworker/jukebox/staging.h"

/* SPI. NULL if it is not wanted any more; *is_taken if another station still has it. */
Staging *staging_take(int64 id, bool *is_taken);
void staging_give_back(Staging *staging);

/* Closes the stagings that no station is filling, and reports those that have failed. True if some
 * have yet to be closed. */
bool stagings_close_idle(bool *has_closed);

/* Those that this process has open, in a new list. */
List *stagings_open(void);

#endif
