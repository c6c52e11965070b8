#define _GNU_SOURCE 1

#include <signal.h>
#include <stdlib.h>
#include <time.h>

#include "storage/disk/owner.h"
#include "storage/disk/sweep.h"

struct DiskOwner
{
    /* The thread's own. */
    VolumeSpec spec;
    Volume volume;
    Sweeper *sweeper;
    Mailbox *mailbox;

    /* The mutex guards the rest, and is never held while the disk works. */
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    int64_t round;
    JobList booked;
    JobList in_slack;
    bool should_open;
    bool stopping;
    DiskStatus status;
};

int64_t wall_clock_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* The three steps below are entered and left with the mutex held. */

static void open_volume(DiskOwner *owner)
{
    int error;

    pthread_mutex_unlock(&owner->mutex);
    error = volume_open(&owner->spec, &owner->volume);
    pthread_mutex_lock(&owner->mutex);
    owner->should_open = false;
    owner->status.error = error;
    owner->status.direct = error == 0 && owner->volume.direct;
}

static void sweep(DiskOwner *owner)
{
    JobList reads = STAILQ_HEAD_INITIALIZER(reads);
    DiskStatus *status = &owner->status;
    int64_t round_end_us = (owner->round + 1) * ROUND_US;
    int64_t began_us = wall_clock_us();
    int64_t bytes = 0;
    int64_t count;
    DiskJob *job;

    STAILQ_CONCAT(&reads, &owner->booked);
    STAILQ_FOREACH(job, &reads, link)
    {
        bytes += job->size;
        job->error = status->error;
    }
    if (status->error != 0)
    {
        mailbox_post(owner->mailbox, &reads);
        return;
    }

    pthread_mutex_unlock(&owner->mutex);
    count = sweeper_run(owner->sweeper, owner->volume.fd, &reads, owner->mailbox);
    pthread_mutex_lock(&owner->mutex);

    status->sweep_us = wall_clock_us() - began_us;
    if (status->longest_sweep_us < status->sweep_us)
        status->longest_sweep_us = status->sweep_us;
    status->reads += count;
    status->bytes_read += bytes;
    status->overruns += began_us + status->sweep_us > round_end_us;
    status->io_uring = sweeper_uses_io_uring(owner->sweeper);
}

static void work_in_slack(DiskOwner *owner)
{
    JobList finished = STAILQ_HEAD_INITIALIZER(finished);
    DiskJob *job = STAILQ_FIRST(&owner->in_slack);

    STAILQ_REMOVE_HEAD(&owner->in_slack, link);
    job->error = owner->status.error;
    pthread_mutex_unlock(&owner->mutex);

    if (job->error == 0)
        run_job(owner->volume.fd, job);
    STAILQ_INSERT_TAIL(&finished, job, link);
    mailbox_post(owner->mailbox, &finished);
    pthread_mutex_lock(&owner->mutex);
}

static bool has_slack_for(const DiskOwner *owner, const DiskJob *job)
{
    const DiskModel *model = &owner->spec.model;
    int64_t cost_us = model->seek_us + disk_read_ns(model, job->size) / 1000;

    /* The model says nothing of a flush. */
    if (job->kind == JOB_SYNC)
        cost_us += ROUND_US / 10;
    /* A job that could never fit must still be done; it gets the first half of a round. */
    if (cost_us > ROUND_US / 2)
        cost_us = ROUND_US / 2;
    return owner->stopping || wall_clock_us() + cost_us <= (owner->round + 1) * ROUND_US;
}

static void destroy(DiskOwner *owner)
{
    volume_close(&owner->volume);
    if (owner->sweeper != NULL)
        sweeper_destroy(owner->sweeper);
    pthread_cond_destroy(&owner->changed);
    pthread_mutex_destroy(&owner->mutex);
    free(owner);
}

static void *own_disk(void *argument)
{
    DiskOwner *owner = argument;

    pthread_mutex_lock(&owner->mutex);
    for (;;)
    {
        if (owner->should_open)
            open_volume(owner);
        if (!STAILQ_EMPTY(&owner->booked))
            sweep(owner);
        else if (!STAILQ_EMPTY(&owner->in_slack) &&
                 has_slack_for(owner, STAILQ_FIRST(&owner->in_slack)))
            work_in_slack(owner);
        else if (owner->stopping)
            break;
        else
            pthread_cond_wait(&owner->changed, &owner->mutex);
    }
    pthread_mutex_unlock(&owner->mutex);
    destroy(owner);
    return NULL;
}

static bool start_thread(DiskOwner *owner)
{
    sigset_t all, before;
    pthread_t thread;
    bool started;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    started = pthread_create(&thread, NULL, own_disk, owner) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (started)
        pthread_detach(thread);
    return started;
}

DiskOwner *disk_owner_start(const VolumeSpec *spec, Mailbox *mailbox)
{
    DiskOwner *owner = calloc(1, sizeof(DiskOwner));

    if (owner == NULL)
        return NULL;
    owner->spec = *spec;
    owner->volume.fd = -1;
    owner->mailbox = mailbox;
    owner->round = wall_clock_us() / ROUND_US;
    owner->should_open = true;
    STAILQ_INIT(&owner->booked);
    STAILQ_INIT(&owner->in_slack);
    pthread_mutex_init(&owner->mutex, NULL);
    pthread_cond_init(&owner->changed, NULL);

    owner->sweeper = sweeper_create(true);
    owner->status.io_uring = owner->sweeper != NULL && sweeper_uses_io_uring(owner->sweeper);
    if (owner->sweeper == NULL || !start_thread(owner))
    {
        destroy(owner);
        return NULL;
    }
    return owner;
}

void disk_owner_stop(DiskOwner *owner)
{
    pthread_mutex_lock(&owner->mutex);
    owner->stopping = true;
    pthread_cond_signal(&owner->changed);
    pthread_mutex_unlock(&owner->mutex);
}

void disk_owner_sweep(DiskOwner *owner, int64_t round, JobList *reads)
{
    pthread_mutex_lock(&owner->mutex);
    owner->round = round;
    if (STAILQ_EMPTY(reads))
        owner->status.sweep_us = 0;
    STAILQ_CONCAT(&owner->booked, reads);
    if (owner->status.error != 0)
        owner->should_open = true;
    if (owner->should_open || !STAILQ_EMPTY(&owner->booked) || !STAILQ_EMPTY(&owner->in_slack))
        pthread_cond_signal(&owner->changed);
    pthread_mutex_unlock(&owner->mutex);
}

void disk_owner_use_slack(DiskOwner *owner, DiskJob *job)
{
    pthread_mutex_lock(&owner->mutex);
    STAILQ_INSERT_TAIL(&owner->in_slack, job, link);
    pthread_cond_signal(&owner->changed);
    pthread_mutex_unlock(&owner->mutex);
}

DiskStatus disk_owner_status(DiskOwner *owner)
{
    DiskStatus status;

    pthread_mutex_lock(&owner->mutex);
    status = owner->status;
    pthread_mutex_unlock(&owner->mutex);
    return status;
}
