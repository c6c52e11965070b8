/*
 * What converted sound becomes: AAC in mono, stereo or 5.1, at 44.1 or 48 kHz.
 */
#ifndef REEL_CONVERT_SOUND_ENCODING_H
#define REEL_CONVERT_SOUND_ENCODING_H

#include <libavcodec/avcodec.h>
#include <libavutil/bprint.h>

/* An encoder, yet to be opened, that suits a stream's first frame. */
AVCodecContext *sound_encoder_create(const AVFrame *first);

/* Describes the filters, from a buffer source on, that fit frames like this to the encoder. */
void sound_describe_filters(AVBPrint *filters, const AVFrame *sound, const AVCodecContext *encoder);

#endif
