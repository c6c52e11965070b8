#include "storage/media/convert/summary.h"

#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"

/* Headers are often a little off. One that promises this much more than there is was cut off. */
#define LENGTH_TOLERANCE SECONDS(1)

/* More streams than this that are left out get one notice between them. */
#define MAX_OMISSION_NOTICES 40

static const char *boolean_text(bool value)
{
    return value ? "true" : "false";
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

static void report_picture_facts(const Track *track, const Feed *feed)
{
    report_fact("video_codec", "%s", avcodec_get_name(track_codec(track)));
    report_fact("source_video_codec", "%s", avcodec_get_name(track->source_codec));
    report_fact("video_copied", "%s", boolean_text(track->why_converted == NULL));
    report_fact("width", "%d", feed->result->width);
    report_fact("height", "%d", feed->result->height);
    report_fact("frame_rate", "%.6g", av_q2d(picture_frame_rate(feed->format, feed->stream)));
    report_fact("frames", "%" PRId64, feed->frame_count);
}

/* All but the languages describe the first sound track. */
static void report_sound_facts(const Track *tracks, int count, const Feed *first)
{
    char languages[4 * TRANSPORT_MAX_SOUND_TRACKS + 1];
    size_t length = 0;

    for (int i = 0; i < count; i++)
        length += snprintf(languages + length, sizeof(languages) - length, "%s%s", i > 0 ? "," : "",
                           tracks[i].language);
    report_fact("audio_codec", "%s", avcodec_get_name(track_codec(tracks)));
    report_fact("source_audio_codec", "%s", avcodec_get_name(tracks->source_codec));
    report_fact("audio_copied", "%s", boolean_text(tracks->why_converted == NULL));
    report_fact("channels", "%d", first->result->ch_layout.nb_channels);
    report_fact("sample_rate", "%d", first->result->sample_rate);
    report_fact("languages", "%s", languages);
}

static void report_facts(const AVFormatContext *format, const Plan *plan, Feed *const *feeds)
{
    const char *container = format->iformat->name;
    int first_sound = plan->tracks[0].is_picture ? 1 : 0;

    report_tags(format, feeds[0]->stream);
    report_fact("container", "%.*s", (int)strcspn(container, ","), container);
    if (first_sound > 0)
        report_picture_facts(&plan->tracks[0], feeds[0]);
    report_fact("audio_tracks", "%d", plan->track_count - first_sound);
    if (first_sound < plan->track_count)
        report_sound_facts(&plan->tracks[first_sound], plan->track_count - first_sound,
                           feeds[first_sound]);
}

static const char *stream_kind(const AVStream *stream)
{
    const char *kind = av_get_media_type_string(stream->codecpar->codec_type);

    if (stream_is_cover_art(stream))
        return "cover art";
    return kind != NULL ? kind : "unknown";
}

static void report_conversion(const Track *track, const Feed *feed)
{
    const AVCodecParameters *from = feed->stream->codecpar;
    const AVCodecParameters *to = feed->result;

    report_notice("%s stream %d (%s) was converted to %s, because %s", stream_kind(feed->stream),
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

static void report_damage(const Source *source, const Plan *plan, Feed *const *feeds,
                          const MultiplexerTotals *totals)
{
    int64_t promised = promised_length(source->format, plan);
    int64_t jumps = feeds[0]->cursor.timeline->jumps;

    if (source->damage[0] != '\0')
        report_warning("the file is damaged or cut off (%s); %.1f seconds of it play",
                       source->damage, (double)totals->length / TRANSPORT_HZ);
    else if (jumps == 0 && promised > totals->length + LENGTH_TOLERANCE)
        report_warning("the file may be cut off: its header promises %.1f seconds, and %.1f play",
                       (double)promised / TRANSPORT_HZ, (double)totals->length / TRANSPORT_HZ);
    if (jumps > 0)
        report_notice("jumps in the file's timestamps were closed: %" PRId64, jumps);
    for (int number = 0; number < plan->track_count; number++)
        if (feeds[number]->damaged_count > 0)
            report_warning("damaged packets of %s stream %d were left out: %" PRId64,
                           stream_kind(feeds[number]->stream), feeds[number]->stream->index,
                           feeds[number]->damaged_count);
    if (totals->late_sound_frames > 0)
        report_warning("frames of sound stored too far behind their pictures were left out: "
                       "%" PRId64,
                       totals->late_sound_frames);
}

void report_summary(const Source *source, const Plan *plan, Feed *const *feeds,
                    const MultiplexerTotals *totals)
{
    report_facts(source->format, plan, feeds);
    for (int number = 0; number < plan->track_count; number++)
        if (plan->tracks[number].why_converted != NULL)
            report_conversion(&plan->tracks[number], feeds[number]);
    report_omissions(source->format, plan);
    report_damage(source, plan, feeds, totals);
}
