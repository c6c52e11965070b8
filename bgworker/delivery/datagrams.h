/*
 * Showings and channels over UDP and RTP (RFC 2250), unicast or multicast: seven packets a
 * datagram, with each round's datagrams evenly spaced.
 */
#ifndef REEL_DATAGRAMS_H
#define REEL_DATAGRAMS_H

#include "bgworker/streamer/stream.h"

/* Attaches an outlet that sends from a position on. A failure is logged, and the showing goes on.
 */
void datagrams_start(Stream *stream, const char *destination, int64 channel, int64 position);

#endif
