#include "storage/media/convert/summary.h"

#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/signature.h"

/* Headers are often a little off. One that promises this much more than there is was cut off. */
#define LENGTH_TOLERANCE SECONDS(1)

/* More streams than this that are left out get one notice between them. */
#define MAX_OMISSION_NOTICES 40

static const char *boolean_text(bool value)
{
    return value ? "true" : "false";
}

static const char *source_codec_name(const Outcome *outcome)
{
    return avcodec_get_name(outcome->stream->codecpar->codec_id);
}

/* Ogg keeps its tags with the stream. Elsewhere, a stream's title names only that track. */
static void report_tags(const AVFormatContext *format, const AVStream *first)
{
    static const char *const keys[] = {"title", "artist",  "album",      "genre",
                                       "date",  "comment", "description"};
    bool ogg = strcmp(format->iformat->name, "ogg") == 0;

    for (size_t i = 0; i < FF_ARRAY_ELEMS(keys); i++)
    {
        const AVDictionaryEntry *tag =
            av_dict_get(ogg ? first->metadata : format->metadata, keys[i], NULL, 0);

        if (tag != NULL && tag->value[0] != '\0')
            report_fact(keys[i], "%s", tag->value);
    }
}

static void report_picture_facts(const Track *track, const Outcome *picture)
{
    report_fact("video_codec", "%s", avcodec_get_name(track_codec(track)));
    if (picture->stream != NULL)
        report_fact("source_video_codec", "%s", source_codec_name(picture));
    report_fact("video_copied", "%s", boolean_text(track->why_converted == NULL));
    report_fact("width", "%d", picture->result->width);
    report_fact("height", "%d", picture->result->height);
    report_fact("frame_rate", "%.6g", av_q2d(picture->frame_rate));
    report_fact("frames", "%" PRId64, picture->frame_count);
}

/* All but the languages describe the first sound track. */
static void report_sound_facts(const Track *tracks, int count, const Outcome *first)
{
    char languages[4 * TRANSPORT_MAX_SOUND_TRACKS + 1];
    size_t length = 0;

    for (int i = 0; i < count; i++)
        length += snprintf(languages + length, sizeof(languages) - length, "%s%s", i > 0 ? "," : "",
                           tracks[i].language);
    report_fact("audio_codec", "%s", avcodec_get_name(track_codec(tracks)));
    if (first->stream != NULL)
        report_fact("source_audio_codec", "%s", source_codec_name(first));
    report_fact("audio_copied", "%s", boolean_text(tracks->why_converted == NULL));
    report_fact("channels", "%d", first->result->ch_layout.nb_channels);
    report_fact("sample_rate", "%d", first->result->sample_rate);
    report_fact("languages", "%s", languages);
}

static void report_facts(const Plan *plan, const Outcome *outcomes)
{
    int first_sound = plan_first_sound(plan);

    if (first_sound > 0)
        report_picture_facts(&plan->tracks[0], &outcomes[0]);
    report_fact("audio_tracks", "%d", plan->track_count - first_sound);
    if (first_sound < plan->track_count)
        report_sound_facts(&plan->tracks[first_sound], plan->track_count - first_sound,
                           &outcomes[first_sound]);
}

static const char *stream_kind(const AVStream *stream)
{
    const char *kind = av_get_media_type_string(stream->codecpar->codec_type);

    if (stream_is_cover_art(stream))
        return "cover art";
    return kind != NULL ? kind : "unknown";
}

static void report_conversion(const Track *track, const Outcome *outcome)
{
    const AVCodecParameters *from = outcome->stream->codecpar;
    const AVCodecParameters *to = outcome->result;

    report_notice("%s stream %d (%s) was converted to %s, because %s", stream_kind(outcome->stream),
                  track->stream_index, avcodec_get_name(track->source_codec),
                  avcodec_get_name(track_codec(track)), track->why_converted);
    if (FFMAX(to->width, to->height) < FFMAX(from->width, from->height) - 1)
        report_notice("the picture was reduced from %d x %d to %d x %d pixels", from->width,
                      from->height, to->width, to->height);
    if (to->ch_layout.nb_channels < from->ch_layout.nb_channels)
        report_notice("audio stream %d was reduced from %d to %d channels", track->stream_index,
                      from->ch_layout.nb_channels, to->ch_layout.nb_channels);
}

static void report_omissions(const AVFormatContext *format, const Plan *plan)
{
    int count = 0;

    for (unsigned i = 0; i < format->nb_streams; i++)
    {
        const AVStream *stream = format->streams[i];

        if (plan_find_track(plan, stream->index) < 0 && ++count <= MAX_OMISSION_NOTICES)
            report_notice("%s stream %d (%s) was left out", stream_kind(stream), stream->index,
                          avcodec_get_name(stream->codecpar->codec_id));
    }
    if (count > MAX_OMISSION_NOTICES)
        report_notice("%d more streams were left out", count - MAX_OMISSION_NOTICES);
}

/* The length that the header gives for the tracks that were kept, or zero. */
static int64_t promised_length(const AVFormatContext *format, const Plan *plan)
{
    int64_t length = 0;

    if (format->duration_estimation_method != AVFMT_DURATION_FROM_STREAM)
        return 0;
    for (int number = 0; number < plan->track_count; number++)
    {
        const AVStream *stream = format->streams[plan->tracks[number].stream_index];

        /* All ones is how MP4 says that it does not know. */
        if (stream->duration > 0 && stream->duration != UINT32_MAX)
            length =
                FFMAX(length, av_rescale_q(stream->duration, stream->time_base, FRAME_TIME_BASE));
    }
    return length;
}

/* What a plain rendition has kept of its source, and what it has not. */
static void report_source(const Plan *plan, const Outcome *outcomes)
{
    const AVFormatContext *format = outcomes[0].source->format;
    const char *container = format->iformat->name;

    report_tags(format, outcomes[0].stream);
    report_fact("container", "%.*s", (int)strcspn(container, ","), container);
    for (int number = 0; number < plan->track_count; number++)
        if (plan->tracks[number].why_converted != NULL)
            report_conversion(&plan->tracks[number], &outcomes[number]);
    report_omissions(format, plan);
}

static void report_file_damage(const Plan *plan, const Outcome *first, int64_t length)
{
    const Source *source = first->source;
    int64_t promised = plan->is_derived ? 0 : promised_length(source->format, plan);

    if (source->damage[0] != '\0')
        report_warning("the file is damaged or cut off (%s); %.1f seconds of it play",
                       source->damage, (double)length / TRANSPORT_HZ);
    else if (first->jumps == 0 && promised > length + LENGTH_TOLERANCE)
        report_warning("the file may be cut off: its header promises %.1f seconds, and %.1f play",
                       (double)promised / TRANSPORT_HZ, (double)length / TRANSPORT_HZ);
    if (first->jumps > 0)
        report_notice("jumps in the file's timestamps were closed: %" PRId64, first->jumps);
}

static void report_damage(const Plan *plan, const Outcome *outcomes,
                          const MultiplexerTotals *totals)
{
    const Outcome *end = outcomes + plan->track_count;
    const Outcome *first = outcomes;

    while (first < end && first->source == NULL)
        first++;
    if (first < end)
        report_file_damage(plan, first, totals->length);
    for (const Outcome *outcome = first; outcome < end; outcome++)
        if (outcome->damaged_count > 0)
            report_warning("damaged packets of %s stream %d were left out: %" PRId64,
                           stream_kind(outcome->stream), outcome->stream->index,
                           outcome->damaged_count);
    if (totals->late_sound_frames > 0)
        report_warning("frames of sound stored too far behind their pictures were left out: "
                       "%" PRId64,
                       totals->late_sound_frames);
}

Outcome feed_outcome(const Feed *feed, const Source *source)
{
    return (Outcome){
        .result = feed->result,
        .changes_format = feed->changes_format,
        .frame_rate = picture_frame_rate(feed->format, feed->stream),
        .frame_count = feed->frame_count,
        .source = source,
        .stream = feed->stream,
        .damaged_count = feed->damaged_count,
        .jumps = feed->cursor.timeline->jumps,
    };
}

void report_summary(const Plan *plan, const Outcome *outcomes, const MultiplexerTotals *totals)
{
    if (!plan->is_derived)
        report_source(plan, outcomes);
    report_facts(plan, outcomes);
    report_signature(plan, outcomes, totals);
    report_damage(plan, outcomes, totals);
}
