#include "postgres.h"

#include <event2/buffer.h>

#include "bgworker/delivery/client.h"
#include "bgworker/delivery/document.h"

/* Replies refer to it rather than copy it, so a slow client costs no memory of its own. */
struct Document
{
    int references;
    const char *content_type;
    const char *body;
    Size body_size;
    char path[FLEXIBLE_ARRAY_MEMBER];
};

Document *document_copy(const char *message, Size size)
{
    Document *document = palloc(offsetof(Document, path) + size);

    memcpy(document->path, message, size);
    document->references = 1;
    document->content_type = document->path + strlen(document->path) + 1;
    document->body = document->content_type + strlen(document->content_type) + 1;
    document->body_size = strlen(document->body);
    return document;
}

void document_release(Document *document)
{
    if (--document->references == 0)
        pfree(document);
}

static void on_sent(const void *bytes, size_t size, void *document)
{
    document_release(document);
}

void document_send(Document *document, struct evhttp_request *request, const char *cache_control)
{
    struct evbuffer *body = evbuffer_new();

    if (evbuffer_add_reference(body, document->body, document->body_size, on_sent, document) == 0)
        document->references++;
    reply_set_header(request, "Cache-Control", cache_control);
    reply_set_header(request, "X-Content-Type-Options", "nosniff");
    reply_with_buffer(request, HTTP_OK, document->content_type, body);
    evbuffer_free(body);
}
