#include "storage/media/convert/retime.h"

#include <sys/mman.h>
#include <sys/stat.h>

#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"
#include "storage/media/convert/soundtrack.h"
#include "storage/media/converter.h"
#include "storage/media/splice.h"

#define PICTURE_TRACK 0

/* Times are the source's own, which are TRANSPORT_DELAY ahead of its index's. */
typedef struct Retimer
{
    const Job *job;
    MediaIndex index;
    Source *source;
    Plan plan;
    Multiplexer *multiplexer;
    Soundtrack sounds[MAX_TRACKS]; /* by their numbers in the plan */
    int64_t first_shown;
    int64_t end; /* when the retimed rendition is to stop being shown */

    int32_t next_keyframe;
    int64_t picture_count;
    int64_t last_dts;
} Retimer;

static void open_index(MediaIndex *index)
{
    struct stat file;
    void *bytes = MAP_FAILED;

    if (fstat(CONVERTER_SECOND_FD, &file) == 0)
        bytes = mmap(NULL, file.st_size, PROT_READ, MAP_PRIVATE, CONVERTER_SECOND_FD, 0);
    if (bytes == MAP_FAILED || !media_index_open(index, bytes, file.st_size))
        fail_on_file("the index of the source is missing or damaged");
}

static int64_t source_time(int64_t index_us)
{
    return TRANSPORT_DELAY + av_rescale(index_us, TRANSPORT_HZ, 1000000);
}

static int64_t shown_at(const Retimer *retimer, int32_t keyframe)
{
    return source_time(media_index_splice_point(&retimer->index, keyframe).shown_us);
}

/* As a splice retimes, decoding and showing are each stretched from their own start. */
static int64_t stretched(const Retimer *retimer, int64_t time, int64_t start)
{
    return start + speed_takes(retimer->job->speed, time - start);
}

static void open_sound(Retimer *retimer, int number)
{
    Track *track = &retimer->plan.tracks[number];
    const AVCodecParameters *codec = track_stream(track, retimer->source->format)->codecpar;
    AVCodecContext *encoder = sound_encoder_like(codec);
    Soundtrack *sound = &retimer->sounds[number];

    if (encoder == NULL)
        fail_on_file("FFmpeg cannot encode %s like that of sound track %d; ingest the clip with a "
                     "profile",
                     codec->codec_id == AV_CODEC_ID_AAC ? "high-efficiency AAC" : "sound",
                     number - plan_first_sound(&retimer->plan));
    track->encoded_as = codec->codec_id;
    track->why_converted = "it is stretched";
    *sound = (Soundtrack){
        .encoder = encoder_open(encoder),
        .source_start = speed_takes(retimer->job->speed, retimer->first_shown),
        .track_number = number,
        .track_start = retimer->first_shown,
    };
    sound->reader = reader_open(source_open_beside(CONVERTER_SOURCE_FD, retimer->job->name_hint),
                                &retimer->plan, number, encoder);
}

static void take_sound_to(Retimer *retimer, int64_t time,
                          void (*go_to)(Soundtrack *track, int64_t time))
{
    for (int number = plan_first_sound(&retimer->plan); number < retimer->plan.track_count;
         number++)
    {
        retimer->sounds[number].multiplexer = retimer->multiplexer;
        go_to(&retimer->sounds[number], FFMIN(time, retimer->end) - retimer->first_shown);
    }
}

/* Keys that the source's index passes over must be passed over here, and no others. */
static bool is_next_keyframe(const Retimer *retimer, const Frame *picture)
{
    return picture->key && retimer->next_keyframe < retimer->index.keyframe_count &&
           picture->dts >=
               source_time(media_index_keyframe(&retimer->index, retimer->next_keyframe).time_us);
}

static void add_picture(Retimer *retimer, Frame *picture)
{
    int64_t dts = stretched(retimer, picture->dts, TRANSPORT_DELAY);

    picture->pts = stretched(retimer, picture->pts, retimer->first_shown);
    picture->dts = FFMAX(FFMIN(dts, picture->pts), retimer->last_dts + 1);

    /* A stream does not say how long a picture lasts, and it matters only where the last ends. */
    picture->duration = retimer->end - picture->pts;
    retimer->last_dts = picture->dts;
    retimer->picture_count++;
    multiplexer_add(retimer->multiplexer, PICTURE_TRACK, picture);
    take_sound_to(retimer, retimer->last_dts, soundtrack_advance);
}

/* False at the keyframe where the rendition is to end. */
static bool copy_picture(Retimer *retimer, Frame *picture)
{
    if (picture == NULL || picture->dts == AV_NOPTS_VALUE || picture->pts == AV_NOPTS_VALUE)
        fail_on_file("a picture of the source is damaged");
    picture->key = is_next_keyframe(retimer, picture);
    if (picture->key && retimer->next_keyframe == retimer->job->end_keyframe)
    {
        frame_free(picture);
        return false;
    }
    retimer->next_keyframe += picture->key;
    add_picture(retimer, picture);
    return true;
}

static void copy_pictures(Retimer *retimer)
{
    const AVStream *stream = track_stream(retimer->plan.tracks, retimer->source->format);
    const AVCodecParameters *codec = stream->codecpar;
    Framer *framer = framer_create(codec->codec_id, codec->extradata, codec->extradata_size);
    AVPacket *packet = allocated(av_packet_alloc());
    bool goes_on = true;

    while (goes_on && source_read(retimer->source, packet))
    {
        if (packet->stream_index == stream->index)
            goes_on = copy_picture(retimer, framer_wrap(framer, packet));
        av_packet_unref(packet);
    }
    av_packet_free(&packet);
    framer_free(framer);
    if (retimer->next_keyframe != retimer->job->end_keyframe)
        fail_on_file("the source has only %d of the keyframes that its index gives",
                     retimer->next_keyframe);
}

/* Without a picture, each splice point goes to the frame of sound that is nearest to it. */
static void mark_sound(Retimer *retimer)
{
    const AVCodecContext *encoder = retimer->sounds[0].encoder->context;
    int64_t frame = -1;

    for (int32_t keyframe = 0; keyframe < retimer->job->end_keyframe; keyframe++)
    {
        int64_t time = stretched(retimer, shown_at(retimer, keyframe), retimer->first_shown);

        frame = FFMAX(frame + 1, av_rescale(time - retimer->first_shown, encoder->sample_rate,
                                            TRANSPORT_HZ * encoder->frame_size));
        take_sound_to(retimer, time - SOUND_KEYFRAME_INTERVAL / 2, soundtrack_advance);
        soundtrack_mark(&retimer->sounds[0], frame);
    }

    /* The last of them must be there, however little is left after it. */
    retimer->end = FFMAX(retimer->end, retimer->first_shown + 1 +
                                           av_rescale(frame * encoder->frame_size, TRANSPORT_HZ,
                                                      encoder->sample_rate));
}

static void report(const Retimer *retimer, const MultiplexerTotals *totals)
{
    AVFormatContext *format = retimer->source->format;
    Outcome outcomes[MAX_TRACKS] = {0};

    if (plan_first_sound(&retimer->plan) > 0)
    {
        AVStream *stream = track_stream(retimer->plan.tracks, format);

        outcomes[PICTURE_TRACK] = (Outcome){.result = stream->codecpar,
                                            .frame_rate = picture_frame_rate(format, stream),
                                            .frame_count = retimer->picture_count};
    }
    for (int number = plan_first_sound(&retimer->plan); number < retimer->plan.track_count;
         number++)
    {
        outcomes[number].result = retimer->sounds[number].encoder->result;
        reader_account(retimer->sounds[number].reader, &outcomes[number]);
    }
    report_summary(&retimer->plan, outcomes, totals);
}

static void begin(Retimer *retimer)
{
    const Job *job = retimer->job;
    Plan *plan = &retimer->plan;

    open_index(&retimer->index);
    if (job->end_keyframe > last_point_for_retiming(&retimer->index))
        fail_on_file("the source can change speed only up to its keyframe %d",
                     last_point_for_retiming(&retimer->index));
    retimer->first_shown = shown_at(retimer, 0);
    retimer->end = stretched(retimer, shown_at(retimer, job->end_keyframe), retimer->first_shown);

    retimer->source = source_open(CONVERTER_SOURCE_FD, job->name_hint);
    plan_make(plan, retimer->source->format);
    if (plan->track_count - plan_first_sound(plan) != retimer->index.sound_track_count ||
        (plan_first_sound(plan) > 0) != (retimer->index.picture_end_us > 0))
        fail_on_file("some of the source's tracks do not begin before its keyframe %d",
                     job->end_keyframe);
    plan->is_derived = true;
    plan->indexes_every_key = true;
    plan->speed = job->speed;
    for (int number = plan_first_sound(plan); number < plan->track_count; number++)
        open_sound(retimer, number);
    retimer->multiplexer = multiplexer_create(plan);
}

void retime(const Job *job)
{
    Retimer retimer = {.job = job};

    begin(&retimer);
    if (plan_first_sound(&retimer.plan) > 0)
        copy_pictures(&retimer);
    else
        mark_sound(&retimer);
    take_sound_to(&retimer, retimer.end, soundtrack_finish);

    MultiplexerTotals totals = multiplexer_finish(retimer.multiplexer);

    report(&retimer, &totals);
    for (int number = plan_first_sound(&retimer.plan); number < retimer.plan.track_count; number++)
    {
        reader_close(retimer.sounds[number].reader);
        encoder_free(retimer.sounds[number].encoder);
    }
    multiplexer_free(retimer.multiplexer);
    source_close(retimer.source);
}
