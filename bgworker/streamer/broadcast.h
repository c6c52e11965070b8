/*
 * What showings and channels have in common: a stream that follows the clock, whoever watches.
 *
 * It keeps what it has sent for its booking's window, from which HLS is served. A viewer who falls
 * out of that window is dropped.
 */
#ifndef REEL_BROADCAST_H
#define REEL_BROADCAST_H

#include "bgworker/streamer/outlet.h"

/* The keyframe at which a viewer who comes now begins, or the stream's end if none is left. */
int64 broadcast_join_position(const Stream *stream);

bool broadcast_has_playlist(const Stream *stream);

/* A copy for the caller to free, or NULL if it has none. `name` is the last number in its address.
 */
struct evbuffer *broadcast_playlist(Stream *stream, int64 name);

/* Drops what played before one of the script's rounds, and the outlets that still needed it. */
void broadcast_expire(Stream *stream, int64 round);

/* Gives up the steps before one, as late. Outlets that had kept up go on at the next keyframe. */
void broadcast_skip_to(Stream *stream, int64 step);

#endif
