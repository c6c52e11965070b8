#include "postgres.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <http_parser.h>
#include <sys/socket.h>

#include "datatype/timestamp.h"

#include "bgworker/delivery/address.h"
#include "bgworker/delivery/connections.h"
#include "bgworker/delivery/http.h"
#include "bgworker/recording/recorder.h"
#include "bgworker/recording/upload.h"
#include "bgworker/shared.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/plans.h"

#define MOST_GARBAGE_BYTES (INT64_C(64) * 1024)

/* Closing a socket that has unread bytes would reset it, and the answer could be lost. */
#define LINGER_US (2 * USECS_PER_SEC)

/* The start of a text that the parser gives in pieces. */
typedef struct ShortText
{
    char text[80];
} ShortText;

typedef struct Upload
{
    Inlet inlet;
    enum
    {
        UPLOAD_IN_HEADERS,
        UPLOAD_UNKNOWN, /* waiting for the plans */
        UPLOAD_IN_BODY,
        UPLOAD_WHOLE, /* waiting for the last block to be written */
        UPLOAD_ANSWERED,
    } state;
    dlist_node node; /* while it is unknown */
    uint64 commit_count;
    int64 came_us;

    struct bufferevent *buffers;
    bufferevent_event_cb servers_callback;
    void *servers_argument;
    struct event *linger;

    http_parser parser;
    ShortText path;
    ShortText field;
    bool field_is_whole;
    bool expects_continue;
    int64 body_bytes;
} Upload;

static dlist_head unknown_uploads = DLIST_STATIC_INIT(unknown_uploads);

/* Answering */

static void give_back(evutil_socket_t fd, short what, void *argument)
{
    Upload *upload = argument;

    if (upload->inlet.recorder != NULL)
        recorder_detach(&upload->inlet);
    if (upload->state == UPLOAD_UNKNOWN)
        dlist_delete(&upload->node);
    event_free(upload->linger);
    bufferevent_setcb(upload->buffers, NULL, NULL, NULL, NULL);
    upload->servers_callback(upload->buffers, BEV_EVENT_READING | BEV_EVENT_EOF,
                             upload->servers_argument);
    pfree(upload);
}

static void on_closed(struct bufferevent *buffers, short what, void *upload)
{
    give_back(-1, 0, upload);
}

/* What little is ever said fits into the buffer of any socket. */
static void say(const Upload *upload, const char *text)
{
    (void)send(bufferevent_getfd(upload->buffers), text, strlen(text), MSG_NOSIGNAL);
}

static void answer(Upload *upload, enum http_status status, const char *message)
{
    char reply[512];

    if (upload->inlet.recorder != NULL)
        recorder_detach(&upload->inlet);
    snprintf(reply, sizeof(reply),
             "HTTP/1.1 %d %s\r\nContent-Type: text/plain; charset=utf-8\r\n"
             "Content-Length: %zu\r\nConnection: close\r\n\r\n%s\n",
             status, http_status_str(status), strlen(message) + 1, message);
    say(upload, reply);
    (void)shutdown(bufferevent_getfd(upload->buffers), SHUT_WR);
    upload->state = UPLOAD_ANSWERED;
    bufferevent_enable(upload->buffers, EV_READ);
    loop_set_timer(upload->linger, wall_clock_us() + LINGER_US);
}

static void close_inlet(Inlet *inlet, const Report *outcome)
{
    Upload *upload = (Upload *)inlet;
    char message[REASON_BYTES + 80];

    if (upload->state != UPLOAD_WHOLE)
    {
        snprintf(message, sizeof(message), "No more is taken: %s.",
                 outcome->reason[0] != '\0' ? outcome->reason : "the recording is over");
        answer(upload, HTTP_STATUS_GONE, message);
        return;
    }
    snprintf(message, sizeof(message),
             INT64_FORMAT " bytes were saved, and " INT64_FORMAT " were lost.",
             outcome->saved_bytes, outcome->lost_bytes);
    answer(upload, outcome->lost_bytes == 0 ? HTTP_STATUS_OK : HTTP_STATUS_INTERNAL_SERVER_ERROR,
           message);
}

/* Parsing */

static int append_text(ShortText *to, const char *bytes, size_t size)
{
    size_t length = strlen(to->text);

    strncat(to->text, bytes, Min(size, sizeof(to->text) - 1 - length));
    return 0;
}

static int on_path(http_parser *parser, const char *bytes, size_t size)
{
    return append_text(&((Upload *)parser->data)->path, bytes, size);
}

static int on_field(http_parser *parser, const char *bytes, size_t size)
{
    Upload *upload = parser->data;

    if (upload->field_is_whole)
        upload->field.text[0] = '\0';
    upload->field_is_whole = false;
    return append_text(&upload->field, bytes, size);
}

/* The field Expect has only one value. */
static int on_value(http_parser *parser, const char *bytes, size_t size)
{
    Upload *upload = parser->data;

    upload->field_is_whole = true;
    upload->expects_continue |= pg_strcasecmp(upload->field.text, "Expect") == 0;
    return 0;
}

static int on_headers(http_parser *parser)
{
    Upload *upload = parser->data;

    upload->state = UPLOAD_UNKNOWN;
    connection_hold(upload->buffers, NULL, NULL);
    upload->commit_count = shared_commit_count();
    upload->came_us = wall_clock_us();
    dlist_push_tail(&unknown_uploads, &upload->node);
    http_parser_pause(parser, true);
    return 0;
}

static int on_body(http_parser *parser, const char *bytes, size_t size)
{
    Upload *upload = parser->data;

    sifter_feed(&upload->inlet.sifter, (const uint8_t *)bytes, (int64)size);
    upload->body_bytes += (int64)size;
    return 0;
}

static int on_end(http_parser *parser)
{
    ((Upload *)parser->data)->state = UPLOAD_WHOLE;
    http_parser_pause(parser, true);
    return 0;
}

static const http_parser_settings callbacks = {
    .on_url = on_path,
    .on_header_field = on_field,
    .on_header_value = on_value,
    .on_headers_complete = on_headers,
    .on_body = on_body,
    .on_message_complete = on_end,
};

static void find_recording(Upload *upload)
{
    Recorder *recorder = NULL;
    Address address;

    upload->path.text[strcspn(upload->path.text, "?")] = '\0';
    if (address_parse(upload->path.text, &address))
        recorder = recorders_find_for_upload(address.token);
    if (recorder == NULL && !plans_cover(upload->commit_count) &&
        wall_clock_us() - upload->came_us <= UNKNOWN_PATIENCE_US)
        return;

    dlist_delete(&upload->node);
    if (recorder == NULL && plans_cover(upload->commit_count))
        answer(upload, HTTP_STATUS_NOT_FOUND, "No recording has this source.");
    else if (recorder == NULL)
        answer(upload, HTTP_STATUS_SERVICE_UNAVAILABLE, "The server cannot read its tables now.");
    else if (recorder_is_over(recorder))
        answer(upload, HTTP_STATUS_GONE, "This recording is over.");
    else if ((upload->parser.flags & (F_CHUNKED | F_CONTENTLENGTH)) == 0)
        answer(upload, HTTP_STATUS_LENGTH_REQUIRED, "Send the body in chunks, or give its length.");
    else
    {
        upload->state = UPLOAD_IN_BODY;
        recorder_attach(recorder, &upload->inlet);
        if (upload->expects_continue)
            say(upload, "HTTP/1.1 100 Continue\r\n\r\n");
    }
}

/* Only a body that is whole and was of some use ends the recording. */
static void judge_body(Upload *upload)
{
    const Sifter *sifter = &upload->inlet.sifter;
    bool is_whole = upload->state == UPLOAD_WHOLE;

    if (sifter->garbage_bytes > MOST_GARBAGE_BYTES ||
        (is_whole && sifter->garbage_bytes + sifter->held_size == upload->body_bytes))
        answer(upload, HTTP_STATUS_UNSUPPORTED_MEDIA_TYPE, "This is not an MPEG transport stream.");
    else if (is_whole && !recorder_has_begun(upload->inlet.recorder))
        answer(upload, HTTP_STATUS_CONFLICT, "The recording has not begun, so nothing was kept.");
    else if (is_whole)
        recorder_finish(upload->inlet.recorder, "the source ended");
}

/* False if it could take nothing. */
static bool parse_some(Upload *upload, struct evbuffer *input)
{
    int64 size = (int64)evbuffer_get_contiguous_space(input);
    enum http_errno error;

    if (upload->state == UPLOAD_IN_BODY)
        size = Min(size, inlet_ask_for_room(&upload->inlet));
    else if (upload->state != UPLOAD_IN_HEADERS)
        size = 0;
    if (size == 0)
        return false;

    evbuffer_drain(input, http_parser_execute(&upload->parser, &callbacks,
                                              (char *)evbuffer_pullup(input, size), size));
    error = HTTP_PARSER_ERRNO(&upload->parser);
    if (error == HPE_PAUSED)
        http_parser_pause(&upload->parser, false);
    else if (error != HPE_OK)
        answer(upload, HTTP_STATUS_BAD_REQUEST, http_errno_description(error));

    if (upload->state == UPLOAD_UNKNOWN)
        find_recording(upload);
    else if (upload->inlet.recorder != NULL)
        judge_body(upload);
    return true;
}

/* With the socket unread, a hang-up is seen only after all that came before it. */
static void go_on(Inlet *inlet)
{
    Upload *upload = (Upload *)inlet;
    struct evbuffer *input = bufferevent_get_input(upload->buffers);

    while (evbuffer_get_length(input) > 0 && parse_some(upload, input))
        continue;
    if (upload->state == UPLOAD_ANSWERED)
        evbuffer_drain(input, evbuffer_get_length(input));
    if (evbuffer_get_length(input) > 0 || upload->state == UPLOAD_WHOLE)
        bufferevent_disable(upload->buffers, EV_READ);
    else if ((bufferevent_get_enabled(upload->buffers) & EV_READ) == 0)
        bufferevent_enable(upload->buffers, EV_READ);
}

static void on_readable(struct bufferevent *buffers, void *upload)
{
    go_on(upload);
}

void uploads_retry_unknown(void)
{
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &unknown_uploads)
    {
        Upload *upload = dlist_container(Upload, node, iter.cur);

        find_recording(upload);
        go_on(&upload->inlet);
    }
}

/* Borrowing connections */

static void borrow(struct bufferevent *buffers)
{
    Upload *upload = palloc0(sizeof(Upload));

    upload->inlet = (Inlet){.resume = go_on, .close = close_inlet};
    upload->buffers = buffers;
    upload->linger = loop_new_event(-1, 0, give_back, upload);
    http_parser_set_max_header_size(MOST_HEADER_BYTES);
    http_parser_init(&upload->parser, HTTP_REQUEST);
    upload->parser.data = upload;
    bufferevent_getcb(buffers, NULL, NULL, &upload->servers_callback, &upload->servers_argument);
    bufferevent_setcb(buffers, on_readable, NULL, on_closed, upload);
}

/* This runs as bytes are added, before libevent's server is told of them. */
static void on_first_bytes(struct evbuffer *input, const struct evbuffer_cb_info *change,
                           void *buffers)
{
    static const char *const openings[] = {"PUT /recordings/", "POST /recordings/"};
    char start[32] = "";
    size_t size = Max(evbuffer_copyout(input, start, sizeof(start) - 1), 0);

    for (size_t i = 0; i < lengthof(openings); i++)
    {
        if (strncmp(start, openings[i], Min(size, strlen(openings[i]))) != 0)
            continue;
        if (size < strlen(openings[i]))
            return;
        borrow(buffers);
    }
    evbuffer_remove_cb(input, on_first_bytes, buffers);
}

void uploads_watch(struct bufferevent *buffers)
{
    evbuffer_add_cb(bufferevent_get_input(buffers), on_first_bytes, buffers);
}
