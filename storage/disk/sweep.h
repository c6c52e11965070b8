/*
 * One pass of the head over a volume (C-SCAN): reads go in rising order of position, and reads
 * that touch become one. That is all it takes to read a matrix column for every showing at once.
 */
#ifndef REEL_DISK_SWEEP_H
#define REEL_DISK_SWEEP_H

#include "storage/disk/job.h"

typedef struct Sweeper Sweeper;

/* NULL without memory. It makes plain reads if told to, or if the kernel forbids io_uring. */
Sweeper *sweeper_create(bool try_io_uring);

void sweeper_destroy(Sweeper *sweeper);

bool sweeper_uses_io_uring(const Sweeper *sweeper);

/* Does a list of reads, posts them as they finish, and gives the number of contiguous reads. */
int64_t sweeper_run(Sweeper *sweeper, int fd, JobList *reads, Mailbox *mailbox);

/* Does one job of any kind with plain system calls, and sets its error. */
void run_job(int fd, DiskJob *job);

#endif
