/*
 * Mends jumps in a source's timestamps, as left by joined recordings and by clocks that wrap.
 *
 * A jump is a step back, or a gap during which no track plays for a long time. The first track to
 * meet one chooses a shift that closes it, and the others take the same shift when they get
 * there, so they stay in step. A gap in only some of the tracks is kept.
 */
#ifndef REEL_CONVERT_TIMELINE_H
#define REEL_CONVERT_TIMELINE_H

#include <stdbool.h>
#include <stdint.h>

#include <libavformat/avformat.h>

typedef struct Timeline
{
    int64_t longest_gap; /* a longer one is a jump */
    bool started;
    int64_t start;
    int64_t frontier; /* the furthest that any track has got */
    int64_t shift;    /* chosen at the latest jump */
    int64_t jumps;
} Timeline;

/* One track's place on the timeline. Set the first two fields and zero the rest. */
typedef struct TimelineCursor
{
    Timeline *timeline;
    bool is_picture;
    bool started;
    int64_t last; /* the mended time of the latest frame */
    int64_t next; /* and its end */
    int64_t shift;
    int64_t jumps; /* fewer than the timeline's, until the track meets the latest jump */
} TimelineCursor;

void timeline_init(Timeline *timeline, const AVFormatContext *format);

/* The mended time of a track's next frame. A frame with no time follows the one before. */
int64_t timeline_place(TimelineCursor *cursor, int64_t time, int64_t duration);

/* A frame's stated duration, unless that is missing or spans a jump; then the usual one. */
int64_t timeline_duration(const Timeline *timeline, int64_t stated, int64_t usual);

#endif
