/*
 * What the converter's arguments ask of it. storage/media/converter.h describes them.
 */
#ifndef REEL_CONVERT_JOB_H
#define REEL_CONVERT_JOB_H

#include <stdbool.h>

#include <libavcodec/codec_id.h>
#include <libavutil/rational.h>

#include "storage/media/speed.h"

/* The fields of a track whose codec is AV_CODEC_ID_NONE mean nothing. */
typedef struct Profile
{
    enum AVCodecID video_codec;
    int width;
    int height;
    AVRational frame_rate;
    int video_rate;
    int keyframe_ms;

    enum AVCodecID audio_codec;
    int channels;
    int sample_rate;
    int audio_rate;
} Profile;

typedef struct Job
{
    const char *name_hint;
    bool has_profile;
    Profile profile;
    bool blank;
    bool dubbed;               /* the sound comes from a second source */
    const char *export_format; /* NULL unless this is an export */
    const char *title;         /* of an export, or NULL */
    Speed speed;
    int end_keyframe; /* of the source, if the speed is not normal */
} Job;

/* Takes the name hint and what follows it, up to a NULL. Gives up, naming a bad argument. */
Job job_from_arguments(char *const *arguments);

#endif
