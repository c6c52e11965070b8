/*
 * An anchor: all that a channel's bytes and segment numbers owe to its past, as of one keyframe.
 * Two servers that have the same rota and the same anchor send the same from there on.
 */
#ifndef REEL_ANCHOR_H
#define REEL_ANCHOR_H

#include "storage/rota.h"
#include "storage/script.h"

typedef struct Anchor
{
    int64_t time_us;
    int64_t late_us; /* behind the rota */
    int64_t segment; /* the number of the one that holds the keyframe */
    Joint joint;
    int64_t discontinuity;
} Anchor;

/* For a keyframe within a script. A blank has anchors only where it begins. */
Anchor anchor_at(const Script *script, int64_t offset);

/* Plays an anchor on to the first segment that begins at a later time or after it. */
Anchor anchor_advance(Anchor anchor, Rota rota, int64_t until_us);

bool anchors_agree(const Anchor *a, const Anchor *b);

#endif
