/*
 * The account of a finished conversion: its facts, what was changed, and what was damaged.
 */
#ifndef REEL_CONVERT_SUMMARY_H
#define REEL_CONVERT_SUMMARY_H

#include "storage/media/convert/feed.h"
#include "storage/media/convert/source.h"

/* There is a feed for each track of the plan. */
void report_summary(const Source *source, const Plan *plan, Feed *const *feeds,
                    const MultiplexerTotals *totals);

#endif
