/*
 * Reads an index. media_index_open() checks every number in it, so the look-ups need not.
 */
#include "storage/media/index.h"

#include <string.h>

#include "storage/media/index_format.h"

/* Far beyond any rendition, and small enough that sums of times cannot overflow. */
#define MAX_TIME_US (INT64_C(1) << 48)

static size_t slot_count(const MediaIndex *index)
{
    return SLOT_FIRST_SOUND + (size_t)index->sound_track_count;
}

static uint64_t tick_position(int64_t number)
{
    return sizeof(StoredHeader) + (uint64_t)number * sizeof(Little32);
}

static uint64_t point_position(const MediaIndex *index, int64_t number)
{
    return tick_position(index->tick_count) +
           (uint64_t)number * (sizeof(StoredPoint) + slot_count(index));
}

static uint64_t segment_position(const MediaIndex *index, int64_t number)
{
    return point_position(index, (int64_t)index->keyframe_count + 1) +
           (uint64_t)number * sizeof(Little32);
}

static int64_t tick_offset(const MediaIndex *index, int64_t number)
{
    return (int64_t)load_little(index->bytes + tick_position(number), sizeof(Little32)) *
           TS_PACKET_BYTES;
}

static const StoredPoint *stored_point(const MediaIndex *index, int32_t number)
{
    return (const StoredPoint *)(index->bytes + point_position(index, number));
}

/* The keyframe that begins a segment. The end stands in for that of the one after the last. */
static int32_t segment_keyframe(const MediaIndex *index, int32_t number)
{
    if (number == index->segment_count)
        return index->keyframe_count;
    return (int32_t)load_little(index->bytes + segment_position(index, number), sizeof(Little32));
}

static bool is_time(int64_t time_us)
{
    return time_us >= 0 && time_us <= MAX_TIME_US;
}

static bool read_header(MediaIndex *index, const void *bytes, size_t size)
{
    const StoredHeader *header = bytes;

    if (size < sizeof(StoredHeader) ||
        memcmp(header->magic, INDEX_MAGIC, sizeof(header->magic)) != 0 ||
        LOAD_LITTLE(header->version) != INDEX_VERSION)
        return false;

    *index = (MediaIndex){
        .bytes = bytes,
        .checksum = LOAD_LITTLE(header->checksum),
        .tick_count = (int32_t)LOAD_LITTLE(header->tick_count),
        .keyframe_count = (int32_t)LOAD_LITTLE(header->keyframe_count),
        .segment_count = (int32_t)LOAD_LITTLE(header->segment_count),
        .sound_track_count = (int32_t)LOAD_LITTLE(header->sound_track_count),
        .picture_end_us = (int64_t)LOAD_LITTLE(header->picture_end_us),
        .sound_end_us = (int64_t)LOAD_LITTLE(header->sound_end_us),
    };
    return index->tick_count > 0 && index->keyframe_count > 0 && index->segment_count > 0 &&
           index->sound_track_count >= 0 &&
           index->sound_track_count <= TRANSPORT_MAX_SOUND_TRACKS &&
           is_time(index->picture_end_us) && is_time(index->sound_end_us) &&
           segment_position(index, index->segment_count) == size;
}

static bool point_is_valid(const MediaIndex *index, const StoredPoint *point)
{
    for (size_t slot = 0; slot < slot_count(index); slot++)
        if (point->continuity[slot] > 0x0f)
            return false;
    return is_time((int64_t)LOAD_LITTLE(point->time_us)) &&
           is_time((int64_t)LOAD_LITTLE(point->shown_us)) &&
           (point->flags & ~(POINT_HAS_PICTURE | POINT_CLOSED)) == 0;
}

/* The last point gives the rendition's length and size. */
static bool read_points(MediaIndex *index)
{
    Keyframe last = media_index_keyframe(index, 0);

    if (last.time_us != 0 || last.offset != 0 || !point_is_valid(index, stored_point(index, 0)))
        return false;
    for (int32_t before = 0; before < index->keyframe_count; before++)
    {
        Keyframe next = media_index_keyframe(index, before + 1);

        if (next.time_us <= last.time_us || next.offset <= last.offset ||
            !point_is_valid(index, stored_point(index, before + 1)))
            return false;
        last = next;
    }
    index->length_us = last.time_us;
    index->size = last.offset;
    return true;
}

static int64_t ticks_to_cover(int64_t time_us)
{
    return (time_us + INDEX_TICK_US - 1) / INDEX_TICK_US;
}

static bool ticks_are_valid(const MediaIndex *index)
{
    if (index->tick_count != ticks_to_cover(index->length_us) || tick_offset(index, 0) != 0)
        return false;
    for (int32_t number = 1; number < index->tick_count; number++)
        if (tick_offset(index, number) < tick_offset(index, number - 1))
            return false;
    return tick_offset(index, index->tick_count - 1) <= index->size;
}

static bool read_segments(MediaIndex *index)
{
    if (segment_keyframe(index, 0) != 0)
        return false;
    for (int32_t number = 0; number < index->segment_count; number++)
    {
        int32_t next = segment_keyframe(index, number + 1);

        if (next <= segment_keyframe(index, number) || next > index->keyframe_count)
            return false;

        int64_t length_us = media_index_segment(index, number).length_us;

        if (length_us > index->longest_segment_us)
            index->longest_segment_us = length_us;
    }
    return true;
}

bool media_index_open(MediaIndex *index, const void *bytes, size_t size)
{
    return read_header(index, bytes, size) && read_points(index) && ticks_are_valid(index) &&
           read_segments(index);
}

int64_t media_index_offset_at(const MediaIndex *index, int64_t time_us)
{
    if (time_us <= 0)
        return 0;
    if (time_us >= index->length_us || ticks_to_cover(time_us) == index->tick_count)
        return index->size;
    return tick_offset(index, ticks_to_cover(time_us));
}

Keyframe media_index_keyframe(const MediaIndex *index, int32_t number)
{
    const StoredPoint *point = stored_point(index, number);

    return (Keyframe){
        .time_us = (int64_t)LOAD_LITTLE(point->time_us),
        .offset = (int64_t)LOAD_LITTLE(point->packet) * TS_PACKET_BYTES,
    };
}

SplicePoint media_index_splice_point(const MediaIndex *index, int32_t number)
{
    const StoredPoint *stored = stored_point(index, number);
    Keyframe keyframe = media_index_keyframe(index, number);
    SplicePoint point = {
        .time_us = keyframe.time_us,
        .offset = keyframe.offset,
        .shown_us = (int64_t)LOAD_LITTLE(stored->shown_us),
        .has_picture = stored->flags & POINT_HAS_PICTURE,
        .closed = stored->flags & POINT_CLOSED,
    };

    memcpy(point.continuity, stored->continuity, slot_count(index));
    return point;
}

Segment media_index_segment(const MediaIndex *index, int32_t number)
{
    Keyframe start = media_index_keyframe(index, segment_keyframe(index, number));
    Keyframe end = media_index_keyframe(index, segment_keyframe(index, number + 1));

    return (Segment){
        .time_us = start.time_us,
        .length_us = end.time_us - start.time_us,
        .offset = start.offset,
        .size = end.offset - start.offset,
    };
}

static int64_t keyframe_offset(const MediaIndex *index, int32_t number)
{
    return media_index_keyframe(index, number).offset;
}

static int64_t segment_offset(const MediaIndex *index, int32_t number)
{
    return keyframe_offset(index, segment_keyframe(index, number));
}

/* The last of count items that begins at or before an offset, or else the first. */
static int32_t bisect(const MediaIndex *index, int32_t count,
                      int64_t (*offset_of)(const MediaIndex *, int32_t), int64_t offset)
{
    int32_t low = 0;
    int32_t high = count;

    while (high - low > 1)
    {
        int32_t middle = low + (high - low) / 2;

        if (offset_of(index, middle) <= offset)
            low = middle;
        else
            high = middle;
    }
    return low;
}

int32_t media_index_keyframe_before(const MediaIndex *index, int64_t offset)
{
    return bisect(index, index->keyframe_count, keyframe_offset, offset);
}

int32_t media_index_segment_at(const MediaIndex *index, int64_t offset)
{
    return bisect(index, index->segment_count, segment_offset, offset);
}
