/*
 * What the transport streams of all renditions have in common, so that they can be spliced.
 *
 * What lies at time t of the index has a PCR of t and a DTS of t + TRANSPORT_DELAY, in 33 bits.
 * The PCR is on the picture's PID, or without a picture on that of the first sound track.
 */
#ifndef REEL_MEDIA_TRANSPORT_H
#define REEL_MEDIA_TRANSPORT_H

#include <stdint.h>

/* Timestamps count cycles of this clock. */
#define TRANSPORT_HZ INT64_C(90000)
#define TRANSPORT_TIMESTAMP_MASK ((INT64_C(1) << 33) - 1)

/* How long a frame waits in a receiver's buffer. This is also the first DTS of every rendition. */
#define TRANSPORT_DELAY (TRANSPORT_HZ / 2)

#define TRANSPORT_PROGRAM 1
#define TRANSPORT_PMT_PID 0x1000
#define TRANSPORT_PICTURE_PID 0x100
#define TRANSPORT_FIRST_SOUND_PID 0x101
#define TRANSPORT_MAX_SOUND_TRACKS 32

/* The PIDs, numbered densely for tables of continuity counts. */
enum
{
    SLOT_PAT,
    SLOT_PMT,
    SLOT_PICTURE,
    SLOT_FIRST_SOUND,
    SLOT_COUNT = SLOT_FIRST_SOUND + TRANSPORT_MAX_SOUND_TRACKS
};

static inline uint16_t transport_slot_pid(int slot)
{
    if (slot >= SLOT_FIRST_SOUND)
        return TRANSPORT_FIRST_SOUND_PID + (slot - SLOT_FIRST_SOUND);
    if (slot == SLOT_PICTURE)
        return TRANSPORT_PICTURE_PID;
    return slot == SLOT_PMT ? TRANSPORT_PMT_PID : 0;
}

#endif
