/*
 * The script of a lane. That of a request which shares reads is written anew whenever it is to
 * change speed, merge or go on alone. Its parts are then cuts of one clip at different speeds,
 * whose keyframes are numbered alike.
 */
#ifndef REEL_LANE_SCRIPT_H
#define REEL_LANE_SCRIPT_H

#include "bgworker/link.h"
#include "bgworker/streamer/source.h"

/*
 * Fills an empty script; each part's `item` is the shared read that feeds it, or zero. False if a
 * placement is damaged. Either way it must be freed.
 */
bool lane_script_write(Script *script, const Booking *booking);

/* Leaves it empty. */
void lane_script_free(Script *script);

/* The bytes for which two scripts are read in the same steps and give the same stream. */
int64 lane_script_shared_size(const Script *script, const Script *other);

/* The keyframe of another script that shows what the last one at or before an offset does. */
Keyframe lane_script_translate(const Script *script, int64 offset, const Script *other);

#endif
