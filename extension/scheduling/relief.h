/*
 * A relief: the disk load of periodic reads, seen as a smooth penalty instead of a limit.
 *
 * A round weighs exp((load - limit) / softness), and the penalty is the mean weight of all rounds,
 * summed over the disks. As in a load profile, each period has its own table and the tables meet
 * on a hub, so the mean is found without visiting the periods' least common multiple. Unlike a
 * profile, a relief lets load be taken away again, and promises nothing.
 *
 * Time is in grains. Reads move on by `hop` disks a grain, so a table falls into lanes: loops of
 * cells along which a run of reads is one stretch. A place is a cell's number, lane after lane.
 */
#ifndef REEL_RELIEF_H
#define REEL_RELIEF_H

#include <stdint.h>

#include "storage/workspace.h"

typedef struct Sheet
{
    int32_t period;
    int32_t lane_length;
    int32_t cell_count;
    double *loads;   /* by place */
    double *weights; /* by place: the mean of the rounds that meet it; set by relief_focus */

    int32_t shared_count; /* the cells that the sheet has in common with the hub */
    int32_t *shared;      /* by place */
    double *crest;        /* by shared cell: a soft maximum of the loads */
} Sheet;

typedef struct Relief
{
    const Workspace *workspace;
    int32_t disk_count;
    int32_t hop;
    Sheet *sheets;
    int32_t sheet_count;

    int32_t hub_count;
    double *hub;  /* the sum of the crests, by phase and then disk */
    double *tops; /* with `sums`, scratch space of the same size */
    double *sums;
} Relief;

/*
 * An empty relief with a sheet for each of some different periods. Its hub takes in what all the
 * periods share, and more only within `max_hub_cells`.
 */
Relief relief_create(const Workspace *workspace, const int32_t *periods, int32_t period_count,
                     int32_t disk_count, int32_t hop, int64_t max_hub_cells);
void relief_destroy(Relief *relief);

int32_t relief_place(const Relief *relief, const Sheet *sheet, int32_t phase, int32_t disk);
int32_t relief_disk(const Relief *relief, const Sheet *sheet, int32_t place);

/*
 * Sets a sheet's weights, which hold while no other sheet changes. `blur` is the softness with
 * which the other sheets are seen: near zero, only their worst rounds count.
 */
void relief_focus(Relief *relief, Sheet *sheet, double limit, double softness, double blur);

/* Shows a sheet's loads to the others. */
void relief_publish(Relief *relief, Sheet *sheet, double blur);

/* Adds `amount` to a stretch and multiplies its weights by `factor`. Returns the weight gained. */
double sheet_raise(Sheet *sheet, int32_t place, int32_t steps, double amount, double factor);

typedef struct Spot
{
    int32_t place;
    double weight;
} Spot;

/*
 * The lightest stretch that starts within `reach` cells of a place, if it is lighter than `best`;
 * otherwise `best`.
 */
Spot sheet_lightest(const Sheet *sheet, int32_t place, int32_t reach, int32_t steps, Spot best);

#endif
