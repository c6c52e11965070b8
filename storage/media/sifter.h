/*
 * Finds transport packets in bytes that come from outside, in pieces of any size and with anything
 * between them. Once it has lost step, it trusts only a run of packets that all begin as they must.
 */
#ifndef REEL_MEDIA_SIFTER_H
#define REEL_MEDIA_SIFTER_H

#include <stdbool.h>
#include <stdint.h>

#include "storage/media/index.h"

/* The most that it holds back, and so the most that it can give beyond what it has just got. */
#define SIFTER_BYTES (5 * TS_PACKET_BYTES)

/* Set the first two fields and zero the rest. */
typedef struct Sifter
{
    void (*take)(void *context, const uint8_t *packet);
    void *context;
    int64_t garbage_bytes; /* since the last packet */
    bool in_step;
    int held_size;
    uint8_t held[SIFTER_BYTES];
} Sifter;

/* Calls `take` for each packet that the bytes complete, unless it is only padding. */
void sifter_feed(Sifter *sifter, const uint8_t *bytes, int64_t size);

/* Moves `bytes` past a datagram's header, and gives the size of what follows; zero if not RTP. */
int64_t unwrap_rtp(uint8_t **bytes, int64_t size);

#endif
