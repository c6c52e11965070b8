/*
 * A disk's agenda: the order in which it does the booked jobs of a round, and when.
 *
 * A job goes into the last subcycle that ends by the time it is needed. There, those in the active
 * region come first, in a sweep or in their slots, and then the strays. Jobs that touch stay side
 * by side and in rising order, so that they can be done as one.
 */
#ifndef REEL_DISK_AGENDA_H
#define REEL_DISK_AGENDA_H

#include "storage/disk/job.h"
#include "storage/disk/volume.h"

typedef struct Subcycle
{
    JobList jobs;
    int64_t begins_us; /* as the one before is to end, or sooner if the model needs the time */
} Subcycle;

typedef struct Agenda
{
    int64_t round;
    int64_t modelled_us; /* what admission books for these jobs */
    int32_t subcycle_count;
    Subcycle subcycles[MOST_SUBCYCLES];
} Agenda;

/* Takes all the jobs out of the list. It needs no memory, and so cannot fail in mid-round. */
void agenda_draw_up(Agenda *agenda, const VolumeSpec *volume, int64_t round, JobList *jobs);

#endif
