#include "storage/media/convert/dub.h"

#include "storage/media/convert/feed.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"
#include "storage/media/convert/soundtrack.h"
#include "storage/media/converter.h"

#define PICTURE_TRACK 0

typedef struct Dubber
{
    Plan plan;
    Multiplexer *multiplexer;
    Soundtrack sounds[MAX_TRACKS]; /* by their numbers in the plan */
} Dubber;

void dub_require_picture(const Plan *plain)
{
    if (!plain->tracks[PICTURE_TRACK].is_picture)
        fail_on_file("the source of the picture has no picture");
}

int64_t dub_picture_start(const Source *source, const Plan *plain)
{
    const AVStream *first = track_stream(plain->tracks, source->format);

    if (!plain->tracks[PICTURE_TRACK].is_picture || first->start_time == AV_NOPTS_VALUE)
        return AV_NOPTS_VALUE;
    return av_rescale_q(first->start_time, first->time_base, FRAME_TIME_BASE);
}

static Soundtrack *add_sound(Dubber *dubber, const Track *from, int channels, int sample_rate)
{
    Track *track = &dubber->plan.tracks[dubber->plan.track_count];
    Soundtrack *sound = &dubber->sounds[dubber->plan.track_count];

    *track = *from;
    track->why_converted = "it is laid under another picture";
    sound->track_number = dubber->plan.track_count++;
    sound->encoder = encoder_open(sound_encoder_create(channels, sample_rate));
    return sound;
}

static void open_sounds(Dubber *dubber, const char *name_hint)
{
    Source *source = source_open_beside(CONVERTER_SECOND_FD, name_hint);
    Plan plain;

    plan_make(&plain, source->format);
    for (int number = plan_first_sound(&plain); number < plain.track_count; number++)
    {
        const Track *track = &plain.tracks[number];
        const AVCodecParameters *codec = track_stream(track, source->format)->codecpar;
        Soundtrack *sound =
            add_sound(dubber, track, codec->ch_layout.nb_channels, codec->sample_rate);

        sound->reader = reader_open(source_open_beside(CONVERTER_SECOND_FD, name_hint), &plain,
                                    number, sound->encoder->context);
        sound->source_start = rendition_start(dub_picture_start(source, &plain),
                                              reader_start_of_all_sound(sound->reader));
    }
    if (dubber->plan.track_count == 1)
        add_sound(dubber, &(Track){.language = "und", .encoded_as = AV_CODEC_ID_AAC}, 2, 48000);
    source_close(source);
}

/* Takes each sound track as far as the picture has got. */
static void follow_picture(Dubber *dubber, void (*go_to)(Soundtrack *track, int64_t time))
{
    Span picture = multiplexer_span(dubber->multiplexer, PICTURE_TRACK);

    for (int number = 1; number < dubber->plan.track_count; number++)
    {
        Soundtrack *sound = &dubber->sounds[number];

        sound->multiplexer = dubber->multiplexer;
        sound->track_start = picture.start;
        go_to(sound, picture.end - picture.start);
    }
}

static void copy_picture(Dubber *dubber, Source *source, Feed *copier)
{
    AVPacket *packet = allocated(av_packet_alloc());

    while (copier->why_unfit == NULL && source_read(source, packet))
    {
        if (packet->stream_index == copier->stream->index)
            copier->take(copier, packet);
        if (copier->frame_count > 0)
            follow_picture(dubber, soundtrack_advance);
        av_packet_unref(packet);
    }
    av_packet_free(&packet);
    if (copier->why_unfit == NULL)
        copier->take(copier, NULL);
    if (copier->why_unfit != NULL)
        fail_on_file("the picture cannot be copied, because %s", copier->why_unfit);
    follow_picture(dubber, soundtrack_finish);
}

static void report(const Dubber *dubber, Outcome picture, const MultiplexerTotals *totals)
{
    Outcome outcomes[MAX_TRACKS] = {picture};

    for (int number = 1; number < dubber->plan.track_count; number++)
    {
        outcomes[number].result = dubber->sounds[number].encoder->result;
        if (dubber->sounds[number].reader != NULL)
            reader_account(dubber->sounds[number].reader, &outcomes[number]);
    }
    report_summary(&dubber->plan, outcomes, totals);
}

void dub(const char *name_hint)
{
    Source *source = source_open(CONVERTER_SOURCE_FD, name_hint);
    Dubber dubber = {0};
    Timeline timeline;

    plan_make(&dubber.plan, source->format);
    dub_require_picture(&dubber.plan);
    if (dubber.plan.tracks[PICTURE_TRACK].why_converted != NULL)
        fail_on_file("the picture cannot be copied, because %s",
                     dubber.plan.tracks[PICTURE_TRACK].why_converted);
    dubber.plan.track_count = 1;
    dubber.plan.is_derived = true;
    open_sounds(&dubber, name_hint);
    dubber.multiplexer = multiplexer_create(&dubber.plan);
    timeline_init(&timeline, source->format);

    Feed *copier = copier_create(&(Feed){
        .format = source->format,
        .stream = track_stream(&dubber.plan.tracks[PICTURE_TRACK], source->format),
        .cursor = {.timeline = &timeline, .is_picture = true},
        .multiplexer = dubber.multiplexer,
        .track_number = PICTURE_TRACK,
    });

    copy_picture(&dubber, source, copier);

    MultiplexerTotals totals = multiplexer_finish(dubber.multiplexer);

    report(&dubber, feed_outcome(copier, source), &totals);
    for (int number = 1; number < dubber.plan.track_count; number++)
    {
        reader_close(dubber.sounds[number].reader);
        encoder_free(dubber.sounds[number].encoder);
    }
    copier->free(copier);
    multiplexer_free(dubber.multiplexer);
    source_close(source);
}
