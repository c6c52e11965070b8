/*
 * The rendition is made beat by beat. A beat is one of the profile's pictures, or without a picture
 * one of its frames of sound, and shows whatever the source shows in its middle. No picture is
 * reordered, so each is decoded when it is shown.
 */
#include "storage/media/convert/conform.h"

#include <libavutil/imgutils.h>

#include "storage/media/convert/dub.h"
#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"
#include "storage/media/convert/soundtrack.h"
#include "storage/media/converter.h"

typedef struct Conformer
{
    const Job *job;
    Plan plan;
    Multiplexer *multiplexer;
    AVRational beat; /* in seconds */

    Reader *picture_reader; /* NULL if the source has no picture */
    int64_t source_start;

    Encoder *picture_encoder; /* NULL if the profile has no picture */
    AVFrame *black;
    AVFrame *shown; /* the latest of the source's pictures */
    int64_t picture_count;

    Soundtrack sound; /* it has no encoder if the profile has no sound */
} Conformer;

static int64_t beat_time(const Conformer *conformer, int64_t beat)
{
    return av_rescale_q(beat, conformer->beat, FRAME_TIME_BASE);
}

/* In the source's time. It is a little early, so that rounded timestamps all fall on one side. */
static int64_t beat_middle(const Conformer *conformer, int64_t beat)
{
    return conformer->source_start + beat_time(conformer, 2 * beat + 1) / 2 - MILLISECONDS(1);
}

static int64_t whole_beats_in(const Conformer *conformer, int64_t milliseconds)
{
    return FFMAX(
        1, av_rescale_q_rnd(milliseconds, (AVRational){1, 1000}, conformer->beat, AV_ROUND_DOWN));
}

static AVFrame *create_black(const AVCodecContext *context)
{
    AVFrame *black = allocated(av_frame_alloc());
    ptrdiff_t line_sizes[4];

    black->format = context->pix_fmt;
    black->width = context->width;
    black->height = context->height;
    require(av_frame_get_buffer(black, 0), "make a black picture");
    for (int plane = 0; plane < 4; plane++)
        line_sizes[plane] = black->linesize[plane];
    require(av_image_fill_black(black->data, line_sizes, context->pix_fmt, context->color_range,
                                black->width, black->height),
            "make a black picture");
    return black;
}

static void open_encoders(Conformer *conformer, const Profile *profile)
{
    if (profile->audio_codec != AV_CODEC_ID_NONE)
    {
        conformer->sound.encoder = encoder_open(sound_encoder_for_profile(profile));
        conformer->beat =
            (AVRational){conformer->sound.encoder->context->frame_size, profile->sample_rate};
    }
    if (profile->video_codec != AV_CODEC_ID_NONE)
    {
        conformer->picture_encoder = encoder_open(picture_encoder_for_profile(profile));
        conformer->black = create_black(conformer->picture_encoder->context);
        conformer->beat = av_inv_q(profile->frame_rate);
    }
}

static const AVCodecContext *context_of(const Encoder *encoder)
{
    return encoder != NULL ? encoder->context : NULL;
}

static void open_picture(Conformer *conformer, Source *source, const Plan *plain)
{
    conformer->picture_reader =
        reader_open(source, plain, 0, context_of(conformer->picture_encoder));
    conformer->source_start = reader_start(conformer->picture_reader);
    if (conformer->source_start == AV_NOPTS_VALUE)
        fail_on_file("the video cannot be decoded: it is damaged, cut off or encrypted");
}

static void open_sound(Conformer *conformer, Source *source, const Plan *plain)
{
    Soundtrack *sound = &conformer->sound;

    sound->reader = reader_open(source, plain, plan_first_sound(plain), context_of(sound->encoder));
    sound->source_start = rendition_start(conformer->job->dubbed ? dub_picture_start(source, plain)
                                                                 : conformer->source_start,
                                          reader_start_of_all_sound(sound->reader));
    if (!conformer->job->dubbed)
        conformer->source_start = sound->source_start;
}

/* Even a track that the profile lacks is read, since it has a say in the length and the cuts. */
static void open_readers(Conformer *conformer)
{
    const Job *job = conformer->job;
    Source *source = source_open(CONVERTER_SOURCE_FD, job->name_hint);
    Plan plain;

    plan_make(&plain, source->format);
    conformer->source_start = AV_NOPTS_VALUE;
    if (job->dubbed)
        dub_require_picture(&plain);
    if (plain.tracks[0].is_picture)
    {
        open_picture(conformer, source, &plain);
        source = source_open_beside(job->dubbed ? CONVERTER_SECOND_FD : CONVERTER_SOURCE_FD,
                                    job->name_hint);
        plan_make(&plain, source->format);
    }
    if (plan_first_sound(&plain) < plain.track_count)
        open_sound(conformer, source, &plain);
    else
        source_close(source);
    if (conformer->source_start == AV_NOPTS_VALUE)
        fail_on_file("the file holds no sound or video that can be decoded");
}

/* Between its first and its last, a picture stays until the next, as it does in a player. */
static bool source_has_picture(Conformer *conformer, int64_t time)
{
    Reader *reader = conformer->picture_reader;

    return reader != NULL && reader_start(reader) < time && reader_lasts_beyond(reader, time);
}

static bool has_beat(Conformer *conformer, int64_t beat)
{
    int64_t time = beat_middle(conformer, beat);
    Reader *picture = conformer->picture_reader;
    Reader *sound = conformer->job->dubbed ? NULL : conformer->sound.reader;

    if (conformer->job->blank)
        return beat < whole_beats_in(conformer, 1000);
    if (beat == 0 || (picture != NULL && reader_lasts_beyond(picture, time)))
        return true;
    return sound != NULL && reader_lasts_beyond(sound, time) &&
           (picture == NULL || reader_lasts_beyond(sound, reader_end(picture) + SOUND_SLACK));
}

static bool source_is_cut_at(Conformer *conformer, int64_t beat)
{
    int64_t time = beat_middle(conformer, beat);
    Reader *picture = conformer->picture_reader;
    Reader *sound = conformer->job->dubbed ? NULL : conformer->sound.reader;
    bool by_picture = picture != NULL && reader_pass_splice_points(picture, time);
    bool by_sound = sound != NULL && reader_pass_splice_points(sound, time);

    return by_picture || (by_sound && !source_has_picture(conformer, time));
}

static AVFrame *choose_picture(Conformer *conformer, int64_t time)
{
    const AVFrame *next;

    if (!source_has_picture(conformer, time))
        return conformer->black;
    while ((next = reader_peek(conformer->picture_reader)) != NULL && next->pts < time)
    {
        av_frame_free(&conformer->shown);
        conformer->shown = reader_take(conformer->picture_reader);
    }
    return conformer->shown != NULL ? conformer->shown : conformer->black;
}

/* A NULL picture drains the encoder. */
static void encode_picture(Conformer *conformer, const AVFrame *picture)
{
    encoder_send(conformer->picture_encoder, picture);
    for (Frame *frame; (frame = encoder_receive(conformer->picture_encoder)) != NULL;)
    {
        frame->duration = beat_time(conformer, ++conformer->picture_count) - frame->pts;
        multiplexer_add(conformer->multiplexer, 0, frame);
    }
}

static void make_beat(Conformer *conformer, int64_t beat, bool key)
{
    if (conformer->picture_encoder != NULL)
    {
        AVFrame *picture = choose_picture(conformer, beat_middle(conformer, beat));

        picture->pts = beat;
        picture->pict_type = key ? AV_PICTURE_TYPE_I : AV_PICTURE_TYPE_NONE;
        encode_picture(conformer, picture);
    }
    else if (key)
        soundtrack_mark(&conformer->sound, beat);
    if (conformer->sound.encoder != NULL)
        soundtrack_advance(&conformer->sound, beat_time(conformer, beat + 1));
}

static void make_beats(Conformer *conformer)
{
    const Job *job = conformer->job;
    int64_t longest_group = job->blank ? 1 : whole_beats_in(conformer, job->profile.keyframe_ms);
    int64_t key_due = 0;
    int64_t beat;

    for (beat = 0; has_beat(conformer, beat); beat++)
    {
        bool key = source_is_cut_at(conformer, beat) || beat == key_due;

        if (key)
            key_due = beat + longest_group;
        make_beat(conformer, beat, key);
    }
    if (conformer->picture_encoder != NULL)
        encode_picture(conformer, NULL);
    if (conformer->sound.encoder != NULL)
        soundtrack_finish(&conformer->sound, beat_time(conformer, beat));
}

static void report(const Conformer *conformer, const MultiplexerTotals *totals)
{
    Outcome outcomes[2] = {0};
    Outcome *sound = &outcomes[plan_first_sound(&conformer->plan)];

    if (conformer->picture_encoder != NULL)
    {
        outcomes[0].result = conformer->picture_encoder->result;
        outcomes[0].frame_rate = conformer->job->profile.frame_rate;
        outcomes[0].frame_count = conformer->picture_count;
        if (conformer->picture_reader != NULL)
            reader_account(conformer->picture_reader, &outcomes[0]);
    }
    if (conformer->sound.encoder != NULL)
    {
        sound->result = conformer->sound.encoder->result;
        if (conformer->sound.reader != NULL)
            reader_account(conformer->sound.reader, sound);
    }
    report_summary(&conformer->plan, outcomes, totals);
}

void conform(const Job *job)
{
    Conformer conformer = {.job = job};

    open_encoders(&conformer, &job->profile);
    if (!job->blank)
        open_readers(&conformer);
    plan_for_profile(&conformer.plan, &job->profile);
    conformer.multiplexer = multiplexer_create(&conformer.plan);
    conformer.sound.multiplexer = conformer.multiplexer;
    conformer.sound.track_number = plan_first_sound(&conformer.plan);

    make_beats(&conformer);

    MultiplexerTotals totals = multiplexer_finish(conformer.multiplexer);

    report(&conformer, &totals);
    multiplexer_free(conformer.multiplexer);
    reader_close(conformer.picture_reader);
    reader_close(conformer.sound.reader);
    encoder_free(conformer.picture_encoder);
    encoder_free(conformer.sound.encoder);
    av_frame_free(&conformer.black);
    av_frame_free(&conformer.shown);
}
