/*
 * The feed that converts: a decoder, a fitter and an encoder in a row. The encoder is set up for
 * the first frame and lasts to the end.
 */
#include "storage/media/convert/feed.h"

#include "storage/media/convert/fitter.h"
#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"

#define KEYFRAME_INTERVAL SECONDS(2)

typedef struct Transcoder
{
    Feed feed;
    AVCodecContext *decoder;
    Encoder *encoder; /* NULL before the first frame, like the fitter */
    Fitter *fitter;
    int64_t next_encoder_pts; /* the least that the encoder will take, in its time base */

    /* For pictures only. */
    AVFrame *shown; /* the latest to be encoded */
    int64_t next_key_pts;
    int64_t usual_duration;
} Transcoder;

/* A NULL frame drains the encoder. */
static void encode(Transcoder *transcoder, const AVFrame *raw)
{
    Feed *feed = &transcoder->feed;

    encoder_send(transcoder->encoder, raw);
    for (Frame *frame; (frame = encoder_receive(transcoder->encoder)) != NULL;)
    {
        /* The encoder loses durations. Only the last one matters, since it ends the rendition. */
        if (feed->cursor.is_picture && frame->pts >= feed->cursor.last)
            frame->duration = FFMAX(1, feed->cursor.next - frame->pts);
        feed->frame_count++;
        multiplexer_add(feed->multiplexer, feed->track_number, frame);
    }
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

static void encode_fitted(void *owner, AVFrame *frame)
{
    Transcoder *transcoder = owner;
    int64_t pts = frame->pts;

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
}

static void open_encoder(Transcoder *transcoder, const AVFrame *first)
{
    Feed *feed = &transcoder->feed;

    transcoder->encoder =
        encoder_open(feed->cursor.is_picture
                         ? picture_encoder_create(feed->format, feed->stream, first)
                         : sound_encoder_create(first->ch_layout.nb_channels, first->sample_rate));
    transcoder->fitter =
        fitter_create(feed->stream, transcoder->encoder->context, encode_fitted, transcoder);
    feed->result = transcoder->encoder->result;
}

static void convert_frame(void *owner, AVFrame *frame)
{
    Transcoder *transcoder = owner;
    TimelineCursor *cursor = &transcoder->feed.cursor;
    int64_t duration = cursor->is_picture ? timeline_duration(cursor->timeline, frame->pkt_duration,
                                                              transcoder->usual_duration)
                                          : sound_duration(frame);

    frame->pts = timeline_place(cursor, frame->best_effort_timestamp, duration);
    if (transcoder->encoder == NULL)
        open_encoder(transcoder, frame);
    fitter_take(transcoder->fitter, frame);
}

static void convert_packet(Feed *feed, const AVPacket *packet)
{
    Transcoder *transcoder = (Transcoder *)feed;

    feed->damaged_count += decoder_run(transcoder->decoder, packet, convert_frame, transcoder);
    if (packet != NULL || transcoder->encoder == NULL)
        return;
    fitter_drain(transcoder->fitter);
    hold_picture(transcoder, feed->cursor.next);
    encode(transcoder, NULL);
}

static void free_transcoder(Feed *feed)
{
    Transcoder *transcoder = (Transcoder *)feed;

    avcodec_free_context(&transcoder->decoder);
    fitter_free(transcoder->fitter);
    encoder_free(transcoder->encoder);
    av_frame_free(&transcoder->shown);
    av_free(transcoder);
}

Feed *transcoder_create(const Feed *base)
{
    Transcoder *transcoder = allocated(av_mallocz(sizeof(Transcoder)));

    transcoder->feed = *base;
    transcoder->feed.take = convert_packet;
    transcoder->feed.free = free_transcoder;
    transcoder->decoder = decoder_open(base->stream->codecpar);
    transcoder->shown = allocated(av_frame_alloc());
    transcoder->next_encoder_pts = INT64_MIN;
    transcoder->next_key_pts = AV_NOPTS_VALUE;
    if (base->cursor.is_picture)
        transcoder->usual_duration = picture_usual_duration(base->format, base->stream);
    return &transcoder->feed;
}
