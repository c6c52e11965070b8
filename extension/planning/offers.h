/* Values of reel.offer as the planner takes them, checked. */
#ifndef REEL_OFFERS_H
#define REEL_OFFERS_H

#include "fmgr.h"

#include "extension/records.h"
#include "extension/scheduling/offer.h"

/* Each reel.offer as a clip of constant rate, with the paper's buffer of two units. */
Offer *offers_from(const Records *records, int64 round_us);

/* The length of a round, in microseconds. */
int64 round_argument(FunctionCallInfo fcinfo, int number);

#endif
