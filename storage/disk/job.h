/* Work for a disk, and the mailbox through which it comes back. */
#ifndef REEL_DISK_JOB_H
#define REEL_DISK_JOB_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>
#include <sys/uio.h>

typedef enum JobKind
{
    JOB_READ,
    JOB_WRITE,
    JOB_SYNC,
} JobKind;

/* A job, and the memory that it names, belong to the disk until `done` is called. */
typedef struct DiskJob
{
    JobKind kind;
    int64_t start; /* in the volume */
    int64_t size;
    void (*done)(struct DiskJob *job);
    void *context;
    int error; /* for volume_strerror; zero on success */
    STAILQ_ENTRY(DiskJob) link;
    int part_count;
    struct iovec parts[];
} DiskJob;

typedef STAILQ_HEAD(JobList, DiskJob) JobList;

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
