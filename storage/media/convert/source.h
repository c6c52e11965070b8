/*
 * The source file, as libavformat reads it from CONVERTER_SOURCE_FD and from nowhere else.
 */
#ifndef REEL_CONVERT_SOURCE_H
#define REEL_CONVERT_SOURCE_H

#include <stdbool.h>

#include <libavformat/avformat.h>

typedef struct Source
{
    AVFormatContext *format;
    int64_t size;
    int64_t position;
    int64_t bytes_read;
    char damage[200]; /* the first sign of damage met so far, or empty */
} Source;

/* Opens the source at its start. Gives up, naming the cause, unless it is a media file. */
Source *source_open(const char *name_hint);

/* The next packet, with its times in units of TRANSPORT_HZ. False at the end. */
bool source_read(Source *source, AVPacket *packet);

void source_close(Source *source);

#endif
