/* A source: a placement with its disks open, shared by every booking and stream of it. */
#ifndef REEL_SOURCE_H
#define REEL_SOURCE_H

#include "bgworker/disks.h"
#include "bgworker/placement.h"

typedef struct Source
{
    Placement *placement;
    int references;
    Disk *disks[FLEXIBLE_ARRAY_MEMBER]; /* one for each strip */
} Source;

void sources_init(void);

/* Makes a packed placement known by its id. One that is damaged is logged and stays unknown. */
void sources_add(const char *packed, Size size);

/* A forgotten source lives on while something holds it. */
void sources_forget(int64 id);
void sources_forget_all(void);

/* NULL if it is unknown. */
Source *sources_find(int64 id);

Source *source_hold(Source *source);
void source_release(Source *source);

#endif
