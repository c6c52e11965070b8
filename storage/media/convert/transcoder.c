/*
 * The feed that converts: a decoder, a filter graph and an encoder in a row.
 *
 * The encoder is set up for the first frame and lasts to the end. The graph is built anew whenever
 * the decoded frames call for other filters, as when a broadcast goes from stereo to 5.1.
 */
#include "storage/media/convert/feed.h"

#include <libavfilter/buffersink.h>
#include <libavfilter/buffersrc.h>
#include <libavutil/cpu.h>

#include "storage/media/convert/framer.h"
#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"
#include "storage/media/converter.h"

#define KEYFRAME_INTERVAL SECONDS(2)

/* A longer gap in the sound stays a gap. Filling it would take memory in proportion. */
#define LONGEST_FILLED_SILENCE SECONDS(1)

/* Every thread holds pictures, and all must fit in CONVERTER_MEMORY_BYTES on any machine. */
#define MAX_THREADS 8
#define MAX_PIXELS_IN_THREADS (INT64_C(72) << 20)

typedef struct Transcoder
{
    Feed feed;
    AVCodecContext *decoder;
    AVCodecContext *encoder; /* NULL before the first frame */
    AVCodecParameters *encoded_as;
    Framer *framer;

    char *filters; /* the description of the graph */
    AVFilterGraph *graph;
    AVFilterContext *graph_input;
    AVFilterContext *graph_output;

    AVFrame *decoded;
    AVFrame *filtered;
    AVPacket *encoded;
    int64_t next_encoder_pts; /* the least that the encoder will take, in its time base */

    /* For pictures only. */
    AVFrame *shown; /* the latest to be encoded */
    int64_t next_key_pts;
    int64_t usual_duration;
    bool interlaced;
} Transcoder;

static int count_threads(const AVCodecParameters *codec)
{
    int64_t pixels = (int64_t)codec->width * codec->height;

    if (pixels == 0)
        return 1;
    return (int)av_clip64(MAX_PIXELS_IN_THREADS / pixels, 1,
                          FFMIN(av_cpu_count() + 1, MAX_THREADS));
}

static void hand_on(Transcoder *transcoder, AVPacket *packet)
{
    Feed *feed = &transcoder->feed;

    av_packet_rescale_ts(packet, transcoder->encoder->time_base, FRAME_TIME_BASE);

    Frame *frame = framer_wrap(transcoder->framer, packet);

    if (frame == NULL)
        fail_on_system("the encoder made a frame that a transport stream cannot carry");

    /* The encoder loses durations. Only the last one matters, since it ends the rendition. */
    if (feed->cursor.is_picture && frame->pts >= feed->cursor.last)
        frame->duration = FFMAX(1, feed->cursor.next - frame->pts);
    feed->frame_count++;
    multiplexer_add(feed->multiplexer, feed->track_number, frame);
}

/* A NULL frame drains the encoder. */
static void encode(Transcoder *transcoder, const AVFrame *frame)
{
    int status = avcodec_send_frame(transcoder->encoder, frame);

    while (status >= 0 &&
           (status = avcodec_receive_packet(transcoder->encoder, transcoder->encoded)) >= 0)
    {
        hand_on(transcoder, transcoder->encoded);
        report_headway();
    }
    if (status != AVERROR(EAGAIN) && status != AVERROR_EOF)
        require(status, "encode a frame");
}

static void encode_shown_picture(Transcoder *transcoder, int64_t pts)
{
    AVFrame *picture = transcoder->shown;

    if (transcoder->next_key_pts == AV_NOPTS_VALUE)
        transcoder->next_key_pts = pts;

    /* Timestamps are often rounded to a millisecond, which must not put a keyframe off. */
    int64_t overdue = pts + MILLISECONDS(1) - transcoder->next_key_pts;

    picture->pts = pts;
    picture->pict_type = overdue >= 0 ? AV_PICTURE_TYPE_I : AV_PICTURE_TYPE_NONE;
    if (overdue >= 0)
        transcoder->next_key_pts += (overdue / KEYFRAME_INTERVAL + 1) * KEYFRAME_INTERVAL;
    transcoder->next_encoder_pts = pts + 1;
    encode(transcoder, picture);
}

/* Repeats a picture that would otherwise leave too long a gap between keyframes. */
static void hold_picture(Transcoder *transcoder, int64_t until)
{
    if (transcoder->next_key_pts == AV_NOPTS_VALUE ||
        until - (transcoder->next_key_pts - KEYFRAME_INTERVAL) <= MAX_KEYFRAME_GAP)
        return;
    while (transcoder->next_key_pts + KEYFRAME_INTERVAL / 2 < until)
        encode_shown_picture(transcoder, transcoder->next_key_pts);
}

static void encode_filtered(Transcoder *transcoder, AVFrame *frame)
{
    int64_t pts = av_rescale_q(frame->pts, av_buffersink_get_time_base(transcoder->graph_output),
                               transcoder->encoder->time_base);

    if (transcoder->feed.cursor.is_picture)
    {
        hold_picture(transcoder, pts);
        av_frame_unref(transcoder->shown);
        av_frame_move_ref(transcoder->shown, frame);
        encode_shown_picture(transcoder, FFMAX(pts, transcoder->next_encoder_pts));
    }
    else if (pts + frame->nb_samples / 2 >= transcoder->next_encoder_pts)
    {
        frame->pts = FFMAX(pts, transcoder->next_encoder_pts);
        transcoder->next_encoder_pts = frame->pts + frame->nb_samples;
        encode(transcoder, frame);
    }
    av_frame_unref(frame);
}

/* A NULL frame drains the graph. */
static void filter(Transcoder *transcoder, AVFrame *frame)
{
    int status = av_buffersrc_add_frame(transcoder->graph_input, frame);

    while (status >= 0 &&
           (status = av_buffersink_get_frame(transcoder->graph_output, transcoder->filtered)) >= 0)
        encode_filtered(transcoder, transcoder->filtered);
    if (status != AVERROR(EAGAIN) && status != AVERROR_EOF)
        require(status, "filter a frame");
}

static void close_graph(Transcoder *transcoder)
{
    if (transcoder->graph != NULL)
        filter(transcoder, NULL);
    avfilter_graph_free(&transcoder->graph);
    av_freep(&transcoder->filters);
}

static void open_graph(Transcoder *transcoder, const char *filters)
{
    AVFilterGraph *graph = allocated(avfilter_graph_alloc());
    AVFilterInOut *loose_inputs = NULL;
    AVFilterInOut *loose_outputs = NULL;

    graph->nb_threads = count_threads(transcoder->feed.stream->codecpar);
    require(avfilter_graph_parse2(graph, filters, &loose_inputs, &loose_outputs),
            "set up the filters");
    transcoder->graph_input = graph->filters[0];
    transcoder->graph_output = graph->filters[graph->nb_filters - 1];
    require(avfilter_graph_config(graph, NULL), "set up the filters");
    transcoder->graph = graph;
    transcoder->filters = allocated(av_strdup(filters));
}

static void fit_graph(Transcoder *transcoder, const AVFrame *frame)
{
    AVBPrint filters;

    av_bprint_init(&filters, 0, AV_BPRINT_SIZE_AUTOMATIC);
    if (transcoder->feed.cursor.is_picture)
    {
        /* Some streams switch all the time, and the deinterlacer passes whole frames by. */
        transcoder->interlaced |= frame->interlaced_frame;
        picture_describe_filters(&filters, transcoder->feed.stream, frame, transcoder->interlaced,
                                 transcoder->encoder);
    }
    else
        sound_describe_filters(&filters, frame, transcoder->encoder);

    if (transcoder->graph == NULL || strcmp(filters.str, transcoder->filters) != 0)
    {
        close_graph(transcoder);
        open_graph(transcoder, filters.str);
    }
}

static void open_encoder(Transcoder *transcoder, const AVFrame *first)
{
    const Feed *feed = &transcoder->feed;
    AVCodecContext *encoder = feed->cursor.is_picture
                                  ? picture_encoder_create(feed->format, feed->stream, first)
                                  : sound_encoder_create(first);

    encoder->thread_count = count_threads(feed->stream->codecpar);

    int status = avcodec_open2(encoder, NULL, NULL);

    if (status < 0)
        fail_on_system("could not start the encoder: %s", av_err2str(status));
    require(avcodec_parameters_from_context(transcoder->encoded_as, encoder), "start the encoder");
    transcoder->encoder = encoder;
    transcoder->framer =
        framer_create(encoder->codec_id, encoder->extradata, encoder->extradata_size);
}

static void place_picture(Transcoder *transcoder, AVFrame *picture)
{
    TimelineCursor *cursor = &transcoder->feed.cursor;
    int64_t duration =
        timeline_duration(cursor->timeline, picture->pkt_duration, transcoder->usual_duration);

    picture->pts = timeline_place(cursor, picture->best_effort_timestamp, duration);
}

static void place_sound(Transcoder *transcoder, AVFrame *sound)
{
    TimelineCursor *cursor = &transcoder->feed.cursor;
    int64_t expected = cursor->next;

    sound->pts = timeline_place(cursor, sound->best_effort_timestamp,
                                av_rescale(sound->nb_samples, TRANSPORT_HZ, sound->sample_rate));
    if (sound->pts - expected > LONGEST_FILLED_SILENCE)
        close_graph(transcoder);

    /* Channels with no stated layout are taken to be in the usual order. */
    if (sound->ch_layout.order != AV_CHANNEL_ORDER_NATIVE)
    {
        int channels = sound->ch_layout.nb_channels;

        av_channel_layout_uninit(&sound->ch_layout);
        av_channel_layout_default(&sound->ch_layout, channels);
    }
}

static void convert_frame(Transcoder *transcoder, AVFrame *frame)
{
    if (transcoder->feed.cursor.is_picture)
        place_picture(transcoder, frame);
    else
        place_sound(transcoder, frame);
    if (transcoder->encoder == NULL)
        open_encoder(transcoder, frame);
    fit_graph(transcoder, frame);
    filter(transcoder, frame);
}

/* Counts a decoder's error as damage. True if the call succeeded. */
static bool check_decoding(Transcoder *transcoder, int status)
{
    if (status == AVERROR(ENOMEM))
        require(status, "decode a frame");
    if (status < 0)
        transcoder->feed.damaged_count++;
    return status >= 0;
}

/* A NULL packet drains the decoder. */
static void decode(Transcoder *transcoder, const AVPacket *packet)
{
    int failures = 0;
    int status;

    check_decoding(transcoder, avcodec_send_packet(transcoder->decoder, packet));

    /* Each thread may have a failure to tell of, with good frames behind it. */
    while (failures <= MAX_THREADS &&
           (status = avcodec_receive_frame(transcoder->decoder, transcoder->decoded)) !=
               AVERROR(EAGAIN) &&
           status != AVERROR_EOF)
    {
        if (check_decoding(transcoder, status))
            convert_frame(transcoder, transcoder->decoded);
        else
            failures++;
        report_headway();
    }
}

static void convert_packet(Feed *feed, const AVPacket *packet)
{
    Transcoder *transcoder = (Transcoder *)feed;

    /* A decoder would take an empty packet for the end. */
    if (packet == NULL || packet->size > 0)
        decode(transcoder, packet);
    if (packet != NULL || transcoder->encoder == NULL)
        return;
    close_graph(transcoder);
    hold_picture(transcoder, feed->cursor.next);
    encode(transcoder, NULL);
}

static void free_transcoder(Feed *feed)
{
    Transcoder *transcoder = (Transcoder *)feed;

    if (transcoder->framer != NULL)
        framer_free(transcoder->framer);
    avcodec_free_context(&transcoder->decoder);
    avcodec_free_context(&transcoder->encoder);
    avcodec_parameters_free(&transcoder->encoded_as);
    avfilter_graph_free(&transcoder->graph);
    av_frame_free(&transcoder->decoded);
    av_frame_free(&transcoder->filtered);
    av_frame_free(&transcoder->shown);
    av_packet_free(&transcoder->encoded);
    av_free(transcoder->filters);
    av_free(transcoder);
}

static AVCodecContext *open_decoder(const AVCodecParameters *codec)
{
    AVCodecContext *decoder =
        allocated(avcodec_alloc_context3(avcodec_find_decoder(codec->codec_id)));

    require(avcodec_parameters_to_context(decoder, codec), "start the decoder");
    decoder->pkt_timebase = FRAME_TIME_BASE;
    decoder->thread_count = count_threads(codec);
    decoder->max_pixels = (int64_t)CONVERTER_MAX_PICTURE_SIDE * CONVERTER_MAX_PICTURE_SIDE;
    require(avcodec_open2(decoder, NULL, NULL), "start the decoder");
    return decoder;
}

Feed *transcoder_create(const Feed *base)
{
    Transcoder *transcoder = allocated(av_mallocz(sizeof(Transcoder)));

    transcoder->feed = *base;
    transcoder->feed.take = convert_packet;
    transcoder->feed.free = free_transcoder;
    transcoder->decoder = open_decoder(base->stream->codecpar);
    transcoder->encoded_as = allocated(avcodec_parameters_alloc());
    transcoder->feed.result = transcoder->encoded_as;
    transcoder->decoded = allocated(av_frame_alloc());
    transcoder->filtered = allocated(av_frame_alloc());
    transcoder->shown = allocated(av_frame_alloc());
    transcoder->encoded = allocated(av_packet_alloc());
    transcoder->next_encoder_pts = INT64_MIN;
    transcoder->next_key_pts = AV_NOPTS_VALUE;
    if (base->cursor.is_picture)
        transcoder->usual_duration = picture_usual_duration(base->format, base->stream);
    return &transcoder->feed;
}
