/*
 * Planning by search over load profiles.
 *
 * The offers of highest value density are the ones to take, but that is a poor order in which to
 * place them: the small ones come first, and leave no room for the large. So a pass picks a core
 * of the densest offers that would fill some share of the array, places those largest first, and
 * then tries the rest. Passes differ in that share and in what "largest" means. Then the best
 * plan is annealed, and its margin is reworked: a few of its least dense programs are traded for
 * offers left out.
 */
#ifndef REEL_SEARCH_H
#define REEL_SEARCH_H

#include "extension/scheduling/line_up.h"

/* Replaces `best` with any better plan that it finds for the periods in `unscheduled`. */
void search_for_plan(const Workspace *workspace, const LineUp *line_up,
                     const Assignment *unscheduled, Assignment *best);

/* Adds to a plan whatever still fits, and records the shortage of every other offer. */
void top_up_plan(const Workspace *workspace, const LineUp *line_up, Assignment *assignments);

#endif
