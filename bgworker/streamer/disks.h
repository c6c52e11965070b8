/* The streamer's disks. One is open while it is in reel.volumes or something uses it. */
#ifndef REEL_DISKS_H
#define REEL_DISKS_H

#include "bgworker/board.h"
#include "storage/disk/owner.h"

typedef struct Disk Disk;

/* Finished jobs make the eventfd readable. */
void disks_init(int doorbell);

Disk *disk_acquire(const VolumeSpec *spec);
void disk_release(Disk *disk);

/* The volumes in the tables, which stay open so that no other server takes them. */
void disks_set_listed(const VolumeSpec *specs, int count);

/* As the tables last had it. */
const VolumeSpec *disk_spec(const Disk *disk);

/* Adds a booked read or write to the next call of disks_sweep. */
void disk_add_to_sweep(Disk *disk, DiskJob *job);

void disk_use_slack(Disk *disk, DiskJob *job);

/* Starts the round on every disk. */
void disks_sweep(int64 round);

/* For a new conductor, which may have missed that a disk has failed or recovered. */
void disks_report_all(void);

/* Calls `done` for each job that has finished. */
void disks_collect(void);

typedef struct DiskCounts
{
    int listed;
    int failed;
    int slow;
} DiskCounts;

DiskCounts disks_count(void);

void disks_write_board(Board *board);

#endif
