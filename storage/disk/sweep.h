/*
 * Doing a list of jobs in its order. Reads that touch become one, which is all it takes to read a
 * matrix column for every showing at once. A write is durable when it is done.
 */
#ifndef REEL_DISK_SWEEP_H
#define REEL_DISK_SWEEP_H

#include "storage/disk/job.h"

typedef struct Sweeper Sweeper;

/* NULL without memory. It makes plain reads if told to, or if the kernel forbids io_uring. */
Sweeper *sweeper_create(bool try_io_uring);

void sweeper_destroy(Sweeper *sweeper);

bool sweeper_uses_io_uring(const Sweeper *sweeper);

/*
 * Does the jobs and posts them, in batches of about `batch_bytes`. A job's buffer has no pages
 * until its batch begins. Gives the number of contiguous reads and writes.
 */
int64_t sweeper_run(Sweeper *sweeper, int fd, JobList *jobs, int64_t batch_bytes, Mailbox *mailbox);

/* Does some whole blocks of a job of any kind with plain system calls, and sets its error. */
void run_job_piece(int fd, DiskJob *job, int64_t offset, int64_t size);

#endif
