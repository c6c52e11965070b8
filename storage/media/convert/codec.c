#include "storage/media/convert/codec.h"

#include <libavutil/cpu.h>

#include "storage/media/convert/report.h"
#include "storage/media/converter.h"

/* Every thread holds pictures, and all must fit in CONVERTER_MEMORY_BYTES on any machine. */
#define MAX_THREADS 8
#define MAX_PIXELS_IN_THREADS (INT64_C(72) << 20)

int codec_thread_count(int width, int height)
{
    int64_t pixels = (int64_t)width * height;

    if (pixels == 0)
        return 1;
    return (int)av_clip64(MAX_PIXELS_IN_THREADS / pixels, 1,
                          FFMIN(av_cpu_count() + 1, MAX_THREADS));
}

AVCodecContext *decoder_open(const AVCodecParameters *codec)
{
    AVCodecContext *decoder =
        allocated(avcodec_alloc_context3(avcodec_find_decoder(codec->codec_id)));

    require(avcodec_parameters_to_context(decoder, codec), "start the decoder");
    decoder->pkt_timebase = FRAME_TIME_BASE;
    decoder->thread_count = codec_thread_count(codec->width, codec->height);
    decoder->max_pixels = (int64_t)CONVERTER_MAX_PICTURE_SIDE * CONVERTER_MAX_PICTURE_SIDE;
    require(avcodec_open2(decoder, NULL, NULL), "start the decoder");
    return decoder;
}

static bool shows_damage(int status)
{
    if (status == AVERROR(ENOMEM))
        require(status, "decode a frame");
    return status < 0;
}

int decoder_run(AVCodecContext *decoder, const AVPacket *packet, FrameSink *sink, void *owner)
{
    /* A decoder would take an empty packet for the end. */
    if (packet != NULL && packet->size == 0)
        return 0;

    AVFrame *frame = allocated(av_frame_alloc());
    bool refused = shows_damage(avcodec_send_packet(decoder, packet));
    int failures = 0;
    int status;

    /* Each thread may have a failure to tell of, with good frames behind it. */
    while (failures <= MAX_THREADS &&
           (status = avcodec_receive_frame(decoder, frame)) != AVERROR(EAGAIN) &&
           status != AVERROR_EOF)
    {
        if (shows_damage(status))
            failures++;
        else
            sink(owner, frame);
        report_headway();
    }
    av_frame_free(&frame);
    return refused + failures;
}

Encoder *encoder_open(AVCodecContext *context)
{
    Encoder *encoder = allocated(av_mallocz(sizeof(Encoder)));

    context->thread_count = codec_thread_count(context->width, context->height);

    int status = avcodec_open2(context, NULL, NULL);

    if (status < 0)
        fail_on_system("could not start the encoder: %s", av_err2str(status));
    encoder->context = context;
    encoder->result = allocated(avcodec_parameters_alloc());
    require(avcodec_parameters_from_context(encoder->result, context), "start the encoder");
    encoder->framer = framer_create(context->codec_id, context->extradata, context->extradata_size);
    encoder->packet = allocated(av_packet_alloc());
    return encoder;
}

void encoder_send(Encoder *encoder, const AVFrame *frame)
{
    require(avcodec_send_frame(encoder->context, frame), "encode a frame");
}

Frame *encoder_receive(Encoder *encoder)
{
    int status = avcodec_receive_packet(encoder->context, encoder->packet);

    if (status == AVERROR(EAGAIN) || status == AVERROR_EOF)
        return NULL;
    require(status, "encode a frame");
    report_headway();
    av_packet_rescale_ts(encoder->packet, encoder->context->time_base, FRAME_TIME_BASE);

    Frame *frame = framer_wrap(encoder->framer, encoder->packet);

    if (frame == NULL)
        fail_on_system("the encoder made a frame that a transport stream cannot carry");
    return frame;
}

void encoder_free(Encoder *encoder)
{
    if (encoder == NULL)
        return;
    avcodec_free_context(&encoder->context);
    avcodec_parameters_free(&encoder->result);
    framer_free(encoder->framer);
    av_packet_free(&encoder->packet);
    av_free(encoder);
}
