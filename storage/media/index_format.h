/*
 * The bytes of an index, for its reader and its writer. Everyone else uses index.h.
 *
 * An index is a header and three arrays, with no padding and with little-endian numbers:
 *
 *     ticks      for each INDEX_TICK_US before the end, the number of the packet it begins at
 *     points     a splice point for each keyframe, and one for the end
 *     segments   for each segment, the number of its first keyframe
 */
#ifndef REEL_MEDIA_INDEX_FORMAT_H
#define REEL_MEDIA_INDEX_FORMAT_H

#include <stdint.h>

#define INDEX_MAGIC "REELINDX"
#define INDEX_VERSION 1

/* The structures hold only bytes, so they have no padding and may lie at any address. */
typedef uint8_t Little32[4];
typedef uint8_t Little64[8];

typedef struct StoredHeader
{
    char magic[8];
    Little32 version;
    Little32 sound_track_count;
    Little64 checksum;
    Little64 picture_end_us;
    Little64 sound_end_us;
    Little32 tick_count;
    Little32 keyframe_count;
    Little32 segment_count;
} StoredHeader;

#define POINT_HAS_PICTURE 0x01
#define POINT_CLOSED 0x02

typedef struct StoredPoint
{
    Little64 time_us;
    Little64 shown_us;
    Little32 packet;
    uint8_t flags;
    uint8_t continuity[]; /* for each slot, up to that of the last sound track */
} StoredPoint;

#define LOAD_LITTLE(field) load_little(field, sizeof(field))
#define STORE_LITTLE(field, value) store_little(field, sizeof(field), value)

static inline uint64_t load_little(const uint8_t *bytes, int width)
{
    uint64_t value = 0;

    for (int i = 0; i < width; i++)
        value |= (uint64_t)bytes[i] << (8 * i);
    return value;
}

static inline void store_little(uint8_t *bytes, int width, uint64_t value)
{
    for (int i = 0; i < width; i++)
        bytes[i] = (uint8_t)(value >> (8 * i));
}

#endif
