/*
 * A line-up: the offers for one disk array. Here is what each costs in it, and what a plan is
 * worth.
 *
 * Resources are numbered for the line-up: its disks from zero, in nanoseconds a round; then memory
 * in bytes; then the network in bits a second.
 */
#ifndef REEL_LINE_UP_H
#define REEL_LINE_UP_H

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

typedef struct Assignment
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
} Assignment;

/* The resources that an offer can run out of, with all disks taken as one. */
typedef enum Stock
{
    STOCK_STORAGE,
    STOCK_MEMORY,
    STOCK_NETWORK,
    STOCK_DISK_TIME,
    STOCK_COUNT
} Stock;

/* The size of a stock, or UNLIMITED. */
int64_t stock_capacity(const LineUp *line_up, Stock stock);

/* The share of a stock that an offer takes, on average over its period. */
double stock_share(const LineUp *line_up, const Offer *offer, int64_t period, Stock stock);

/* The same for all the fixed demands together. */
double fixed_share(const LineUp *line_up, Stock stock);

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
 * Notes whether a clip fits if it starts on the assignment's disk, on the next, and so on for
 * `turns` disks. Returns the shortage at the best of them, which is none if any fits.
 */
Shortage space_survey(Space *space, const Offer *offer, const Assignment *assignment, int32_t turns,
                      bool *fits);

void space_take(Space *space, const Offer *offer, const Assignment *assignment);

/* Sets every assignment to unscheduled, at the period asked for. */
void clear_plan(const LineUp *line_up, Assignment *assignments);

bool plan_is_complete(const LineUp *line_up, const Assignment *assignments);

/* Replaces `best` with `rival` if that is worth more, and says whether it was. */
bool keep_better_plan(const Workspace *workspace, const LineUp *line_up, Assignment *best,
                      const Assignment *rival);

#endif
