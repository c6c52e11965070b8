/*
 * A viewer: an outlet that writes from the pool straight to the socket of an HTTP request. Those
 * that are fed join a queue, which is sent in batches as soon as the loop is free.
 */
#ifndef REEL_VIEWER_H
#define REEL_VIEWER_H

#include <event2/http.h>

#include "bgworker/streamer/stream.h"

#define TS_CONTENT_TYPE "video/mp2t"

void viewers_init(void);

/* Sends at once to all who are waiting for their batch. */
void viewers_flush(void);

/* Sends a stream from a position to its end, as it is released. */
void viewer_play(struct evhttp_request *request, Stream *stream, int64 position);

void viewer_send_segment(struct evhttp_request *request, Stream *stream, Segment segment);

#endif
