#include "postgres.h"

#include "bgworker/delivery/address.h"
#include "bgworker/delivery/client.h"
#include "bgworker/delivery/documents.h"
#include "bgworker/delivery/hls.h"
#include "bgworker/delivery/routes.h"
#include "bgworker/delivery/viewer.h"
#include "bgworker/lane.h"
#include "bgworker/showing.h"

#define HTTP_GONE 410

static Outcome refuse(struct evhttp_request *request, int status, const char *message)
{
    reply_with_message(request, status, message);
    return OUTCOME_ANSWERED;
}

/* Players probe with HEAD, which must neither wait nor take a stream over. */
static bool answer_head(struct evhttp_request *request, const Address *address)
{
    if (evhttp_request_get_command(request) != EVHTTP_REQ_HEAD)
        return false;
    reply_with_buffer(request, HTTP_OK,
                      address->form == ADDRESS_PLAYLIST ? HLS_CONTENT_TYPE : TS_CONTENT_TYPE, NULL);
    return true;
}

static Outcome route_request(struct evhttp_request *request, const Address *address)
{
    Lane *lane = lanes_find(address->token);
    Stream *stream;

    if (lane == NULL)
        return OUTCOME_UNKNOWN;
    if (lane_has_ended(lane))
        return refuse(request, HTTP_NOTFOUND, "This request has ended.");
    if (address->segment >= lane_index(lane)->segment_count)
        return refuse(request, HTTP_NOTFOUND, "The clip has no such segment.");
    reply_set_header(request, "Cache-Control", "no-store");
    if (answer_head(request, address))
        return OUTCOME_ANSWERED;

    if (address->form == ADDRESS_PLAYLIST)
    {
        struct evbuffer *playlist = evbuffer_new();

        hls_write_whole_playlist(playlist, lane_index(lane), address->token);
        reply_with_buffer(request, HTTP_OK, HLS_CONTENT_TYPE, playlist);
        evbuffer_free(playlist);
    }
    else if (address->form == ADDRESS_SEGMENT)
    {
        Segment segment = media_index_segment(lane_index(lane), (int32)address->segment);

        stream = lane_admit_segment(lane, segment.offset);
        if (stream == NULL)
            return OUTCOME_EARLY;
        viewer_send_segment(request, stream, segment);
    }
    else
    {
        int64 position;

        stream = lane_admit_viewer(lane, &position);
        if (stream == NULL)
            return OUTCOME_EARLY;
        viewer_play(request, stream, position);
    }
    return OUTCOME_ANSWERED;
}

static Outcome join_showing(struct evhttp_request *request, const Showing *showing)
{
    int64 position = showing_join_position(showing);

    if (position == showing->stream->index->size)
        return refuse(request, HTTP_GONE, "This showing is over, or past its last keyframe.");
    if (!stream_has_bandwidth_for_viewer(showing->stream))
        return refuse(request, HTTP_SERVUNAVAIL, "The server has no bandwidth for another viewer.");
    viewer_play(request, showing->stream, position);
    return OUTCOME_ANSWERED;
}

static Outcome send_live_playlist(struct evhttp_request *request, const Showing *showing)
{
    const Stream *stream = showing->stream;
    struct evbuffer *playlist;
    char folder[24];

    if (!hls_has_live_playlist(stream->index, stream_start(stream), stream->released))
        return showing->state == SHOWING_FINISHED
                   ? refuse(request, HTTP_GONE, "This showing is over.")
                   : OUTCOME_EARLY;

    playlist = evbuffer_new();
    snprintf(folder, sizeof(folder), INT64_FORMAT, showing->key.start_round);
    hls_write_live_playlist(playlist, stream->index, folder, stream->origin_us,
                            stream_start(stream), stream->released);
    reply_set_header(request, "Cache-Control", "public, max-age=1");
    reply_with_buffer(request, HTTP_OK, HLS_CONTENT_TYPE, playlist);
    evbuffer_free(playlist);
    return OUTCOME_ANSWERED;
}

static Outcome send_live_segment(struct evhttp_request *request, Stream *stream, int64 number)
{
    Segment segment;

    if (number >= stream->index->segment_count)
        return refuse(request, HTTP_NOTFOUND, "The clip has no such segment.");
    segment = media_index_segment(stream->index, (int32)number);
    if (segment.offset < stream_start(stream))
        return refuse(request, HTTP_GONE, "This segment has left the showing's window.");
    if (segment.offset + segment.size > stream->released)
        return refuse(request, HTTP_NOTFOUND, "This segment has not been shown yet.");

    reply_set_header(request, "Cache-Control", "public, max-age=86400, immutable");
    viewer_send_segment(request, stream, segment);
    return OUTCOME_ANSWERED;
}

static Outcome route_showing(struct evhttp_request *request, const Address *address)
{
    ShowingKey key = {address->program, address->start_round};
    const Showing *showing = showings_find(key);

    if (showing == NULL && !showing_is_to_come(key))
        return OUTCOME_UNKNOWN;
    if (answer_head(request, address))
        return OUTCOME_ANSWERED;
    if (showing == NULL)
        return OUTCOME_EARLY;

    if (address->form == ADDRESS_STREAM)
        return join_showing(request, showing);
    if (!showing->hls)
        return refuse(request, HTTP_NOTFOUND, "This program is not offered by HLS.");
    if (address->form == ADDRESS_PLAYLIST)
        return send_live_playlist(request, showing);
    return send_live_segment(request, showing->stream, address->segment);
}

static Outcome route_program(struct evhttp_request *request, const Address *address)
{
    int64 start_round =
        showings_current(address->program, address->channel, address->form == ADDRESS_PLAYLIST);
    char location[96];

    if (start_round == NO_SHOWING)
        return OUTCOME_UNKNOWN;

    /* A relative address holds behind any proxy and prefix. */
    snprintf(location, sizeof(location), "%sshowings/" INT64_FORMAT "/" INT64_FORMAT "%s",
             address->channel == ANY_CHANNEL ? "../" : "../../", address->program, start_round,
             address->form == ADDRESS_PLAYLIST ? ".m3u8" : ".ts");
    reply_set_header(request, "Location", location);
    reply_with_message(request, HTTP_MOVETEMP, location);
    return OUTCOME_ANSWERED;
}

Outcome route(struct evhttp_request *request)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    Address address;

    /* The token in an address is its only key, so a player on any page may use it. */
    reply_set_header(request, "Access-Control-Allow-Origin", "*");
    if (path == NULL)
        return OUTCOME_UNKNOWN;
    if (!address_parse(path, &address))
        return documents_serve(request, path) ? OUTCOME_ANSWERED : OUTCOME_UNKNOWN;

    if (address.subject == ADDRESS_REQUEST)
        return route_request(request, &address);
    if (address.subject == ADDRESS_SHOWING)
        return route_showing(request, &address);
    return route_program(request, &address);
}
