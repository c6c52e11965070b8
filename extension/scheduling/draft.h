/*
 * A draft: a plan in the making, to which offers are added one by one at their least loaded start.
 *
 * To save work, a draft counts time in grains, runs of rounds whose length divides every period.
 * Showings start at the start of a grain, and are charged to the end of their last.
 */
#ifndef REEL_DRAFT_H
#define REEL_DRAFT_H

#include "extension/scheduling/line_up.h"

typedef struct Draft Draft;

/*
 * Starts from the line-up's fixed demands and those of the assignments that are scheduled. The rest
 * give the periods that their offers will have. The draft writes to the assignments from then on.
 */
Draft *draft_create(const Workspace *workspace, const LineUp *line_up, Assignment *assignments);

/* The same, but slower: its profile is exact up to `cycle` grains however many offers there are. */
Draft *draft_create_keen(const Workspace *workspace, const LineUp *line_up, Assignment *assignments,
                         int64_t cycle);
void draft_destroy(Draft *draft);

/* Schedules an offer, or records its shortage. */
void draft_offer(Draft *draft, int32_t index);

/*
 * Schedules an offer that has no pins at one start, a multiple of the grain, or records its
 * shortage there.
 */
void draft_offer_at(Draft *draft, int32_t index, int64_t first_round, int32_t disk);

/* In rounds. */
int64_t draft_grain(const Draft *draft);

/* The steps taken so far, each worth a nanosecond or so. */
int64_t draft_effort(const Draft *draft);

#endif
