/*
 * What converted sound becomes: AAC in mono, stereo or 5.1, at 44.1 or 48 kHz, unless a profile
 * says otherwise.
 */
#ifndef REEL_CONVERT_SOUND_ENCODING_H
#define REEL_CONVERT_SOUND_ENCODING_H

#include <libavcodec/avcodec.h>
#include <libavutil/bprint.h>

#include "storage/media/convert/job.h"

/* An encoder, yet to be opened, that suits a source's channels and rate. */
AVCodecContext *sound_encoder_create(int channels, int sample_rate);

AVCodecContext *sound_encoder_for_profile(const Profile *profile);

/* One whose frames can take the place of a rendition's, or NULL if FFmpeg has none. */
AVCodecContext *sound_encoder_like(const AVCodecParameters *codec);

/* Of a decoded frame, by the transport clock. */
int64_t sound_duration(const AVFrame *sound);

/* Describes the filters, from a buffer source on, that fit frames like this to the encoder. */
void sound_describe_filters(AVBPrint *filters, const AVFrame *sound, Speed speed,
                            const AVCodecContext *encoder);

#endif
