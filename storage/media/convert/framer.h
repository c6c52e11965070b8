/*
 * Turns libav's packets into frames that a receiver can use with no header from the container.
 *
 * Every keyframe gets the parameter sets or the sequence header that are in force, H.264 and HEVC
 * get start codes and access unit delimiters, and AAC gets ADTS headers. Keyframes are recognised
 * by their own bits, because containers also flag frames at which decoding cannot begin.
 */
#ifndef REEL_CONVERT_FRAMER_H
#define REEL_CONVERT_FRAMER_H

#include <libavcodec/avcodec.h>

#include "storage/media/convert/frame.h"

typedef struct Framer Framer;

/* For H.264, HEVC, MPEG-2 video, AAC, AC-3 or MP3. The extradata may be empty. */
Framer *framer_create(enum AVCodecID codec, const uint8_t *extradata, size_t extradata_size);

/* A new frame with the packet's times, or NULL if the packet is not one that can be carried. */
Frame *framer_wrap(Framer *framer, const AVPacket *packet);

void framer_free(Framer *framer);

#endif
