/*
 * Which streams of the source become tracks of the rendition, and which of them are copied.
 *
 * The plan starts from what the source's header says. Some things show only in the frames, such
 * as keyframes that are too far apart; then the plan is amended and the source is read again.
 */
#ifndef REEL_CONVERT_PLAN_H
#define REEL_CONVERT_PLAN_H

#include <stdbool.h>

#include <libavformat/avformat.h>

#include "storage/media/convert/job.h"
#include "storage/media/transport.h"

#define MAX_TRACKS (1 + TRANSPORT_MAX_SOUND_TRACKS)

typedef struct Track
{
    int stream_index;
    bool is_picture;
    enum AVCodecID source_codec;
    enum AVCodecID encoded_as; /* if it is converted */
    char language[4];          /* ISO 639-2, or "und" */
    const char *why_converted; /* NULL for a track that is copied */
} Track;

/* The picture, if there is one, comes first, and then the default sound track. */
typedef struct Plan
{
    int track_count;
    Track tracks[MAX_TRACKS];
    bool is_derived;        /* its tracks were asked for, and are not simply the source's */
    bool indexes_every_key; /* even those that are under LEAST_KEYFRAME_GAP apart */
    Speed speed;            /* if not normal, sound is stretched and only marked frames are keys */
} Plan;

/* Gives up, naming the cause, if the source has nothing to play or is beyond the limits. */
void plan_make(Plan *plan, AVFormatContext *format);

/* The tracks have no language, so that all renditions of the profile have one PMT. */
void plan_for_profile(Plan *plan, const Profile *profile);

/* The number of the first sound track, if there is one: that is, the number of pictures. */
int plan_first_sound(const Plan *plan);

/* Removes a track that proved to be empty. */
void plan_leave_out(Plan *plan, int track_number);

/* The number of the track that a stream becomes, or -1. */
int plan_find_track(const Plan *plan, int stream_index);

/* A track's stream in any opening of the source. Gives up if the source is no longer the same. */
AVStream *track_stream(const Track *track, const AVFormatContext *format);

/* The codec of a track in the rendition. */
enum AVCodecID track_codec(const Track *track);

/* Whether a stream is a still picture that illustrates the file. */
bool stream_is_cover_art(const AVStream *stream);

#endif
