/*
 * An encoder's output lags its input by its initial padding. The input therefore begins so early
 * that exactly one frame comes out before the track's start, and that frame is dropped.
 */
#include "storage/media/convert/soundtrack.h"

#include "storage/media/convert/report.h"

static uint64_t frame_bit(int64_t frame_number)
{
    return UINT64_C(1) << (frame_number % 64);
}

static int64_t frame_time(const Soundtrack *track, int64_t frame_number)
{
    const AVCodecContext *context = track->encoder->context;

    return av_rescale(frame_number * context->frame_size, TRANSPORT_HZ, context->sample_rate);
}

static AVFrame *create_silence(const AVCodecContext *context)
{
    AVFrame *sound = allocated(av_frame_alloc());

    sound->format = context->sample_fmt;
    sound->sample_rate = context->sample_rate;
    sound->nb_samples = context->frame_size;
    require(av_channel_layout_copy(&sound->ch_layout, &context->ch_layout), "make silence");
    require(av_frame_get_buffer(sound, 0), "make silence");
    av_samples_set_silence(sound->extended_data, 0, sound->nb_samples, sound->ch_layout.nb_channels,
                           sound->format);
    return sound;
}

/* Copies in whatever the reader has for a frame's span, which begins at a sample of the reader's.
 */
static void fill(AVFrame *sound, Reader *reader, int64_t start)
{
    int64_t end = start + sound->nb_samples;
    const AVFrame *piece;

    while ((piece = reader_peek(reader)) != NULL && piece->pts < end)
    {
        int64_t from = FFMAX(start, piece->pts);
        int64_t until = FFMIN(end, piece->pts + piece->nb_samples);

        if (from < until)
            av_samples_copy(sound->extended_data, piece->extended_data, (int)(from - start),
                            (int)(from - piece->pts), (int)(until - from),
                            sound->ch_layout.nb_channels, sound->format);
        if (piece->pts + piece->nb_samples > end)
            break;

        AVFrame *used = reader_take(reader);

        av_frame_free(&used);
    }
}

static void hand_on(Soundtrack *track, int64_t end)
{
    for (Frame *frame; (frame = encoder_receive(track->encoder)) != NULL;)
    {
        int64_t number = track->received_count++ - 1;

        if (number < 0 || frame_time(track, number) >= end)
        {
            frame_free(frame);
            continue;
        }
        frame->pts = frame->dts = track->track_start + frame_time(track, number);
        frame->duration = frame_time(track, number + 1) - frame_time(track, number);
        frame->key = track->splice_points & frame_bit(number);
        track->splice_points &= ~frame_bit(number);
        multiplexer_add(track->multiplexer, track->track_number, frame);
    }
}

void soundtrack_mark(Soundtrack *track, int64_t frame_number)
{
    track->splice_points |= frame_bit(frame_number);
}

void soundtrack_advance(Soundtrack *track, int64_t time)
{
    const AVCodecContext *context = track->encoder->context;
    int64_t first_sample = av_rescale(track->source_start, context->sample_rate, TRANSPORT_HZ);

    while (frame_time(track, track->sent_count - 1) < time)
    {
        AVFrame *sound = create_silence(context);

        sound->pts = (track->sent_count++ - 1) * context->frame_size + context->initial_padding;
        if (track->reader != NULL)
            fill(sound, track->reader, first_sample + sound->pts);
        encoder_send(track->encoder, sound);
        av_frame_free(&sound);
        hand_on(track, INT64_MAX);
    }
}

void soundtrack_finish(Soundtrack *track, int64_t end)
{
    soundtrack_advance(track, end);
    encoder_send(track->encoder, NULL);
    hand_on(track, end);
}
