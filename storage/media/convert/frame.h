/*
 * A coded picture or frame of sound, in the form that a transport stream carries.
 */
#ifndef REEL_CONVERT_FRAME_H
#define REEL_CONVERT_FRAME_H

#include <stdbool.h>
#include <stddef.h>

#include <libavutil/rational.h>

#include "storage/media/transport.h"

/* In the converter, a time whose name gives no unit counts cycles of the transport clock. */
#define FRAME_TIME_BASE ((AVRational){1, TRANSPORT_HZ})
#define MILLISECONDS(count) ((count) * (TRANSPORT_HZ / 1000))
#define SECONDS(count) ((count)*TRANSPORT_HZ)

/* Keyframes are never further apart than this, since a segment cannot be shorter than their gap. */
#define MAX_KEYFRAME_GAP SECONDS(12)

/* Sound is sent early by as much as a keyframe is decoded before it is shown, up to this. */
#define MAX_KEYFRAME_LEAD SECONDS(1)

/* Where every picture is a key, the tables and the index would outweigh their use. */
#define LEAST_KEYFRAME_GAP MILLISECONDS(100)

/* Where there is no picture, the first frame of sound in each such interval is a splice point. */
#define SOUND_KEYFRAME_INTERVAL MILLISECONDS(400)

/* Sound that begins or ends no further than this from its picture is meant to do so with it. */
#define SOUND_SLACK MILLISECONDS(100)

typedef struct Frame
{
    struct Frame *next; /* for whoever queues it */
    int64_t dts;
    int64_t pts;
    int64_t duration;
    bool key;    /* a picture at which decoding can begin, or sound that is to be a splice point */
    bool closed; /* a key such that no later picture refers to an earlier one */
    size_t size;
    uint8_t *data;
    size_t capacity;
} Frame;

/* An empty frame, with room for about so many bytes. */
Frame *frame_create(size_t expected_size);

void frame_append(Frame *frame, const void *bytes, size_t size);

void frame_free(Frame *frame);

#endif
