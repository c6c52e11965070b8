/* Reading a placement back from its volumes, in the slack of their disks. */
#ifndef REEL_READING_H
#define REEL_READING_H

#include "storage/fd.h"

#include "bgworker/units.h"

/* Needs SPI. Free it with placement_free(). */
Placement *placement_load(int64 id);

/* Checks the rendition's bytes from start up to end, and appends them to a temporary file. */
void placement_read(const Placement *placement, int64 start, int64 end, File file);

#endif
