/*
 * The index of a rendition: where its time, keyframes and HLS segments lie in its bytes.
 *
 * A rendition is an MPEG transport stream in which a byte cut is a time cut. Times here count
 * from the rendition's start, in the order of decoding. Offsets are multiples of a packet.
 */
#ifndef REEL_MEDIA_INDEX_H
#define REEL_MEDIA_INDEX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "storage/media/transport.h"

#define TS_PACKET_BYTES 188

/* The index knows the offset of every multiple of this time. */
#define INDEX_TICK_US 100000

/* A checked view of an index. It owns nothing: the bytes must outlive it. */
typedef struct MediaIndex
{
    const uint8_t *bytes;
    int64_t length_us;          /* playing time, above zero */
    int64_t size;               /* of the transport stream, above zero */
    int64_t longest_segment_us; /* the longest of the segments */
    uint64_t checksum;          /* XXH3 of the whole transport stream */
    int32_t tick_count;
    int32_t keyframe_count; /* at least one, and the first is at offset zero */
    int32_t segment_count;  /* at least one */
    int32_t sound_track_count;
    int64_t picture_end_us; /* when the last picture ends; zero if there is none */
    int64_t sound_end_us;   /* likewise for sound */
} MediaIndex;

/* A place where a player can begin: PAT, PMT, then a frame that needs no earlier one. */
typedef struct Keyframe
{
    int64_t time_us;
    int64_t offset;
} Keyframe;

/* Segments begin at keyframes, and cover the rendition with no gap. */
typedef struct Segment
{
    int64_t time_us;
    int64_t length_us;
    int64_t offset;
    int64_t size;
} Segment;

/* What it takes to cut a rendition at a keyframe or at its end, and to join it to another. */
typedef struct SplicePoint
{
    int64_t time_us;
    int64_t offset;

    /* Pictures and sound before the offset begin before this time; the rest at it or later. */
    int64_t shown_us;

    bool has_picture; /* false where only sound is playing */
    bool closed;      /* no frame after the offset refers to one before it */

    /* For each PID's slot, the continuity count of its next packet with a payload. */
    uint8_t continuity[SLOT_COUNT];
} SplicePoint;

/* False if the bytes are not a whole, consistent index of a known format version. */
bool media_index_open(MediaIndex *index, const void *bytes, size_t size);

/*
 * The bytes that a player needs to play up to a time, rounded up to a tick. It never falls as
 * time rises, is zero at time zero, and is the whole size from length_us on.
 */
int64_t media_index_offset_at(const MediaIndex *index, int64_t time_us);

Keyframe media_index_keyframe(const MediaIndex *index, int32_t number);

/* The number of the last keyframe at or before an offset. */
int32_t media_index_keyframe_before(const MediaIndex *index, int64_t offset);

/* The splice point at a keyframe, or for the number keyframe_count the one at the end. */
SplicePoint media_index_splice_point(const MediaIndex *index, int32_t number);

Segment media_index_segment(const MediaIndex *index, int32_t number);

/* The number of the segment that holds an offset; the last one for an offset past the end. */
int32_t media_index_segment_at(const MediaIndex *index, int64_t offset);

#endif
