/*
 * Choosing offers and their starts together, by simulated annealing on a relief.
 *
 * A draft never moves what it has placed, so each period's table ends up rough, and the peaks of
 * all the tables add up. Here an offer is in the plan while its value exceeds the price of the
 * penalty that it adds, and a few offers of one period at a time are lifted and laid again. The
 * penalty starts soft, so that programs can pass through one another, and hardens into the limit.
 *
 * Only disk time counts, and even that may be overrun a little: the result is a proposal, for a
 * draft to check.
 */
#ifndef REEL_ANNEALING_H
#define REEL_ANNEALING_H

#include "extension/scheduling/line_up.h"
#include "extension/scheduling/ranking.h"

/* A draft that checks a proposal needs room for a hub of this many phases times disks. */
#define PROPOSAL_HUB_CELLS 150000

/*
 * Turns the plan in `assignments` into a proposal whose starts are multiples of `grain`, which
 * divides every period. `densest` is every offer, by falling value density.
 *
 * Returns false, and changes nothing, if the line-up has fixed demands, pins, priorities or runs
 * of reads that overlap, if something runs out before disk time does, or if it is too large.
 */
bool propose_by_annealing(const Workspace *workspace, const LineUp *line_up, const Rank *densest,
                          int64_t grain, Assignment *assignments);

#endif
