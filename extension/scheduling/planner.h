/*
 * The planner: which periodic programs one disk array can carry, and when and where each starts.
 *
 * It seeks the most value (see offer_value) at the highest priority, then at the next, and so on.
 * The same line-up always gets the same plan: effort is counted in steps, never by a clock.
 */
#ifndef REEL_PLANNER_H
#define REEL_PLANNER_H

#include "extension/scheduling/line_up.h"

typedef enum PlanMethod
{
    /*
     * PACKCLIPS over forests of scheduling trees. It keeps every period as asked and gives no
     * shortages. It knows nothing of fixed demands, pins or priorities, so a line-up that has any
     * is planned by PLAN_BEST instead.
     */
    PLAN_PAPER,

    /* The better of that plan and of searches over load profiles. */
    PLAN_BEST,
} PlanMethod;

/* Fills in an assignment for each offer. */
void plan_line_up(const Workspace *workspace, const LineUp *line_up, PlanMethod method,
                  Assignment *assignments);

/*
 * The fewest disks, each with `disk_bytes` free, on which the method schedules every offer; or
 * zero if it finds none up to MAX_PLAN_DISKS. The line-up's own disks are ignored, and it must
 * have no fixed demands or pinned disks.
 *
 * More disks do not always carry more, so counts are tried one by one from a lower bound. Far
 * above the bound they are bisected, and then it is only certain that one fewer does not do.
 */
int32_t fewest_disks(const Workspace *workspace, const LineUp *line_up, PlanMethod method,
                     int64_t disk_bytes);

#endif
