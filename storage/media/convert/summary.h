/*
 * The account of a finished conversion: its facts, what was changed, and what was damaged.
 */
#ifndef REEL_CONVERT_SUMMARY_H
#define REEL_CONVERT_SUMMARY_H

#include "storage/media/convert/feed.h"
#include "storage/media/convert/source.h"

/* What became of one track. */
typedef struct Outcome
{
    const AVCodecParameters *result;
    bool changes_format;
    AVRational frame_rate; /* these two are for a picture */
    int64_t frame_count;

    const Source *source; /* NULL for a track that is all black or silence; so is the stream */
    const AVStream *stream;
    int64_t damaged_count; /* packets that were of no use */
    int64_t jumps;         /* in the source's timestamps */
} Outcome;

Outcome feed_outcome(const Feed *feed, const Source *source);

/* There is an outcome for each track of the plan. */
void report_summary(const Plan *plan, const Outcome *outcomes, const MultiplexerTotals *totals);

#endif
