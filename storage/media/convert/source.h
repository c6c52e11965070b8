/*
 * A source file, as libavformat reads it from a descriptor and from nowhere else.
 */
#ifndef REEL_CONVERT_SOURCE_H
#define REEL_CONVERT_SOURCE_H

#include <stdbool.h>

#include <libavformat/avformat.h>

typedef struct Source
{
    AVFormatContext *format;
    int descriptor;
    bool sets_progress;
    int64_t size;
    int64_t position;
    int64_t bytes_read;
    char damage[200]; /* the first sign of damage met so far, or empty */
} Source;

/* Opens the source at its start. Gives up, naming the cause, unless it is a media file. */
Source *source_open(int descriptor, const char *name_hint);

/* Likewise, for reading beside another source, whose progress is the one that is reported. */
Source *source_open_beside(int descriptor, const char *name_hint);

/* The next packet, with its times in units of TRANSPORT_HZ. False at the end. */
bool source_read(Source *source, AVPacket *packet);

void source_close(Source *source);

#endif
