/* Work for a disk, and the mailbox through which it comes back. */
#ifndef REEL_DISK_JOB_H
#define REEL_DISK_JOB_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#include "storage/disk/pool.h"

typedef enum JobKind
{
    JOB_READ,
    JOB_WRITE,
    JOB_SYNC,
    JOB_CHECK_LABEL, /* only in slack */
} JobKind;

/* A job, and the memory that it names, belong to the disk until `done` is called. */
typedef struct DiskJob
{
    JobKind kind;
    int64_t start; /* in the volume */
    int64_t size;

    /* For booked jobs. */
    int64_t needed_us; /* zero is the end of the round */
    int64_t slot;      /* its place where there are no sweeps; zero to share one in any order */

    /* If there is a buffer, `parts` is room for job_parts_for(size), which the disk fills in. */
    PoolBuffer *buffer;
    int64_t buffer_offset;

    void (*done)(struct DiskJob *job);
    void *context;
    int error; /* for volume_strerror; zero on success */
    STAILQ_ENTRY(DiskJob) link;
    int part_count;
    struct iovec parts[];
} DiskJob;

typedef STAILQ_HEAD(JobList, DiskJob) JobList;

static inline int job_parts_for(int64_t size)
{
    return (int)pages_for(size) + 1;
}

/* Gives a job's range of its buffer real pages, and describes them. It may be called again. */
void job_prepare(DiskJob *job);

/* Whether a read begins where another ends. Either may be NULL. */
bool job_continues(const DiskJob *job, const DiskJob *before);

void jobs_move_first(JobList *from, JobList *to);

/* Disk threads post finished jobs here, and make `doorbell`, an eventfd, readable. */
typedef struct Mailbox
{
    pthread_mutex_t mutex;
    JobList finished;
    int doorbell;
} Mailbox;

void mailbox_init(Mailbox *mailbox, int doorbell);

/* Takes all the jobs out of a list. */
void mailbox_post(Mailbox *mailbox, JobList *jobs);

/* Calls `done` for each finished job, in the calling thread. */
void mailbox_deliver(Mailbox *mailbox);

#endif
