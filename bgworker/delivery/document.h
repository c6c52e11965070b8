/* A document, such as the guide, as the scribe made it. Any number of replies can share one. */
#ifndef REEL_DOCUMENT_H
#define REEL_DOCUMENT_H

#include <event2/http.h>

typedef struct Document Document;

/* From the body of a MESSAGE_DOCUMENT. It lasts until it is released, and its replies are sent. */
Document *document_copy(const char *message, Size size);
void document_release(Document *document);

void document_send(Document *document, struct evhttp_request *request, const char *cache_control);

#endif
