/* What the planner's methods share: an offer's costs in a line-up, and the worth of a plan. */
#ifndef REEL_LINE_UP_H
#define REEL_LINE_UP_H

#include "extension/scheduling/planner.h"

/* The resources that an offer can run out of, with all disks taken as one. */
typedef enum Pool
{
    POOL_STORAGE,
    POOL_MEMORY,
    POOL_NETWORK,
    POOL_DISK_TIME,
    POOL_COUNT
} Pool;

/* The size of a pool, or UNLIMITED. */
int64_t pool_capacity(const LineUp *line_up, Pool pool);

/* The share of a pool that an offer takes, on average over its period. */
double pool_share(const LineUp *line_up, const Offer *offer, int64_t period, Pool pool);

/* The same for all the fixed demands together. */
double fixed_share(const LineUp *line_up, Pool pool);

/* The number of disks that hold a part of the clip. */
int32_t stripe_count(const LineUp *line_up, const Offer *offer);

/* The disk that holds stripe `stripe`, if the clip starts on `first_disk`. */
int32_t stripe_disk(const LineUp *line_up, const Offer *offer, int32_t first_disk, int64_t stripe);

/* A run of reads that starts once a period, and takes one read in each of its rounds. */
typedef struct Reading
{
    int64_t rounds;  /* more than the period if runs overlap */
    int64_t read_ns; /* on each disk that it reads from */
} Reading;

Reading offer_reading(const LineUp *line_up, const Offer *offer, int64_t period);

/* The storage that is still free, by disk. */
typedef struct Space
{
    const LineUp *line_up;
    int64_t *free_bytes;
    int64_t *stripes; /* the sizes of the clip in hand */
    int64_t effort;   /* stripes and disks looked at */
} Space;

Space space_create(const Workspace *workspace, const LineUp *line_up);
void space_destroy(const Workspace *workspace, Space *space);

/*
 * Notes whether a clip fits if it starts on the booking's disk, on the next, and so on for `turns`
 * disks. Returns the shortage at the best of them, which is none if any fits.
 */
Shortage space_survey(Space *space, const Offer *offer, const Booking *booking, int32_t turns,
                      bool *fits);

void space_take(Space *space, const Offer *offer, const Booking *booking);

/* Sets every booking to unscheduled, at the period asked for. */
void clear_plan(const LineUp *line_up, Booking *bookings);

bool plan_is_complete(const LineUp *line_up, const Booking *bookings);

/* Replaces `best` with `rival` if that is worth more, and says whether it was. */
bool keep_better_plan(const Workspace *workspace, const LineUp *line_up, Booking *best,
                      const Booking *rival);

#endif
