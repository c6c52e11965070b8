#include "postgres.h"

#include "bgworker/delivery/bearer.h"
#include "bgworker/delivery/client.h"
#include "bgworker/settings.h"

#define SCHEME "Bearer "

static const char *token_of(struct evhttp_request *request)
{
    const char *credentials =
        evhttp_find_header(evhttp_request_get_input_headers(request), "Authorization");

    if (credentials == NULL || pg_strncasecmp(credentials, SCHEME, strlen(SCHEME)) != 0)
        return "";
    credentials += strlen(SCHEME);
    return credentials + strspn(credentials, " ");
}

/* The time that it takes tells nothing of where the two differ. The secret is not empty. */
static bool matches(const char *given, const char *secret)
{
    size_t length = strlen(secret);
    size_t difference = strlen(given) ^ length;

    for (size_t i = 0; given[i] != '\0'; i++)
        difference |= (unsigned char)(given[i] ^ secret[i % length]);
    return difference == 0;
}

bool bearer_admit(struct evhttp_request *request)
{
    reply_remove_header(request, "Access-Control-Allow-Origin");
    if (settings.console_token[0] == '\0')
    {
        reply_with_message(request, HTTP_FORBIDDEN,
                           "This is closed, since reel.console_token is not set.");
        return false;
    }
    if (matches(token_of(request), settings.console_token))
        return true;
    reply_set_header(request, "WWW-Authenticate", "Bearer realm=\"pg_reel\"");
    reply_with_message(request, HTTP_UNAUTHORIZED, "This needs the operator's token.");
    return false;
}
