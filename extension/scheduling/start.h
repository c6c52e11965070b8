/* Where periodic demands could start: the question to a load profile, and its answer. */
#ifndef REEL_START_H
#define REEL_START_H

#include "extension/scheduling/demand.h"

/* Loads stop rising here, and a larger capacity counts as just under it. */
#define LOAD_CEILING (INT64_C(1) << 55)

/* Demands that move together, and the ways in which they may move. */
typedef struct StartSearch
{
    const Demand *demands; /* all of one period */
    int32_t demand_count;

    /* Delays from 0 to delays - 1 rounds are tried: 1 pins the phase, the period frees it. */
    int64_t delays;

    /*
     * Turn k moves whatever falls on disks[i] to disks[(i + k) % disk_count], and leaves other
     * resources alone. With no disks, nothing turns.
     */
    const int32_t *disks;
    int32_t disk_count;
    const bool *turn_allowed; /* by turn, with at least one true; NULL allows all */

    /*
     * Among starts that fit, each end of the first demand that lies wholly against other load
     * makes up for this fraction of the demand's amount in load. It may be zero.
     */
    double snugness;
} StartSearch;

typedef struct Start
{
    int64_t delay; /* to add to each demand's first_round */
    int32_t turn;
    int32_t resource; /* the fullest that this start touches, as a share of its capacity */
    int64_t missing;  /* by how much that resource falls short; zero if the demands fit */
} Start;

#endif
