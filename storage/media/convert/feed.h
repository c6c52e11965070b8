/*
 * A feed turns the packets of one stream of the source into the frames of one track.
 *
 * There are two kinds, one that copies and one that converts. Either hands the multiplexer frames
 * whose decode times rise, and pictures that begin with a keyframe.
 */
#ifndef REEL_CONVERT_FEED_H
#define REEL_CONVERT_FEED_H

#include <libavformat/avformat.h>

#include "storage/media/convert/multiplexer.h"
#include "storage/media/convert/timeline.h"

typedef struct Feed Feed;

struct Feed
{
    /* Takes the next packet, or NULL once after the last. */
    void (*take)(Feed *feed, const AVPacket *packet);
    void (*free)(Feed *feed);

    AVFormatContext *format;
    AVStream *stream;
    TimelineCursor cursor;
    Multiplexer *multiplexer;
    int track_number;

    const AVCodecParameters *result; /* of the frames handed on, once there are any */
    int64_t frame_count;             /* handed on */
    int64_t damaged_count;           /* packets that were of no use */
    bool changes_format;             /* so that the result describes only some of the frames */
    const char *why_unfit; /* set when a copy proves impossible; the feed then takes no more */
};

/* Both begin from a feed whose fields from format to track_number are set. */
Feed *copier_create(const Feed *base);
Feed *transcoder_create(const Feed *base);

#endif
