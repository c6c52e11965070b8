/*
 * The framer's part for H.264 and HEVC, whose frames are made of NAL units.
 *
 * FFmpeg's own filters repeat parameter sets only at IDR pictures, and only those from the
 * container's header. This keeps the latest of each, wherever it was met, for every keyframe.
 */
#ifndef REEL_CONVERT_NAL_H
#define REEL_CONVERT_NAL_H

#include "storage/media/convert/bits.h"
#include "storage/media/convert/frame.h"

typedef struct NalFramer NalFramer;

NalFramer *nal_framer_create(bool hevc);

/* Takes an avcC or hvcC record, or parameter sets with start codes. */
void nal_framer_configure(NalFramer *framer, Bytes extradata);

/* Fills an empty frame, and says if it is a key. False if the packet holds no whole picture. */
bool nal_framer_wrap(NalFramer *framer, Bytes packet, bool flagged_key, Frame *frame);

void nal_framer_free(NalFramer *framer);

#endif
