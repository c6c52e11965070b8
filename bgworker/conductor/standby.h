/* What a standby's conductor does in place of what the primary's would. All need SPI. */
#ifndef REEL_STANDBY_H
#define REEL_STANDBY_H

#include "utils/array.h"

#include "bgworker/link.h"

/* The ids of the volumes that are its own. */
ArrayType *standby_volumes(void);

/*
 * Takes a booking's datagrams away, which the primary sends, and gives a channel its anchor.
 * False if some of its placements have yet to be fetched; those are set to zero.
 */
bool standby_adapt(Booking *booking);

/* Has the mover check a placement again, and fetch what is damaged. */
void standby_doubt(int64 placement);

#endif
