/* Reading and writing single units of a placement, in the slack of their disks. */
#ifndef REEL_UNITS_H
#define REEL_UNITS_H

#include "bgworker/placement.h"

/* Raises an error if no extent holds the piece. */
Piece piece_of(const Placement *placement, int32 unit, int32 number);

/* Whatever its extents hold, in memory of its own. */
char *unit_read(const Placement *placement, int32 number);

typedef struct UnitRead
{
    char *bytes;
    int error;                /* for volume_strerror; zero if all the bytes came */
    const VolumeSpec *volume; /* that gave the error */
} UnitRead;

/* Likewise, but gives a disk's error instead of raising it. */
UnitRead unit_try_read(const Placement *placement, int32 number);

bool unit_is_intact(const Placement *placement, int32 number, const char *bytes);

/* It is not yet durable. */
void unit_write(const Placement *placement, int32 number, const char *bytes);

#endif
