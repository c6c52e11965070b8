#include "postgres.h"

#include "bgworker/console/console.h"
#include "bgworker/console/files.h"
#include "bgworker/delivery/client.h"

#define FOLDER "/console/"
#define PAGE "index.html"

/* Nothing from elsewhere, nothing inline, and no string turned into markup. hls.js plays a blob. */
#define SECURITY_POLICY                                                                            \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; media-src 'self' blob:; base-uri 'none'; form-action 'none'; "            \
    "frame-ancestors 'none'; require-trusted-types-for 'script'"

/* The page's relative addresses hold only at the root. */
static const ConsoleFile *find_file(const char *path)
{
    const char *name;

    if (strcmp(path, "/") == 0)
        name = PAGE;
    else if (strncmp(path, FOLDER, strlen(FOLDER)) == 0 && strcmp(path, FOLDER PAGE) != 0)
        name = path + strlen(FOLDER);
    else
        return NULL;

    for (const ConsoleFile *file = console_files; file->name != NULL; file++)
        if (strcmp(file->name, name) == 0)
            return file;
    return NULL;
}

static const char *content_type_of(const ConsoleFile *file)
{
    static const char *const types[][2] = {{".css", "text/css; charset=utf-8"},
                                           {".html", "text/html; charset=utf-8"},
                                           {".js", "text/javascript; charset=utf-8"},
                                           {".svg", "image/svg+xml"}};
    const char *suffix = strrchr(file->name, '.');

    for (int i = 0; suffix != NULL && i < lengthof(types); i++)
        if (strcmp(suffix, types[i][0]) == 0)
            return types[i][1];
    return "application/octet-stream";
}

/* The header is a list, and a proxy that compresses puts W/ before each tag. */
static bool client_has(struct evhttp_request *request, const ConsoleFile *file)
{
    const char *tags =
        evhttp_find_header(evhttp_request_get_input_headers(request), "If-None-Match");

    return tags != NULL && strstr(tags, file->entity_tag) != NULL;
}

bool console_serve(struct evhttp_request *request, const char *path)
{
    const ConsoleFile *file = find_file(path);
    struct evbuffer *body;

    if (file == NULL)
        return false;
    reply_set_header(request, "Cache-Control", "no-cache");
    reply_set_header(request, "ETag", file->entity_tag);
    reply_set_header(request, "Content-Security-Policy", SECURITY_POLICY);
    reply_set_header(request, "X-Content-Type-Options", "nosniff");
    if (client_has(request, file))
    {
        reply_with_buffer(request, HTTP_NOTMODIFIED, content_type_of(file), NULL);
        return true;
    }

    body = evbuffer_new();
    if (file->size > 0)
        evbuffer_add_reference(body, file->bytes, file->size, NULL, NULL);
    reply_with_buffer(request, HTTP_OK, content_type_of(file), body);
    evbuffer_free(body);
    return true;
}
