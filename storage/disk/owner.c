#define _GNU_SOURCE 1

#include <stdlib.h>
#include <sys/param.h>
#include <time.h>

#include "storage/disk/agenda.h"
#include "storage/disk/owner.h"
#include "storage/disk/sweep.h"
#include "storage/thread.h"

/* A batch is short, so that its first job is not long in coming back, nor its last in memory. */
#define BATCHES_A_ROUND 50

#define NO_SLACK (-1)

/* A lock that lasts longer is a live server's, whose volume must not be taken when it restarts. */
#define MOST_TRIES_FOR_LOCK 5

struct DiskOwner
{
    /* The thread's own. */
    Volume volume;
    Sweeper *sweeper;
    Mailbox *mailbox;
    int64_t slack_done; /* the bytes of the first job in slack that have been moved */

    /* The mutex guards the rest, and is never held while the disk works. */
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    VolumeSpec spec;
    int64_t round;
    RoundTime in_hand;     /* the round whose jobs are being done */
    int64_t busy_since_us; /* zero unless the disk is at one of its subcycles */
    JobList booked;
    JobList in_slack;
    bool should_open;
    int tries_for_lock;
    bool stopping;
    DiskStatus status;
};

/* The steps below are entered and left with the mutex held. */

static void open_volume(DiskOwner *owner)
{
    VolumeSpec spec = owner->spec;
    int error;

    pthread_mutex_unlock(&owner->mutex);
    error = volume_open(&spec, &owner->volume);
    pthread_mutex_lock(&owner->mutex);
    owner->should_open = false;
    owner->status.error = error;
    owner->tries_for_lock = error == VOLUME_IN_USE ? owner->tries_for_lock + 1 : 0;
    owner->status.direct = error == 0 && owner->volume.direct;
}

static void fail_booked(DiskOwner *owner)
{
    DiskJob *job;

    STAILQ_FOREACH(job, &owner->booked, link)
    {
        job->error = owner->status.error;
    }
    mailbox_post(owner->mailbox, &owner->booked);
}

static void wait_for_subcycle(DiskOwner *owner, const Subcycle *subcycle)
{
    struct timespec until = wall_clock_deadline(subcycle->begins_us);

    while (wall_clock_us() < subcycle->begins_us && STAILQ_EMPTY(&owner->in_slack) &&
           STAILQ_EMPTY(&owner->booked) && !owner->stopping)
        (void)pthread_cond_clockwait(&owner->changed, &owner->mutex, CLOCK_MONOTONIC, &until);
}

static void do_subcycle(DiskOwner *owner, JobList *jobs)
{
    int64_t batch_bytes = owner->spec.model.transfer_rate / 8 / BATCHES_A_ROUND;
    int64_t count;
    DiskJob *job;

    STAILQ_FOREACH(job, jobs, link)
    {
        owner->status.bytes_read += job->kind == JOB_READ ? job->size : 0;
    }
    owner->busy_since_us = wall_clock_us();
    pthread_mutex_unlock(&owner->mutex);
    count = sweeper_run(owner->sweeper, owner->volume.fd, jobs, batch_bytes, owner->mailbox);
    pthread_mutex_lock(&owner->mutex);
    owner->in_hand.measured_us += wall_clock_us() - owner->busy_since_us;
    owner->busy_since_us = 0;
    owner->status.reads += count;
}

static void do_round(DiskOwner *owner)
{
    DiskStatus *status = &owner->status;
    Agenda agenda;

    agenda_draw_up(&agenda, &owner->spec, owner->round, &owner->booked);
    owner->in_hand = (RoundTime){.round = agenda.round, .modelled_us = agenda.modelled_us};
    for (Subcycle *next = agenda.subcycles; next < agenda.subcycles + agenda.subcycle_count; next++)
        if (!STAILQ_EMPTY(&next->jobs))
        {
            wait_for_subcycle(owner, next);
            do_subcycle(owner, &next->jobs);
        }

    status->sweep_us = owner->in_hand.measured_us;
    if (status->longest_sweep_us < status->sweep_us)
        status->longest_sweep_us = status->sweep_us;
    status->overruns +=
        wall_clock_us() > (agenda.round + 1) * ROUND_US + 2 * owner->spec.model.seek_us;
    status->io_uring = sweeper_uses_io_uring(owner->sweeper);
    health_note_round(&status->health, owner->in_hand);
}

/* How much of the first job in slack can be done within the round, or NO_SLACK. */
static int64_t bytes_in_slack(const DiskOwner *owner)
{
    const DiskModel *model = &owner->spec.model;
    const DiskJob *job = STAILQ_FIRST(&owner->in_slack);
    int64_t slack_us = (owner->round + 1) * ROUND_US - wall_clock_us();
    int64_t least_bytes, least_us;
    double more_bytes;

    if (job == NULL)
        return NO_SLACK;
    if (owner->stopping)
        return job->size - owner->slack_done;

    /* Among regions, no round has booked the way back. The model says nothing of a flush. */
    least_bytes = MIN(job->size - owner->slack_done, BLOCK_BYTES);
    least_us = model->seek_us * (owner->spec.discipline.regions.count > 1 ? 2 : 1) +
               disk_read_ns(model, least_bytes) / 1000 +
               (job->kind == JOB_SYNC ? ROUND_US / 10 : 0);

    /* A job that could never fit must still be done; it gets the first half of a round. */
    if (slack_us < MIN(least_us, ROUND_US / 2))
        return NO_SLACK;
    more_bytes = (double)MAX(slack_us - least_us, 0) / ROUND_US * (double)model->transfer_rate / 8;
    if (more_bytes >= (double)(job->size - owner->slack_done - least_bytes))
        return job->size - owner->slack_done;
    return least_bytes + (int64_t)more_bytes / BLOCK_BYTES * BLOCK_BYTES;
}

/* The label tells a disk that has died, which is closed, from one that has some bad blocks. */
static void examine_volume(DiskOwner *owner, DiskJob *job)
{
    VolumeSpec spec = owner->spec;
    int error;

    pthread_mutex_unlock(&owner->mutex);
    error = volume_check_label(owner->volume.fd, &spec);
    if (error != 0)
        volume_close(&owner->volume);
    pthread_mutex_lock(&owner->mutex);
    owner->status.error = error;
    if (error != 0)
        job->error = error;
    else if (job->kind == JOB_READ)
        job->error = VOLUME_BAD_BLOCKS;
}

/* False if there is no job, or no time for it. */
static bool work_in_slack(DiskOwner *owner)
{
    JobList finished = STAILQ_HEAD_INITIALIZER(finished);
    DiskJob *job = STAILQ_FIRST(&owner->in_slack);
    int64_t bytes = bytes_in_slack(owner);

    if (bytes == NO_SLACK)
        return false;
    job->error = owner->status.error;
    pthread_mutex_unlock(&owner->mutex);
    if (job->error == 0 && job->kind != JOB_CHECK_LABEL)
        run_job_piece(owner->volume.fd, job, owner->slack_done, bytes);
    pthread_mutex_lock(&owner->mutex);
    if (owner->status.error == 0 && (job->error != 0 || job->kind == JOB_CHECK_LABEL))
        examine_volume(owner, job);

    owner->slack_done += bytes;
    if (job->error != 0 || owner->slack_done == job->size)
    {
        owner->slack_done = 0;
        jobs_move_first(&owner->in_slack, &finished);
        mailbox_post(owner->mailbox, &finished);
    }
    return true;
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
        if (!STAILQ_EMPTY(&owner->booked) && owner->status.error != 0)
            fail_booked(owner);
        else if (!STAILQ_EMPTY(&owner->booked))
            do_round(owner);
        else if (work_in_slack(owner))
            continue;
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
    pthread_t thread;
    bool started = thread_start(&thread, own_disk, owner);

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

void disk_owner_retune(DiskOwner *owner, const VolumeSpec *spec)
{
    pthread_mutex_lock(&owner->mutex);
    owner->spec = *spec;
    pthread_mutex_unlock(&owner->mutex);
}

/* The thread of a disk that has stalled cannot say so itself. */
static void look_for_stall(DiskOwner *owner)
{
    RoundTime so_far = owner->in_hand;

    if (owner->busy_since_us == 0)
        return;
    so_far.measured_us += wall_clock_us() - owner->busy_since_us;
    health_note_unfinished(&owner->status.health, so_far);
}

void disk_owner_sweep(DiskOwner *owner, int64_t round, JobList *jobs)
{
    pthread_mutex_lock(&owner->mutex);
    look_for_stall(owner);
    owner->round = round;
    if (STAILQ_EMPTY(jobs))
        owner->status.sweep_us = 0;
    STAILQ_CONCAT(&owner->booked, jobs);
    if (owner->status.error != 0 && owner->tries_for_lock < MOST_TRIES_FOR_LOCK)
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
