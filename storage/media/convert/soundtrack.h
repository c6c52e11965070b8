/*
 * An encoded sound track with no gap: what a reader has to give at each instant, or else silence.
 *
 * Times here count from the track's start, at which its first frame begins exactly.
 */
#ifndef REEL_CONVERT_SOUNDTRACK_H
#define REEL_CONVERT_SOUNDTRACK_H

#include "storage/media/convert/multiplexer.h"
#include "storage/media/convert/reader.h"

typedef struct Soundtrack
{
    /* These are the caller's to set, and the rest begin as zeroes. */
    Encoder *encoder;
    Reader *reader;       /* NULL for silence throughout */
    int64_t source_start; /* the reader's time at the track's start */
    Multiplexer *multiplexer;
    int track_number;
    int64_t track_start; /* the multiplexer's time at the track's start */

    int64_t sent_count;
    int64_t received_count;
    uint64_t splice_points; /* a bit for each frame that is in the encoder, by its number */
} Soundtrack;

/* Makes a splice point of a frame that is about to be encoded. Frames count from zero. */
void soundtrack_mark(Soundtrack *track, int64_t frame_number);

/* Encodes the sound up to a time, which the track must last until. */
void soundtrack_advance(Soundtrack *track, int64_t time);

/* Ends the track with the last frame that begins before a time. */
void soundtrack_finish(Soundtrack *track, int64_t end);

#endif
