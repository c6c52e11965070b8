#include "postgres.h"

#include <event2/buffer.h>

#include "nodes/pg_list.h"

#include "bgworker/delivery/client.h"
#include "bgworker/delivery/documents.h"

/* Replies refer to it rather than copy it, so a slow client costs no memory of its own. */
typedef struct Document
{
    int references;
    const char *content_type;
    const char *body;
    Size body_size;
    char path[FLEXIBLE_ARRAY_MEMBER];
} Document;

static List *documents;

static Document *find(const char *path)
{
    ListCell *cell;

    foreach (cell, documents)
        if (strcmp(((Document *)lfirst(cell))->path, path) == 0)
            return lfirst(cell);
    return NULL;
}

static void release(const void *bytes, size_t size, void *argument)
{
    Document *document = argument;

    if (--document->references == 0)
        pfree(document);
}

void documents_store(const char *message, Size size)
{
    Document *document = palloc(offsetof(Document, path) + size);
    Document *older = find(message);

    memcpy(document->path, message, size);
    document->references = 1;
    document->content_type = document->path + strlen(document->path) + 1;
    document->body = document->content_type + strlen(document->content_type) + 1;
    document->body_size = strlen(document->body);

    documents = lappend(list_delete_ptr(documents, older), document);
    if (older != NULL)
        release(NULL, 0, older);
}

bool documents_serve(struct evhttp_request *request, const char *path)
{
    Document *document = find(path);
    struct evbuffer *body;

    if (document == NULL)
        return false;
    body = evbuffer_new();
    if (evbuffer_add_reference(body, document->body, document->body_size, release, document) == 0)
        document->references++;
    reply_set_header(request, "Cache-Control", "no-cache");
    reply_with_buffer(request, HTTP_OK, document->content_type, body);
    evbuffer_free(body);
    return true;
}
