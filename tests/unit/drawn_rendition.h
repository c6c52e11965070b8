/* Renditions drawn by dice: their frames as plain arrays, and the index that describes those. */
#ifndef REEL_TESTS_DRAWN_RENDITION_H
#define REEL_TESTS_DRAWN_RENDITION_H

#include <string.h>

#include "storage/disk/layout.h"
#include "storage/disk/model.h"
#include "storage/media/index_format.h"
#include "tests/unit/scheduling_support.h"

#define FRAME_US INT64_C(40000)
#define LEAD_US (2 * FRAME_US)
#define MOST_FRAMES 200
#define MOST_UNITS (MOST_FRAMES * FRAME_US / ROUND_US)

/* It has no sound. Frame number `frame_count` stands for the end. */
typedef struct Rendition
{
    int32_t frame_count;
    int64_t offsets[MOST_FRAMES + 1];
    int32_t keyframes[MOST_FRAMES + 1]; /* the number of each one's frame */
    int32_t keyframe_count;
    uint8_t stored[8192];
    size_t stored_size;
    MediaIndex index;
    Unit units[MOST_UNITS];
    UnitMap map;
} Rendition;

/* The bytes of the frames that are decoded before a time. */
static inline int64_t bytes_before(const Rendition *drawn, int64_t time_us)
{
    int64_t frame = (time_us + FRAME_US - 1) / FRAME_US;

    return drawn->offsets[frame < drawn->frame_count ? frame : drawn->frame_count];
}

static inline uint8_t *put_number(uint8_t *bytes, int64_t number)
{
    store_little(bytes, sizeof(Little32), number);
    return bytes + sizeof(Little32);
}

static inline uint8_t *put_point(uint8_t *bytes, const Rendition *drawn, int32_t frame)
{
    StoredPoint *point = (StoredPoint *)bytes;

    STORE_LITTLE(point->time_us, frame * FRAME_US);
    STORE_LITTLE(point->shown_us, frame * FRAME_US + LEAD_US);
    STORE_LITTLE(point->packet, drawn->offsets[frame] / TS_PACKET_BYTES);
    point->flags = POINT_HAS_PICTURE | POINT_CLOSED;
    point->continuity[SLOT_PICTURE] = drawn->offsets[frame] / TS_PACKET_BYTES % 16;
    return point->continuity + SLOT_FIRST_SOUND;
}

static inline void store_index(Rendition *drawn)
{
    StoredHeader *header = (StoredHeader *)drawn->stored;
    uint8_t *next = drawn->stored + sizeof(StoredHeader);
    int64_t ticks = 0;
    int64_t segments = 0;

    for (; ticks * INDEX_TICK_US < drawn->frame_count * FRAME_US; ticks++)
        next = put_number(next, bytes_before(drawn, ticks * INDEX_TICK_US) / TS_PACKET_BYTES);
    for (int32_t i = 0; i <= drawn->keyframe_count; i++)
        next = put_point(next, drawn, drawn->keyframes[i]);
    for (int64_t first = 0; first < drawn->keyframe_count; first += roll(1, 4), segments++)
        next = put_number(next, first);

    memcpy(header->magic, INDEX_MAGIC, sizeof(header->magic));
    STORE_LITTLE(header->version, INDEX_VERSION);
    STORE_LITTLE(header->tick_count, ticks);
    STORE_LITTLE(header->keyframe_count, drawn->keyframe_count);
    STORE_LITTLE(header->segment_count, segments);
    drawn->stored_size = next - drawn->stored;
    assert_true(media_index_open(&drawn->index, drawn->stored, drawn->stored_size));
}

/* Each second's frames have their own greatest size, of up to `most_packets`. */
static inline void draw_rendition(Rendition *drawn, int64_t most_packets, int32_t stride,
                                  int64_t read_ahead)
{
    int64_t packets = 0;

    *drawn = (Rendition){.frame_count = (int32_t)roll(1, MOST_FRAMES)};
    for (int32_t frame = 0; frame < drawn->frame_count; frame++)
    {
        if (frame * FRAME_US % ROUND_US == 0)
            packets = roll(0, 1) ? 1 : roll(1, most_packets);
        if (frame == 0 || roll(0, 11) == 0)
            drawn->keyframes[drawn->keyframe_count++] = frame;
        drawn->offsets[frame + 1] = drawn->offsets[frame] + roll(1, packets) * TS_PACKET_BYTES;
    }
    drawn->keyframes[drawn->keyframe_count] = drawn->frame_count;
    store_index(drawn);

    int32_t count = units_in_rendition(&drawn->index, stride);

    drawn->map = (UnitMap){plain_geometry(count, stride), drawn->units, NULL, 0};
    unit_map_cut(&drawn->map, &drawn->index, read_ahead);
}

#endif
