#include "storage/media/convert/job.h"

#include <stdlib.h>
#include <string.h>

#include <libavutil/parseutils.h>

#include "storage/media/convert/frame.h"
#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/converter.h"

#define LEAST_PICTURE_SIDE 16
#define MAX_FRAME_RATE 240
#define USUAL_KEYFRAME_MS 2000

/* Lists of words, with a comma and a space between them, to match against and to show. */
#define AC3_SAMPLE_RATES "32000, 44100, 48000"
#define AAC_SAMPLE_RATES "16000, 22050, 24000, " AC3_SAMPLE_RATES ", 64000, 88200, 96000"

static const char *const profile_keys[] = {
    CONVERTER_KEY_VIDEO_CODEC,
    CONVERTER_KEY_WIDTH,
    CONVERTER_KEY_HEIGHT,
    CONVERTER_KEY_FRAME_RATE,
    CONVERTER_KEY_VIDEO_RATE,
    CONVERTER_KEY_KEYFRAME_MS,
    CONVERTER_KEY_AUDIO_CODEC,
    CONVERTER_KEY_CHANNELS,
    CONVERTER_KEY_SAMPLE_RATE,
    CONVERTER_KEY_AUDIO_RATE,
    NULL,
};
static const char *const other_keys[] = {
    CONVERTER_KEY_BLANK,
    CONVERTER_KEY_SOUND,
    CONVERTER_KEY_EXPORT,
    CONVERTER_KEY_TITLE,
    CONVERTER_KEY_SPEED,
    CONVERTER_KEY_END_KEYFRAME,
    NULL,
};

static bool has_key(const char *setting, const char *key)
{
    return strncmp(setting, key, strlen(key)) == 0 && setting[strlen(key)] == '=';
}

static bool has_any_key(const char *setting, const char *const *keys)
{
    while (*keys != NULL && !has_key(setting, *keys))
        keys++;
    return *keys != NULL;
}

static bool is_listed(const char *list, const char *word)
{
    for (; *list != '\0'; list += strspn(list, ", "))
    {
        size_t listed = strcspn(list, ",");

        if (listed == strlen(word) && memcmp(list, word, listed) == 0)
            return true;
        list += listed;
    }
    return false;
}

/* NULL if the key is not among the settings. */
static const char *find_value(char *const *settings, const char *key)
{
    for (; *settings != NULL; settings++)
        if (has_key(*settings, key))
            return *settings + strlen(key) + 1;
    return NULL;
}

/* Returns whether any of the keys is a profile's. */
static bool check_keys(char *const *settings)
{
    bool has_profile = false;

    for (; *settings != NULL; settings++)
    {
        size_t length = strcspn(*settings, "=");

        if ((*settings)[length] != '=')
            fail_on_file("the argument \"%s\" is not of the form key=value", *settings);
        if (has_any_key(*settings, profile_keys))
            has_profile = true;
        else if (!has_any_key(*settings, other_keys))
            fail_on_file("the argument \"%s\" has an unknown key", *settings);
        for (char *const *later = settings + 1; *later != NULL; later++)
            if (strncmp(*settings, *later, length + 1) == 0)
                fail_on_file("%.*s is given twice", (int)length, *settings);
    }
    return has_profile;
}

static const char *read_text(char *const *settings, const char *key)
{
    const char *value = find_value(settings, key);

    if (value == NULL)
        fail_on_file("the profile lacks %s", key);
    return value;
}

static const char *read_choice(char *const *settings, const char *key, const char *choices)
{
    const char *value = read_text(settings, key);

    if (!is_listed(choices, value))
        fail_on_file("%s is \"%s\", and must be one of %s", key, value, choices);
    return value;
}

static int read_number(char *const *settings, const char *key, int least, int most)
{
    const char *value = read_text(settings, key);
    char *end;
    long number = strtol(value, &end, 10);

    if (end == value || *end != '\0' || number < least || number > most)
        fail_on_file("%s is \"%s\", and must be a whole number from %d to %d", key, value, least,
                     most);
    return (int)number;
}

static int read_listed_number(char *const *settings, const char *key, const char *choices)
{
    return (int)strtol(read_choice(settings, key, choices), NULL, 10);
}

static bool read_switch(char *const *settings, const char *key)
{
    return find_value(settings, key) != NULL && read_listed_number(settings, key, "0, 1");
}

static enum AVCodecID read_codec(char *const *settings, const char *key, const char *choices)
{
    const AVCodecDescriptor *codec =
        avcodec_descriptor_get_by_name(read_choice(settings, key, choices));

    return codec != NULL ? codec->id : AV_CODEC_ID_NONE;
}

static AVRational read_frame_rate(char *const *settings)
{
    const char *value = read_text(settings, CONVERTER_KEY_FRAME_RATE);
    AVRational rate;

    if (value[strspn(value, "0123456789./")] != '\0' || av_parse_video_rate(&rate, value) < 0 ||
        av_q2d(rate) < 1 || av_q2d(rate) > MAX_FRAME_RATE)
        fail_on_file("%s is \"%s\", and must be a number or a fraction from 1 to %d",
                     CONVERTER_KEY_FRAME_RATE, value, MAX_FRAME_RATE);
    return rate;
}

static void read_picture(Profile *profile, char *const *settings)
{
    profile->width =
        read_number(settings, CONVERTER_KEY_WIDTH, LEAST_PICTURE_SIDE, CONVERTER_MAX_PICTURE_SIDE);
    profile->height =
        read_number(settings, CONVERTER_KEY_HEIGHT, LEAST_PICTURE_SIDE, CONVERTER_MAX_PICTURE_SIDE);
    if (profile->width % 2 != 0 || profile->height % 2 != 0 ||
        profile->width * profile->height > MAX_ENCODED_PIXELS)
        fail_on_file("the profile's picture is %d x %d, and must have even sides and at most %d "
                     "pixels",
                     profile->width, profile->height, MAX_ENCODED_PIXELS);
    profile->frame_rate = read_frame_rate(settings);
    profile->video_rate = read_number(settings, CONVERTER_KEY_VIDEO_RATE, 10000, 1000000000);
}

static void read_sound(Profile *profile, char *const *settings)
{
    bool ac3 = profile->audio_codec == AV_CODEC_ID_AC3;

    profile->channels = read_listed_number(settings, CONVERTER_KEY_CHANNELS, "1, 2, 6");
    profile->sample_rate = read_listed_number(settings, CONVERTER_KEY_SAMPLE_RATE,
                                              ac3 ? AC3_SAMPLE_RATES : AAC_SAMPLE_RATES);

    /* AC-3 fails in mid-stream if a frame has too few bits, whereas AAC only sounds worse. */
    int least_rate = ac3 ? FFMAX(32000, 24000 * profile->channels) : 8000;

    profile->audio_rate =
        read_number(settings, CONVERTER_KEY_AUDIO_RATE, least_rate, ac3 ? 640000 : 1536000);
}

static Profile read_profile(char *const *settings)
{
    Profile profile = {.keyframe_ms = USUAL_KEYFRAME_MS};

    profile.video_codec = read_codec(settings, CONVERTER_KEY_VIDEO_CODEC, "h264, hevc, none");
    profile.audio_codec = read_codec(settings, CONVERTER_KEY_AUDIO_CODEC, "aac, ac3, none");
    if (profile.video_codec == AV_CODEC_ID_NONE && profile.audio_codec == AV_CODEC_ID_NONE)
        fail_on_file("the profile has neither picture nor sound");
    if (profile.video_codec != AV_CODEC_ID_NONE)
        read_picture(&profile, settings);
    if (profile.audio_codec != AV_CODEC_ID_NONE)
        read_sound(&profile, settings);
    if (find_value(settings, CONVERTER_KEY_KEYFRAME_MS) != NULL)
        profile.keyframe_ms =
            read_number(settings, CONVERTER_KEY_KEYFRAME_MS, 1, MAX_KEYFRAME_GAP / MILLISECONDS(1));
    return profile;
}

static void read_speed(Job *job, char *const *settings)
{
    const char *speed = find_value(settings, CONVERTER_KEY_SPEED);

    if ((speed == NULL) != (find_value(settings, CONVERTER_KEY_END_KEYFRAME) == NULL))
        fail_on_file("%s and %s go together", CONVERTER_KEY_SPEED, CONVERTER_KEY_END_KEYFRAME);
    if (speed == NULL)
        return;
    speed = read_choice(settings, CONVERTER_KEY_SPEED, "slow, fast");
    job->speed = strcmp(speed, "slow") == 0 ? SPEED_SLOW : SPEED_FAST;
    job->end_keyframe = read_number(settings, CONVERTER_KEY_END_KEYFRAME, 1, INT32_MAX);
}

static void check_combination(const Job *job)
{
    if (job->speed != SPEED_NORMAL && (job->has_profile || job->dubbed || job->export_format))
        fail_on_file("a speed takes no other setting than its end");
    if (job->export_format != NULL && (job->has_profile || job->blank || job->dubbed))
        fail_on_file("an export takes no other setting than a title");
    if (job->export_format == NULL && job->title != NULL)
        fail_on_file("only an export takes a title");
    if (job->blank && (!job->has_profile || job->dubbed))
        fail_on_file("a blank needs a profile, and takes no sound");
}

Job job_from_arguments(char *const *arguments)
{
    char *const *settings = arguments + 1;
    Job job = {.name_hint = arguments[0], .has_profile = check_keys(settings)};

    if (job.has_profile)
        job.profile = read_profile(settings);
    job.blank = read_switch(settings, CONVERTER_KEY_BLANK);
    job.dubbed = read_switch(settings, CONVERTER_KEY_SOUND);
    job.title = find_value(settings, CONVERTER_KEY_TITLE);
    if (find_value(settings, CONVERTER_KEY_EXPORT) != NULL)
        job.export_format = read_choice(settings, CONVERTER_KEY_EXPORT, "mp4, matroska, mpegts");
    read_speed(&job, settings);
    check_combination(&job);
    return job;
}
