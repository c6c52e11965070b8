/*
 * A signature is a text that two renditions share if cuts of them can follow each other, with
 * nothing but timestamps and continuity counts rewritten.
 */
#ifndef REEL_CONVERT_SIGNATURE_H
#define REEL_CONVERT_SIGNATURE_H

#include "storage/media/convert/summary.h"

/* Reports nothing for a rendition that cannot be cut and joined cleanly. */
void report_signature(const Plan *plan, const Outcome *outcomes, const MultiplexerTotals *totals);

#endif
