/* A source: a placement with its disks open, shared by every booking and stream of it. */
#ifndef REEL_SOURCE_H
#define REEL_SOURCE_H

#include "bgworker/placement.h"
#include "bgworker/streamer/disks.h"

typedef struct Source
{
    Placement *placement;
    Script whole; /* of the clip from end to end, which holds no reference */
    Part whole_part;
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

/* Takes a placement over, and gives a source that is held once. */
Source *source_create(Placement *placement);

/* A part whose `source` is this one, held. */
Part source_part(Source *source, int32 first_keyframe, int32 end_keyframe);

Source *source_hold(Source *source);
void source_release(Source *source);

#endif
