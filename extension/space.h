/*
 * Free space on volumes is whatever no row of reel.extents takes.
 *
 * The search looks past MVCC. A row that an open transaction has inserted counts, so it is that
 * transaction's lease on the space, and lapses by itself on a rollback or a crash. A row that has
 * been deleted counts until the delete has committed.
 */
#ifndef REEL_SPACE_H
#define REEL_SPACE_H

#include "bgworker/placement.h"

/*
 * Chooses the extents of a placement whose row exists, inserts them, and puts them into its map.
 * False, with none inserted, if a volume lacks the room. Needs SPI.
 */
bool space_allocate(Placement *placement);

#endif
