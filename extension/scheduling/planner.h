/*
 * The planner: which periodic programs one disk array can carry, and when and where each starts.
 *
 * It seeks the most value (see offer_value) at the highest priority, then at the next, and so on.
 * The same line-up always gets the same plan: effort is counted in steps, never by a clock.
 *
 * Resources are numbered for the line-up: its disks from zero, in nanoseconds a round; then memory
 * in bytes; then the network in bits a second.
 */
#ifndef REEL_PLANNER_H
#define REEL_PLANNER_H

#include "extension/scheduling/demand.h"
#include "extension/scheduling/offer.h"
#include "extension/scheduling/packing.h"
#include "storage/disk/model.h"

#define MAX_PLAN_DISKS 1024

#define MEMORY_RESOURCE(line_up) ((line_up)->disk_count)
#define NETWORK_RESOURCE(line_up) ((line_up)->disk_count + 1)
#define RESOURCE_COUNT(line_up) ((line_up)->disk_count + 2)

typedef enum Layout
{
    LAYOUT_CLUSTERED, /* a clip is on one disk */
    LAYOUT_FINE,      /* every disk has an equal share of each unit */
    LAYOUT_COARSE,    /* column j is on the clip's disk j, modulo their number */
} Layout;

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

typedef struct LineUp
{
    const Offer *offers;
    int32_t offer_count;

    Layout layout;
    int32_t disk_count; /* from one to MAX_PLAN_DISKS */
    DiskModel model;    /* of the slowest disk */
    int64_t round_us;

    const int64_t *free_bytes; /* by disk; each may be UNLIMITED */
    int64_t memory_bytes;      /* or UNLIMITED */
    int64_t network_rate;      /* or UNLIMITED */

    /* Charge clustered and fine-striped clips for the rounds between showings too: no §9.1. */
    bool reserve_idle_rounds;

    /* What is booked already, and must not move. It is taken to go on for ever. */
    const Demand *fixed;
    int32_t fixed_count;
} LineUp;

typedef enum ShortageKind
{
    SHORT_OF_NOTHING,
    SHORT_OF_DISK_TIME, /* nanoseconds a round */
    SHORT_OF_STORAGE,   /* bytes */
    SHORT_OF_MEMORY,    /* bytes */
    SHORT_OF_NETWORK,   /* bits a second */
} ShortageKind;

/* What an offer lacks most at its best start, beside everything that was scheduled. */
typedef struct Shortage
{
    ShortageKind kind;
    int32_t disk; /* for disk time and storage */
    int64_t missing;
} Shortage;

typedef struct Booking
{
    bool scheduled;
    int64_t period;      /* the one asked for, or another within the offer's range */
    int64_t first_round; /* of a showing's first read; less than the period */

    /*
     * Where the clip's first unit lies. Striping goes on from there through the disks in order
     * of number, and around; or through the offer's own disks, from the first.
     */
    int32_t disk;

    Shortage shortage; /* if it is not scheduled */
} Booking;

/* Fills in a booking for each offer. */
void plan_line_up(const Workspace *workspace, const LineUp *line_up, PlanMethod method,
                  Booking *bookings);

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
