/*
 * Weaves the frames of all tracks into one stream in which a byte cut is a time cut, and has it
 * indexed.
 *
 * Frames go out in the order of their decode times, with one exception: all sound that begins
 * before a keyframe is shown goes before that keyframe. libavformat's muxer cannot be told to do
 * that, to keep up the clock between sparse frames without padding, or to reveal its counts.
 */
#ifndef REEL_CONVERT_MULTIPLEXER_H
#define REEL_CONVERT_MULTIPLEXER_H

#include "storage/media/convert/frame.h"
#include "storage/media/convert/plan.h"

typedef struct Multiplexer Multiplexer;

/* From when the first of some frames is shown until the last ends. */
typedef struct Span
{
    int64_t start;
    int64_t end;
} Span;

typedef struct MultiplexerTotals
{
    int64_t length;
    int64_t late_sound_frames; /* dropped, for lying too far behind their pictures in the source */

    /* How long before they are shown the indexed pictures are decoded. */
    int64_t least_lead;
    int64_t greatest_lead;

    bool cuts_cleanly; /* all splice points are closed, and all tracks begin and end together */
} MultiplexerTotals;

/*
 * When a rendition begins to be shown, given when its picture and its sound do. Either may be
 * AV_NOPTS_VALUE. Sound that is early by no more than SOUND_SLACK is dropped, as is sound that
 * outlasts the picture by no more, so that the picture runs on unbroken across a join.
 */
int64_t rendition_start(int64_t picture_start, int64_t sound_start);

/* Begins the rendition anew. */
Multiplexer *multiplexer_create(const Plan *plan);

/* Takes a frame over. Within a track decode times must rise, from any start. */
void multiplexer_add(Multiplexer *multiplexer, int track_number, Frame *frame);

/* Of the frames that a track has been given, in their own time. */
Span multiplexer_span(const Multiplexer *multiplexer, int track_number);

/* Completes the stream and its index. At least one frame must have been added. */
MultiplexerTotals multiplexer_finish(Multiplexer *multiplexer);

void multiplexer_free(Multiplexer *multiplexer);

#endif
