/*
 * Uploads: HTTP requests whose bodies feed recordings.
 *
 * libevent keeps a body to itself until it is whole, and an upload may never be. So a connection
 * that begins with one is borrowed before libevent has read from it, is parsed by http-parser, and
 * is given back as closed. While a recording has no room, the socket is left unread.
 */
#ifndef REEL_RECORDING_UPLOAD_H
#define REEL_RECORDING_UPLOAD_H

#include <event2/bufferevent.h>

/* Looks at how a new connection begins. */
void uploads_watch(struct bufferevent *buffers);

/* Tries again those whose recording was unknown, since new plans may have come. */
void uploads_retry_unknown(void);

#endif
