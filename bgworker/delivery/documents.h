/* Documents, such as the guide, that a worker makes from the tables for the streamer to serve. */
#ifndef REEL_DOCUMENTS_H
#define REEL_DOCUMENTS_H

#include <event2/http.h>

typedef struct Document Document;

/* From the body of a MESSAGE_DOCUMENT. It lasts until it is released, and its replies are sent. */
Document *document_copy(const char *message, Size size);
void document_release(Document *document);

void document_send(Document *document, struct evhttp_request *request, const char *cache_control);

/* Keeps one that the conductor has made ahead, in place of any of the same path. */
void documents_store(const char *message, Size size);

/* False, with no reply made, if none is kept for the path. */
bool documents_serve(struct evhttp_request *request, const char *path);

#endif
