/*
 * Running libavcodec's decoders and encoders within the converter's memory.
 */
#ifndef REEL_CONVERT_CODEC_H
#define REEL_CONVERT_CODEC_H

#include <libavcodec/avcodec.h>

#include "storage/media/convert/framer.h"

/* Is lent a frame, whose contents it may change or move away. */
typedef void FrameSink(void *owner, AVFrame *frame);

/* The threads to use on pictures of a size; one for sound, which has none. */
int codec_thread_count(int width, int height);

/* A decoder for packets that are timed by the transport clock. */
AVCodecContext *decoder_open(const AVCodecParameters *codec);

/* A NULL packet drains the decoder. Returns the number of packets that proved to be damaged. */
int decoder_run(AVCodecContext *decoder, const AVPacket *packet, FrameSink *sink, void *owner);

typedef struct Encoder
{
    AVCodecContext *context;
    AVCodecParameters *result;
    Framer *framer;
    AVPacket *packet;
} Encoder;

/* Takes over a context that is set up but not yet open. */
Encoder *encoder_open(AVCodecContext *context);

/* A NULL frame drains the encoder. */
void encoder_send(Encoder *encoder, const AVFrame *frame);

/* The next frame, timed by the transport clock, or NULL if there is none for now. */
Frame *encoder_receive(Encoder *encoder);

void encoder_free(Encoder *encoder);

#endif
