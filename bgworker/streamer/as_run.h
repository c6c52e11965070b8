/*
 * What a channel reports of itself. It goes by what has been released, not by the clock, and leaves
 * out the blank. Parts that go on in a clip where the one before stopped are one entry of the log,
 * since an edit or a move may divide a part without any viewer seeing it.
 */
#ifndef REEL_AS_RUN_H
#define REEL_AS_RUN_H

#include "bgworker/streamer/stream.h"

/* It begins as zeroes. */
typedef struct AsRun
{
    Report entry; /* what is playing; with no clip if nothing is */

    /* Of the last part that was seen. Its rendition is not held, so it goes by its checksum. */
    int64 part_time_us;
    uint64 checksum;
    int32 end_keyframe;

    int64 late_units;
} AsRun;

/* Reports what has begun, ended or been late. Call it before a script forgets a part. */
void as_run_update(AsRun *log, const Stream *stream);

/* Ends the entry that is playing, and leaves out the rest of the script as it now is. */
void as_run_break_off(AsRun *log, const Stream *stream);

void as_run_report_failure(const Stream *stream, const Part *part, const char *reason);

#endif
