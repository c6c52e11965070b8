/*
 * Free space on volumes is whatever no row of reel.extents takes.
 *
 * The search looks past MVCC. A row that an open transaction has inserted counts, so it is that
 * transaction's lease on the space, and lapses by itself on a rollback or a crash. A row that has
 * been deleted counts until the delete has committed. But a spare one holds no bytes that a
 * rollback would need, so the transaction that deletes it may use its space at once.
 */
#ifndef REEL_SPACE_H
#define REEL_SPACE_H

#include "bgworker/placement.h"

/* One of the two ids is zero. */
typedef struct SpaceOwner
{
    int64 placement;
    int64 recording;
    bool is_spare;
} SpaceOwner;

/*
 * Chooses extents for an owner whose row exists, inserts them, and puts them into the map.
 * False, with none inserted, if a volume lacks the room. Needs SPI.
 */
bool space_allocate(UnitMap *map, const VolumeSpec *volumes, SpaceOwner owner);

#endif
