/* What the worker finds on a jukebox's shelves, and tells the tables of its media. */
#ifndef REEL_JUKEBOX_INVENTORY_H
#define REEL_JUKEBOX_INVENTORY_H

#include "bgworker/jukebox/jukebox.h"

/* How soon a jukebox that is out of reach is tried again. */
#define RECONNECT_US 1000000

/* Takes an inventory when one is due. */
void inventory_work(Jukebox *jukebox);

/* For an errand that has looked at the whole jukebox, or has tried to. */
void report_survey(Jukebox *jukebox, const Errand *errand);

/* NULL keeps the state or the identity as it is, and so does 0 the bytes used. */
void report_medium(Jukebox *jukebox, int32 medium, const char *state, const uint8 *identity,
                   int64 used, bool is_scanned);

#endif
