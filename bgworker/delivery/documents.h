/* Documents, such as the guide, that the conductor makes from the tables for the streamer to serve.
 */
#ifndef REEL_DOCUMENTS_H
#define REEL_DOCUMENTS_H

#include <event2/http.h>

/* Takes the body of a MESSAGE_DOCUMENT, in place of any document of the same path. */
void documents_store(const char *message, Size size);

/* False, with no reply made, if there is none at the path. */
bool documents_serve(struct evhttp_request *request, const char *path);

#endif
