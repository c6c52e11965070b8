/*
 * The terms of a recording: all that it takes to make it, or to read it back. The packed form is
 * one run of bytes, which the conductor makes from the tables and the streamer unpacks.
 */
#ifndef REEL_RECORDING_TERMS_H
#define REEL_RECORDING_TERMS_H

#include "lib/stringinfo.h"

#include "bgworker/link.h"
#include "storage/disk/capture.h"
#include "storage/disk/volume.h"

/*
 * In blocks. Half of the window may be backlog, so that many blocks follow the last round of the
 * source. A second write lets the disk be a round late without holding the source up.
 */
#define WINDOW_BLOCKS 8
#define DRAINING_BLOCKS (WINDOW_BLOCKS / 2)
#define MOST_WRITES 2

typedef struct RecordingTerms
{
    char token[TOKEN_LENGTH + 1];        /* for viewers */
    char upload_token[TOKEN_LENGTH + 1]; /* empty if datagrams come instead */
    char source[DESTINATION_BYTES];      /* where those come */
    int64 start_round;
    int64 end_round;
    int64 patience_us;
    bool cancelled;
    Report so_far; /* what an earlier streamer counted */
    Capture capture;
    VolumeSpec *volumes; /* one for each strip */
} RecordingTerms;

/* These two read the tables, and need SPI. They raise an error unless it has a capture. */
RecordingTerms *recording_terms_load(int64 id);
void recording_terms_pack(int64 id, StringInfo packed);

/* Copies the bytes. */
RecordingTerms *recording_terms_unpack(const char *packed);

void recording_terms_free(RecordingTerms *terms);

#endif
