/*
 * The ways to keep a disk's seeks short (Ghandeharizadeh, Kim and Shahabi), and what the server
 * books under each.
 *
 * A round is cut into subcycles, and a stream plays from the end of the one that reads it. Under
 * GSS a subcycle is one sweep of a group. Under the other techniques it is a few slots, which are
 * read in the order in which their streams came.
 *
 * A volume may also be cut into equal regions. One is active at a time, the same one on every disk
 * of an array, and it changes as the array's own round does: every `stride` rounds of the server.
 * A read outside it is a stray, and pays for the way there and back.
 */
#ifndef REEL_DISK_TECHNIQUE_H
#define REEL_DISK_TECHNIQUE_H

#include <stdbool.h>

#include "storage/disk/model.h"

#define MOST_SUBCYCLES 16
#define MOST_REGIONS 256

typedef enum Technique
{
    TECHNIQUE_SIMPLE,
    TECHNIQUE_GSS,
    TECHNIQUE_REBECA,
    TECHNIQUE_OREO,
    TECHNIQUE_OREO_GSS,
} Technique;

/* As SQL spells them, in the order above, and then NULL. */
extern const char *const technique_names[];

/* The order in which regions become active. It repeats after `turns`. */
typedef struct Regions
{
    int32_t count;
    int32_t turns; /* twice the count for a zigzag, and otherwise the count */
} Regions;

#define ONE_REGION ((Regions){1, 1})

/* How an array's disks are read. */
typedef struct Discipline
{
    Technique technique;
    int32_t subcycles; /* in each round of the server */
    int32_t stride;
    Regions regions;
} Discipline;

typedef struct Range
{
    int64_t start;
    int64_t size;
} Range;

bool technique_has_groups(Technique technique);
bool technique_has_regions(Technique technique);

/* `groups` are those of a round of the array, and a multiple of its stride; zero is the fewest. */
Discipline discipline_of(Technique technique, int32_t stride, int32_t groups, int32_t regions);

int32_t region_of_turn(Regions regions, int64_t turn);
int32_t active_region(const Discipline *discipline, int64_t round);
Range region_range(Regions regions, int32_t region, int64_t capacity);

/* From the start of its round. */
int64_t subcycle_end_us(const Discipline *discipline, int32_t subcycle);

/* The time that reads may fill from the start of a round to the end of a subcycle. */
int64_t subcycle_budget_ns(const Discipline *discipline, const DiskModel *model, int32_t subcycle);

/*
 * A disk under a discipline, as a model for the arithmetic of model.h: its latency includes the
 * seek that each read pays, and its two seeks are those that each round pays.
 */
DiskModel booking_model(const Discipline *discipline, const DiskModel *model, bool in_region);

#endif
