/*
 * An offer: a clip to be shown periodically, and what that costs.
 *
 * With a period of n rounds, a clip of l units is a matrix of ceil(l / n) rows, one for each
 * showing that runs at once, and min(l, n) columns, one of which is read in a round.
 */
#ifndef REEL_OFFER_H
#define REEL_OFFER_H

#include <stdbool.h>
#include <stdint.h>

#include "storage/disk/model.h"
#include "storage/workspace.h"

/* No length or period is longer, so a few can be added, or scaled by the disks, in 64 bits. */
#define MAX_ROUNDS (INT64_C(1) << 48)

typedef struct Offer
{
    int64_t length;     /* in rounds, at least one */
    int64_t period;     /* in rounds, at least one */
    int64_t rate;       /* bits a second that a showing delivers, above zero */
    int64_t unit_bytes; /* the most that a showing reads in one round */
    int64_t size_bytes; /* storage that the clip has yet to be given */
    bool conventional;  /* stored in playing order, so that each showing has a read of its own */

    /* Zero in any of the rest asks for nothing. */
    int64_t buffer_bytes; /* memory that a showing holds */
    int64_t hold_rounds;  /* for how long after its last read it still does */
    int64_t send_rate;    /* outgoing bits a second that a showing takes */
    int32_t priority;     /* an offer never gives way to those of lower priority */
    int64_t min_period;   /* with max_period: the periods, around `period`, that would also do */
    int64_t max_period;
    bool phase_pinned; /* a showing must begin in round `phase` */
    int64_t phase;
    const int32_t *disks; /* where the clip must lie, in the order of its stripes */
    int32_t disk_count;
} Offer;

int64_t offer_rows(const Offer *offer, int64_t period);
int64_t offer_columns(const Offer *offer, int64_t period);

/* The bandwidth that the offer puts to use at the period asked for: its rows times its rate. */
double offer_value(const Offer *offer);

/* The time that each of `width` disks takes to read its share of `units` units of the clip. */
int64_t offer_read_ns(const Offer *offer, const DiskModel *model, int64_t units, int32_t width);

/*
 * PACKCLIPS on clustered disks, by disk time and storage. Sets each offer's disk, or NO_BIN.
 * `disk_bytes` may be UNLIMITED.
 */
void pack_offers(const Workspace *workspace, const Offer *offers, int32_t offer_count,
                 const DiskModel *model, int64_t round_us, int32_t disk_count, int64_t disk_bytes,
                 int32_t *disks);

#endif
