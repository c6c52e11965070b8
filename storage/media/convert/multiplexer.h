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

typedef struct MultiplexerTotals
{
    int64_t length;
    int64_t late_sound_frames; /* dropped, for lying too far behind their pictures in the source */
} MultiplexerTotals;

/* Begins the rendition anew. */
Multiplexer *multiplexer_create(const Plan *plan);

/* Takes a frame over. Within a track decode times must rise, from any start. */
void multiplexer_add(Multiplexer *multiplexer, int track_number, Frame *frame);

/* Completes the stream and its index. At least one frame must have been added. */
MultiplexerTotals multiplexer_finish(Multiplexer *multiplexer);

void multiplexer_free(Multiplexer *multiplexer);

#endif
