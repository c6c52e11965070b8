/* HLS media playlists (RFC 8216). A segment's address is `folder`/NUMBER.ts, relative to them. */
#ifndef REEL_HLS_H
#define REEL_HLS_H

#include <event2/buffer.h>

#include "storage/script.h"

#define HLS_CONTENT_TYPE "application/vnd.apple.mpegurl"

/* How long a live stream must keep what it has sent, for every listed segment to stay available. */
int32 hls_window_rounds(int64 longest_segment_us);

void hls_write_whole_playlist(struct evbuffer *out, const Script *script, const char *folder);

/* Whether a live stream that has the bytes from `start` to `released` has enough to begin on. */
bool hls_has_live_playlist(const Script *script, int64 start, int64 released);

void hls_write_live_playlist(struct evbuffer *out, const Script *script, const char *folder,
                             int64 origin_us, int64 start, int64 released);

#endif
