/*
 * An outlet sends a stream's released bytes to one place. It has only a position and holds no
 * memory, so no viewer can make a stream outgrow what it booked.
 */
#ifndef REEL_OUTLET_H
#define REEL_OUTLET_H

#include "bgworker/streamer/stream.h"

void stream_attach(Stream *stream, Outlet *outlet);
void stream_detach(Outlet *outlet);
void stream_drop_outlets(Stream *stream);

/* Drops those whose next byte is no longer held. */
void stream_drop_stragglers(Stream *stream);

/* The released bytes that an outlet can send from its position on. */
int64 outlet_available(const Outlet *outlet);

/* Describes up to `size` available bytes in at most `most` parts, and gives the number of parts. */
int outlet_parts(const Outlet *outlet, int64 size, struct iovec *parts, int most);

void outlet_advance(Outlet *outlet, int64 bytes);

#endif
