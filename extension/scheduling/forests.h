/*
 * The paper's planner (Garofalakis, Özden and Silberschatz, §3 to §7 and §9.1).
 *
 * A clip is a periodic task whose subtasks are its reads from one disk: a round apart, or as many
 * rounds as there are disks under coarse striping. Trees are built until every task has a slot.
 * Any two trees are assumed to collide at their worst, and PACKCLIPS chooses among them.
 */
#ifndef REEL_FORESTS_H
#define REEL_FORESTS_H

#include "extension/scheduling/line_up.h"

/* Ignores fixed demands, pins, priorities and ranges of periods. */
void plan_with_forests(const Workspace *workspace, const LineUp *line_up, Assignment *assignments);

#endif
