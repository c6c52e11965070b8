/*
 * The owner of a disk: a thread through which all of a volume's traffic goes, so that a disk that
 * stalls holds up nothing else. It calls nothing of PostgreSQL's and takes no signal.
 *
 * Each round it does the booked jobs, as their agenda has them. Other jobs wait, in order, for
 * slack: when the booked ones are done, as much of one is done as the model says will end within
 * the round. While one waits, subcycles follow each other at once, which gathers the slack.
 *
 * No function here waits for the disk.
 */
#ifndef REEL_DISK_OWNER_H
#define REEL_DISK_OWNER_H

#include "storage/clock.h"
#include "storage/disk/health.h"
#include "storage/disk/job.h"
#include "storage/disk/volume.h"

typedef struct DiskOwner DiskOwner;

typedef struct DiskStatus
{
    int64_t sweep_us; /* of the last round */
    int64_t longest_sweep_us;
    int64_t reads; /* contiguous ones, in sweeps */
    int64_t bytes_read;
    int64_t overruns;
    Health health;
    bool direct;
    bool io_uring;
    int error; /* why the volume is not open; it is tried again each round */
} DiskStatus;

/* NULL if no thread can be had. */
DiskOwner *disk_owner_start(const VolumeSpec *spec, Mailbox *mailbox);

/* The thread finishes its jobs, closes the volume and frees the owner. */
void disk_owner_stop(DiskOwner *owner);

/* Takes up another model or discipline for the same volume, from the next round on. */
void disk_owner_retune(DiskOwner *owner, const VolumeSpec *spec);

/* Called once in every round, with its booked jobs, which are taken out of the list. */
void disk_owner_sweep(DiskOwner *owner, int64_t round, JobList *jobs);

void disk_owner_use_slack(DiskOwner *owner, DiskJob *job);

DiskStatus disk_owner_status(DiskOwner *owner);

#endif
