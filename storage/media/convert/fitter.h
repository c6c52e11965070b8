/*
 * Filters that fit the decoded frames of a stream to an encoder.
 *
 * The graph is built anew whenever the frames call for other filters, as when a broadcast goes
 * from stereo to 5.1.
 */
#ifndef REEL_CONVERT_FITTER_H
#define REEL_CONVERT_FITTER_H

#include <libavformat/avformat.h>

#include "storage/media/convert/codec.h"
#include "storage/media/speed.h"

typedef struct Fitter Fitter;

/* The sink gets pictures timed by the transport clock, and sound timed in the encoder's samples. */
Fitter *fitter_create(const AVStream *stream, const AVCodecContext *encoder, FrameSink *sink,
                      void *owner);

/* Has sound stretched to a speed at the same pitch, and its times with it. */
void fitter_set_speed(Fitter *fitter, Speed speed);

/* Takes the contents of a frame that is timed by the transport clock. */
void fitter_take(Fitter *fitter, AVFrame *frame);

/* Passes on what the filters still hold. */
void fitter_drain(Fitter *fitter);

void fitter_free(Fitter *fitter);

#endif
