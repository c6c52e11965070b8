/*
 * Notices when a copied track changes its format on the way, as broadcasts do between programs.
 */
#ifndef REEL_CONVERT_WATCHER_H
#define REEL_CONVERT_WATCHER_H

#include <libavcodec/codec_id.h>

#include "storage/media/convert/frame.h"

typedef struct Watcher Watcher;

/* For any codec that the framer takes. */
Watcher *watcher_create(enum AVCodecID codec);

/* Whether a frame differs from the first in size or pixel format, or in rate or channels. */
bool watcher_sees_change(Watcher *watcher, const Frame *frame);

void watcher_free(Watcher *watcher);

#endif
