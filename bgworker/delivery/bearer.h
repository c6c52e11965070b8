/* The operator is whoever sends reel.console_token as a bearer token (RFC 6750). */
#ifndef REEL_BEARER_H
#define REEL_BEARER_H

#include <event2/http.h>

/* Closes the reply to pages of other origins. If it is false, it has sent the refusal. */
bool bearer_admit(struct evhttp_request *request);

#endif
