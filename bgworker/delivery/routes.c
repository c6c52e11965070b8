#include "postgres.h"

#include "bgworker/console/console.h"
#include "bgworker/delivery/address.h"
#include "bgworker/delivery/client.h"
#include "bgworker/delivery/documents.h"
#include "bgworker/delivery/hls.h"
#include "bgworker/delivery/readiness.h"
#include "bgworker/delivery/routes.h"
#include "bgworker/delivery/viewer.h"
#include "bgworker/recording/recorder.h"
#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/broadcast.h"
#include "bgworker/streamer/channel.h"
#include "bgworker/streamer/lane.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/showing.h"

static Outcome refuse(struct evhttp_request *request, int status, const char *message)
{
    reply_with_message(request, status, message);
    return OUTCOME_ANSWERED;
}

static Outcome refuse_for_bandwidth(struct evhttp_request *request)
{
    loop.totals.refused_viewers++;
    return refuse(request, HTTP_SERVUNAVAIL, "The server has no bandwidth for another viewer.");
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
    reply_set_header(request, "Cache-Control", "no-store");
    if (answer_head(request, address))
        return OUTCOME_ANSWERED;
    if (lane_script(lane) == NULL)
        return OUTCOME_EARLY;
    if (address->segment >= lane_script(lane)->segment_count)
        return refuse(request, HTTP_NOTFOUND, "The clip has no such segment.");

    if (address->form == ADDRESS_PLAYLIST)
    {
        struct evbuffer *playlist = evbuffer_new();

        hls_write_whole_playlist(playlist, lane_script(lane), address->token);
        reply_with_buffer(request, HTTP_OK, HLS_CONTENT_TYPE, playlist);
        evbuffer_free(playlist);
    }
    else if (address->form == ADDRESS_SEGMENT)
    {
        Segment segment = script_segment(lane_script(lane), address->segment);

        stream = lane_admit_segment(lane, segment);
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

static Outcome join_live(struct evhttp_request *request, Stream *stream, int64 position)
{
    if (position == stream_end(stream))
        return refuse(request, HTTP_GONE, "This showing is past its last keyframe.");
    if (!audience_has_room(stream))
        return refuse_for_bandwidth(request);
    viewer_play(request, stream, position);
    return OUTCOME_ANSWERED;
}

static bool admit_by_hls(struct evhttp_request *request, Stream *stream, int64 segment)
{
    char *peer;
    uint16 port;

    evhttp_connection_get_peer(evhttp_request_get_connection(request), &peer, &port);
    return audience_admit_by_hls(stream, peer, segment);
}

/* A cache would go on answering an address after it had expired or been revoked. */
static void allow_caching(struct evhttp_request *request, const Address *address, const char *terms)
{
    reply_set_header(request, "Cache-Control",
                     address->signature.digits[0] == '\0' ? terms : "no-store");
}

static Outcome send_live_playlist(struct evhttp_request *request, const Address *address,
                                  Stream *stream, int64 name)
{
    struct evbuffer *playlist;

    if (!admit_by_hls(request, stream, ONLY_LOOKING))
        return refuse_for_bandwidth(request);
    playlist = broadcast_playlist(stream, name);
    if (playlist == NULL)
        return OUTCOME_EARLY;
    allow_caching(request, address, "public, max-age=1");
    reply_with_buffer(request, HTTP_OK, HLS_CONTENT_TYPE, playlist);
    evbuffer_free(playlist);
    return OUTCOME_ANSWERED;
}

static Outcome send_live_segment(struct evhttp_request *request, const Address *address,
                                 Stream *stream)
{
    int64 number = address->segment;
    const Script *script = stream->script;
    Segment segment;

    if (number >= script_segment_at(script, stream->released))
        return refuse(request, HTTP_NOTFOUND, "No such segment has been shown.");
    segment = script_segment(script, Max(number, script->parts[0].first_segment));
    if (number < script->parts[0].first_segment || segment.offset < stream_start(stream))
        return refuse(request, HTTP_GONE, "This segment has left the live window.");
    if (!admit_by_hls(request, stream, number))
        return refuse_for_bandwidth(request);

    allow_caching(request, address, "public, max-age=86400, immutable");
    viewer_send_segment(request, stream, segment);
    return OUTCOME_ANSWERED;
}

/* The stream is NULL before its time. `name` is the last number in its address. */
static Outcome route_live(struct evhttp_request *request, const Address *address, Stream *stream,
                          bool hls, int64 name)
{
    if (answer_head(request, address))
        return OUTCOME_ANSWERED;
    if (stream == NULL)
        return OUTCOME_EARLY;

    if (address->form == ADDRESS_STREAM)
        return join_live(request, stream, broadcast_join_position(stream));
    if (!hls)
        return refuse(request, HTTP_NOTFOUND, "This is not offered by HLS.");
    if (address->form == ADDRESS_PLAYLIST)
        return send_live_playlist(request, address, stream, name);
    return send_live_segment(request, address, stream);
}

static Outcome route_showing(struct evhttp_request *request, const Address *address)
{
    ShowingKey key = {address->id, address->start_round};
    const Showing *showing = showings_find(key);

    if (showing == NULL)
        return showing_is_to_come(key) ? route_live(request, address, NULL, false, 0)
                                       : OUTCOME_UNKNOWN;
    if (showing->state == SHOWING_FINISHED &&
        (address->form == ADDRESS_STREAM ||
         (address->form == ADDRESS_PLAYLIST && !broadcast_has_playlist(showing->stream))))
        return refuse(request, HTTP_GONE, "This showing is over.");
    return route_live(request, address, showing->stream, showing->hls, key.start_round);
}

static Outcome route_channel(struct evhttp_request *request, const Address *address)
{
    const Channel *channel = channels_find(address->id);

    if (channel == NULL)
        return OUTCOME_UNKNOWN;
    return route_live(request, address, channel_stream(channel), channel_has_hls(channel),
                      address->id);
}

static Outcome route_recording(struct evhttp_request *request, const Address *address)
{
    const Recorder *recorder = recorders_find_for_viewer(address->token);
    Stream *stream;

    if (recorder == NULL)
        return OUTCOME_UNKNOWN;
    if (recorder_is_over(recorder))
        return refuse(request, HTTP_GONE, "This recording is over.");
    if (answer_head(request, address))
        return OUTCOME_ANSWERED;
    stream = recorder_stream(recorder);
    if (stream == NULL || live_window_entrance(stream->live) == NO_ENTRANCE)
        return OUTCOME_EARLY;
    return join_live(request, stream, live_window_entrance(stream->live));
}

static Outcome route_program(struct evhttp_request *request, const Address *address)
{
    int64 start_round =
        showings_current(address->id, address->channel, address->form == ADDRESS_PLAYLIST);
    char location[96];

    if (start_round == NO_SHOWING)
        return OUTCOME_UNKNOWN;

    /* A relative address holds behind any proxy and prefix. */
    snprintf(location, sizeof(location), "%sshowings/" INT64_FORMAT "/" INT64_FORMAT "%s",
             address->channel == ANY_CHANNEL ? "../" : "../../", address->id, start_round,
             address->form == ADDRESS_PLAYLIST ? ".m3u8" : ".ts");
    reply_set_header(request, "Location", location);
    reply_with_message(request, HTTP_MOVETEMP, location);
    return OUTCOME_ANSWERED;
}

/* Empty if the address needs no signature. */
static const char *signing_key(const Address *address)
{
    if (address->subject == ADDRESS_PROGRAM || address->subject == ADDRESS_SHOWING)
        return showing_signing_key((ShowingKey){address->id, address->start_round});
    return address->subject == ADDRESS_CHANNEL ? channel_signing_key(address->id) : "";
}

/* NULL if the address opens what it names. */
static const char *reason_to_forbid(const Address *address)
{
    const char *key = signing_key(address);
    Signature expected;

    if (key[0] == '\0')
        return NULL;
    expected = signature_for(key, address->id, address->expires);
    if (!signatures_match(&expected, &address->signature))
        return "This is private, and the address has no valid signature.";
    return wall_clock_us() / USECS_PER_SEC >= address->expires ? "This address has expired." : NULL;
}

static Outcome route_document(struct evhttp_request *request, const char *path,
                              bool plans_are_stale)
{
    return console_serve(request, path) ? OUTCOME_ANSWERED
                                        : documents_serve(request, path, plans_are_stale);
}

Outcome route(struct evhttp_request *request, bool plans_are_stale)
{
    const char *path = evhttp_uri_get_path(evhttp_request_get_evhttp_uri(request));
    const char *reason;
    Address address;

    /* The token in an address is its only key, so a player on any page may use it. */
    reply_set_header(request, "Access-Control-Allow-Origin", "*");
    if (path == NULL)
        return OUTCOME_UNKNOWN;
    if (readiness_is_at(path))
        return readiness_serve(request, path, plans_are_stale);
    if (!address_parse(path, &address))
        return route_document(request, path, plans_are_stale);

    /* Its key may be on its way. */
    reason = reason_to_forbid(&address);
    if (reason != NULL)
        return plans_are_stale ? OUTCOME_UNKNOWN : refuse(request, HTTP_FORBIDDEN, reason);

    if (address.subject == ADDRESS_REQUEST)
        return route_request(request, &address);
    if (address.subject == ADDRESS_SHOWING)
        return route_showing(request, &address);
    if (address.subject == ADDRESS_CHANNEL)
        return route_channel(request, &address);
    if (address.subject == ADDRESS_RECORDING)
        return route_recording(request, &address);
    return route_program(request, &address);
}
