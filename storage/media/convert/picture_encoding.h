/*
 * What a converted picture becomes: upright, progressive H.264 of 8 bits and standard dynamic
 * range, at the source's size, shape and frame times, unless a profile says otherwise.
 */
#ifndef REEL_CONVERT_PICTURE_ENCODING_H
#define REEL_CONVERT_PICTURE_ENCODING_H

#include <stdbool.h>

#include <libavcodec/avcodec.h>
#include <libavformat/avformat.h>
#include <libavutil/bprint.h>

#include "storage/media/convert/job.h"

/* The largest picture of H.264 level 5.2, beyond which few players go. */
#define MAX_ENCODED_PIXELS (4096 * 2304)

/* Whether the container asks players to rotate or mirror the picture. */
bool picture_needs_turning(const AVStream *stream);

/* The stream's frame rate, or a common one if it states none that is credible. */
AVRational picture_frame_rate(AVFormatContext *format, AVStream *stream);

int64_t picture_usual_duration(AVFormatContext *format, AVStream *stream);

/* An encoder, yet to be opened, that suits the stream's first picture. */
AVCodecContext *picture_encoder_create(AVFormatContext *format, AVStream *stream,
                                       const AVFrame *first);

/* An encoder whose parameter sets depend on nothing but the profile. It counts time in frames. */
AVCodecContext *picture_encoder_for_profile(const Profile *profile);

/* Describes the filters, from a buffer source on, that fit pictures like this to the encoder. */
void picture_describe_filters(AVBPrint *filters, const AVStream *stream, const AVFrame *picture,
                              bool deinterlace, const AVCodecContext *encoder);

#endif
