/*
 * A client: an HTTP request that is answered later or at length. libevent has parsed it; while it
 * is held here it has no timeout, and its socket is watched for hanging up.
 */
#ifndef REEL_CLIENT_H
#define REEL_CLIENT_H

#include <event2/buffer.h>
#include <event2/http.h>

/* The statuses that libevent has no name for. */
#define HTTP_UNAUTHORIZED 401
#define HTTP_FORBIDDEN 403
#define HTTP_GONE 410
#define HTTP_TOO_MANY_REQUESTS 429

typedef struct Client
{
    struct evhttp_request *request;
    int fd;
    struct event *hangup;
    void (*on_gone)(void *owner);
    void *owner;
} Client;

/* If the peer goes, the request is freed and `on_gone` is called. */
void client_hold(Client *client, struct evhttp_request *request, void (*on_gone)(void *),
                 void *owner);

/* Gives the request back, to be answered or ended through libevent. */
struct evhttp_request *client_release(Client *client);

/* Closes the connection, so that the peer can tell that the reply was cut short. */
void client_abort(Client *client);

/* Of a reply that has been started: writes them now, if the socket has room. */
void client_send_headers(Client *client, bool body_follows);

void reply_set_header(struct evhttp_request *request, const char *name, const char *value);
void reply_remove_header(struct evhttp_request *request, const char *name);

/* A whole reply. The body is left out for HEAD. */
void reply_with_buffer(struct evhttp_request *request, int status, const char *content_type,
                       struct evbuffer *body);

/* A whole reply of one line of text, which no cache may keep. */
void reply_with_message(struct evhttp_request *request, int status, const char *message);

#endif
