#include "storage/media/convert/plan.h"

#include <libavcodec/avcodec.h>
#include <libavutil/avstring.h>

#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/converter.h"

/* Containers round the shape of a pixel, so a difference this small means nothing. */
#define SHAPE_TOLERANCE 0.01

/* Below this, MP3 is outside the standard, and a frame of any codec is too long to cut finely. */
#define LEAST_COPIED_SAMPLE_RATE 16000

static const char unplayable_codec[] = "players do not accept its codec";

bool stream_is_cover_art(const AVStream *stream)
{
    return stream->disposition & (AV_DISPOSITION_ATTACHED_PIC | AV_DISPOSITION_TIMED_THUMBNAILS);
}

static bool is_picture(const AVStream *stream)
{
    return stream->codecpar->codec_type == AVMEDIA_TYPE_VIDEO && !stream_is_cover_art(stream);
}

static bool is_usable(const AVStream *stream)
{
    const AVCodecParameters *codec = stream->codecpar;

    if (avcodec_find_decoder(codec->codec_id) == NULL)
        return false;
    if (is_picture(stream))
        return codec->width > 0 && codec->height > 0;
    return codec->codec_type == AVMEDIA_TYPE_AUDIO && codec->sample_rate > 0 &&
           codec->ch_layout.nb_channels > 0;
}

static void fail_if_encrypted(const AVStream *stream)
{
    uint32_t tag = stream->codecpar->codec_tag;

    if (av_stream_get_side_data(stream, AV_PKT_DATA_ENCRYPTION_INIT_INFO, NULL) ||
        av_dict_get(stream->metadata, "enc_key_id", NULL, 0) || tag == MKTAG('d', 'r', 'm', 's') ||
        tag == MKTAG('d', 'r', 'm', 'i') || tag == MKTAG('a', 'a', 'v', 'd'))
        fail_on_file("the file is encrypted");
}

/* A default stream beats any other; then the larger picture wins. */
static int64_t picture_rank(const AVStream *stream)
{
    int64_t pixels = (int64_t)stream->codecpar->width * stream->codecpar->height;

    if (!is_usable(stream))
        return 0;
    return pixels + (stream->disposition & AV_DISPOSITION_DEFAULT ? INT64_C(1) << 62 : 0);
}

static const AVStream *choose_picture(const AVFormatContext *format)
{
    const AVStream *best = NULL;

    for (unsigned i = 0; i < format->nb_streams; i++)
    {
        const AVStream *stream = format->streams[i];

        if (is_picture(stream) && (best == NULL || picture_rank(stream) > picture_rank(best)))
            best = stream;
    }
    return best;
}

static void check_picture(const AVStream *stream)
{
    const AVCodecParameters *codec = stream->codecpar;

    if (avcodec_find_decoder(codec->codec_id) == NULL)
        fail_on_file("FFmpeg has no decoder for the video's codec (%s, tag %s)",
                     avcodec_get_name(codec->codec_id), av_fourcc2str(codec->codec_tag));
    if (!is_usable(stream))
        fail_on_file("the video cannot be decoded: it is damaged, cut off or encrypted");
    if (codec->width > CONVERTER_MAX_PICTURE_SIDE || codec->height > CONVERTER_MAX_PICTURE_SIDE)
        fail_on_file("the picture is %d x %d pixels, and the limit is %d x %d", codec->width,
                     codec->height, CONVERTER_MAX_PICTURE_SIDE, CONVERTER_MAX_PICTURE_SIDE);
}

/* A transport stream has no place for a shape that only the container declares. */
static bool container_overrides_shape(const AVStream *stream)
{
    AVRational coded = stream->codecpar->sample_aspect_ratio;
    double coded_shape = coded.num > 0 ? av_q2d(coded) : 1;

    return stream->sample_aspect_ratio.num > 0 &&
           fabs(av_q2d(stream->sample_aspect_ratio) / coded_shape - 1) > SHAPE_TOLERANCE;
}

static const char *why_convert_picture(const AVStream *stream)
{
    enum AVCodecID codec = stream->codecpar->codec_id;
    int pixels = stream->codecpar->format;

    if (codec != AV_CODEC_ID_H264 && codec != AV_CODEC_ID_HEVC && codec != AV_CODEC_ID_MPEG2VIDEO)
        return unplayable_codec;
    if (pixels != AV_PIX_FMT_YUV420P && pixels != AV_PIX_FMT_YUVJ420P &&
        !(codec == AV_CODEC_ID_HEVC && pixels == AV_PIX_FMT_YUV420P10))
        return "players do not accept its pixel format";
    if (picture_needs_turning(stream))
        return "it has to be turned upright";
    if (container_overrides_shape(stream))
        return "only the container gives the shape of its pixels";
    return NULL;
}

static const char *why_convert_sound(const AVStream *stream)
{
    enum AVCodecID codec = stream->codecpar->codec_id;

    if (codec != AV_CODEC_ID_AAC && codec != AV_CODEC_ID_AC3 && codec != AV_CODEC_ID_MP3)
        return unplayable_codec;
    if (stream->codecpar->sample_rate < LEAST_COPIED_SAMPLE_RATE)
        return "its sample rate is too low for a transport stream";
    return NULL;
}

/* A tag may go on after the code, as in "eng,fre" or "fre-ca". */
static void read_language(const AVStream *stream, char language[static 4])
{
    const AVDictionaryEntry *tag = av_dict_get(stream->metadata, "language", NULL, 0);

    av_strlcpy(language, "und", 4);
    if (tag != NULL && strcspn(tag->value, ",-") == 3)
    {
        char code[4] = {0};

        for (int i = 0; i < 3; i++)
            code[i] = (char)av_tolower(tag->value[i]);
        if (strspn(code, "abcdefghijklmnopqrstuvwxyz") == 3)
            av_strlcpy(language, code, 4);
    }
}

static void add_track(Plan *plan, const AVStream *stream)
{
    Track *track = &plan->tracks[plan->track_count++];

    track->stream_index = stream->index;
    track->is_picture = is_picture(stream);
    track->source_codec = stream->codecpar->codec_id;
    track->encoded_as = track->is_picture ? AV_CODEC_ID_H264 : AV_CODEC_ID_AAC;
    track->why_converted =
        track->is_picture ? why_convert_picture(stream) : why_convert_sound(stream);
    read_language(stream, track->language);
}

/* A recording of a whole multiplex holds the sound of other programs too. */
static bool shares_program(AVFormatContext *format, const AVStream *one, const AVStream *other)
{
    const AVProgram *program = av_find_program_from_stream(format, NULL, one->index);

    if (program == NULL || format->nb_programs == 1)
        return true;
    for (unsigned i = 0; i < program->nb_stream_indexes; i++)
        if ((int)program->stream_index[i] == other->index)
            return true;
    return false;
}

static void add_sound_tracks(Plan *plan, AVFormatContext *format, int room, bool defaults)
{
    for (unsigned i = 0; i < format->nb_streams && plan->track_count < room; i++)
    {
        const AVStream *stream = format->streams[i];

        if (stream->codecpar->codec_type != AVMEDIA_TYPE_AUDIO || !is_usable(stream) ||
            ((stream->disposition & AV_DISPOSITION_DEFAULT) != 0) != defaults)
            continue;
        if (plan->track_count == 0 ||
            shares_program(format, format->streams[plan->tracks[0].stream_index], stream))
            add_track(plan, stream);
    }
}

static void fail_if_empty(const Plan *plan)
{
    if (plan->track_count == 0)
        fail_on_file("the file holds no sound or video that can be decoded");
}

void plan_make(Plan *plan, AVFormatContext *format)
{
    const AVStream *picture = choose_picture(format);

    for (unsigned i = 0; i < format->nb_streams; i++)
        fail_if_encrypted(format->streams[i]);

    *plan = (Plan){0};
    if (picture != NULL)
    {
        check_picture(picture);
        add_track(plan, picture);
    }

    int room = plan->track_count + TRANSPORT_MAX_SOUND_TRACKS;

    add_sound_tracks(plan, format, room, true);
    add_sound_tracks(plan, format, room, false);
    fail_if_empty(plan);
}

void plan_for_profile(Plan *plan, const Profile *profile)
{
    enum AVCodecID codecs[] = {profile->video_codec, profile->audio_codec};

    *plan = (Plan){.is_derived = true, .indexes_every_key = true};
    for (size_t i = 0; i < FF_ARRAY_ELEMS(codecs); i++)
        if (codecs[i] != AV_CODEC_ID_NONE)
            plan->tracks[plan->track_count++] = (Track){
                .is_picture = avcodec_get_type(codecs[i]) == AVMEDIA_TYPE_VIDEO,
                .encoded_as = codecs[i],
                .language = "und",
                .why_converted = "the profile asks for it",
            };
}

int plan_first_sound(const Plan *plan)
{
    return plan->tracks[0].is_picture ? 1 : 0;
}

void plan_leave_out(Plan *plan, int track_number)
{
    plan->track_count--;
    memmove(&plan->tracks[track_number], &plan->tracks[track_number + 1],
            (plan->track_count - track_number) * sizeof(Track));
    fail_if_empty(plan);
}

int plan_find_track(const Plan *plan, int stream_index)
{
    for (int number = 0; number < plan->track_count; number++)
        if (plan->tracks[number].stream_index == stream_index)
            return number;
    return -1;
}

AVStream *track_stream(const Track *track, const AVFormatContext *format)
{
    if ((unsigned)track->stream_index >= format->nb_streams ||
        format->streams[track->stream_index]->codecpar->codec_id != track->source_codec)
        fail_on_file("the file changed while it was being read");
    return format->streams[track->stream_index];
}

enum AVCodecID track_codec(const Track *track)
{
    return track->why_converted == NULL ? track->source_codec : track->encoded_as;
}
