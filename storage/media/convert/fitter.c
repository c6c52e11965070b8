#include "storage/media/convert/fitter.h"

#include <libavfilter/buffersink.h>
#include <libavfilter/buffersrc.h>

#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"

/* A longer gap in the sound stays a gap. Filling it here would take memory in proportion. */
#define LONGEST_FILLED_SILENCE SECONDS(1)

struct Fitter
{
    const AVStream *stream;
    const AVCodecContext *encoder;
    FrameSink *sink;
    void *owner;
    Speed speed;

    char *filters; /* the description of the graph */
    AVFilterGraph *graph;
    AVFilterContext *input;
    AVFilterContext *output;
    AVFrame *filtered;

    bool interlaced;
    int64_t sound_end;
};

static bool fits_pictures(const Fitter *fitter)
{
    return fitter->encoder->codec_type == AVMEDIA_TYPE_VIDEO;
}

/* A NULL frame drains the graph. */
static void filter(Fitter *fitter, AVFrame *frame)
{
    AVRational time_base = fits_pictures(fitter) ? FRAME_TIME_BASE : fitter->encoder->time_base;
    AVFrame *filtered = fitter->filtered;
    int status = av_buffersrc_add_frame(fitter->input, frame);

    while (status >= 0 && (status = av_buffersink_get_frame(fitter->output, filtered)) >= 0)
    {
        filtered->pts =
            av_rescale_q(filtered->pts, av_buffersink_get_time_base(fitter->output), time_base);
        fitter->sink(fitter->owner, filtered);
        av_frame_unref(filtered);
    }
    if (status != AVERROR(EAGAIN) && status != AVERROR_EOF)
        require(status, "filter a frame");
}

static void open_graph(Fitter *fitter, const char *filters)
{
    const AVCodecParameters *codec = fitter->stream->codecpar;
    AVFilterGraph *graph = allocated(avfilter_graph_alloc());
    AVFilterInOut *loose_inputs = NULL;
    AVFilterInOut *loose_outputs = NULL;

    graph->nb_threads = codec_thread_count(codec->width, codec->height);
    require(avfilter_graph_parse2(graph, filters, &loose_inputs, &loose_outputs),
            "set up the filters");
    fitter->input = graph->filters[0];
    fitter->output = graph->filters[graph->nb_filters - 1];
    require(avfilter_graph_config(graph, NULL), "set up the filters");
    fitter->graph = graph;
    fitter->filters = allocated(av_strdup(filters));
}

static void prepare_sound(Fitter *fitter, AVFrame *sound)
{
    if (sound->pts - fitter->sound_end > LONGEST_FILLED_SILENCE)
        fitter_drain(fitter);
    fitter->sound_end = sound->pts + sound_duration(sound);

    /* Channels with no stated layout are taken to be in the usual order. */
    if (sound->ch_layout.order != AV_CHANNEL_ORDER_NATIVE)
    {
        int channels = sound->ch_layout.nb_channels;

        av_channel_layout_uninit(&sound->ch_layout);
        av_channel_layout_default(&sound->ch_layout, channels);
    }
}

Fitter *fitter_create(const AVStream *stream, const AVCodecContext *encoder, FrameSink *sink,
                      void *owner)
{
    Fitter *fitter = allocated(av_malloc(sizeof(Fitter)));

    *fitter = (Fitter){.stream = stream, .encoder = encoder, .sink = sink, .owner = owner};
    fitter->filtered = allocated(av_frame_alloc());
    return fitter;
}

void fitter_set_speed(Fitter *fitter, Speed speed)
{
    fitter->speed = speed;
}

void fitter_take(Fitter *fitter, AVFrame *frame)
{
    AVBPrint filters;

    av_bprint_init(&filters, 0, AV_BPRINT_SIZE_AUTOMATIC);
    if (fits_pictures(fitter))
    {
        /* Some streams switch all the time, and the deinterlacer passes whole frames by. */
        fitter->interlaced |= frame->interlaced_frame;
        picture_describe_filters(&filters, fitter->stream, frame, fitter->interlaced,
                                 fitter->encoder);
    }
    else
    {
        prepare_sound(fitter, frame);
        sound_describe_filters(&filters, frame, fitter->speed, fitter->encoder);
    }

    if (fitter->graph == NULL || strcmp(filters.str, fitter->filters) != 0)
    {
        fitter_drain(fitter);
        open_graph(fitter, filters.str);
    }
    filter(fitter, frame);
}

void fitter_drain(Fitter *fitter)
{
    if (fitter->graph != NULL)
        filter(fitter, NULL);
    avfilter_graph_free(&fitter->graph);
    av_freep(&fitter->filters);
}

void fitter_free(Fitter *fitter)
{
    if (fitter == NULL)
        return;
    avfilter_graph_free(&fitter->graph);
    av_frame_free(&fitter->filtered);
    av_free(fitter->filters);
    av_free(fitter);
}
