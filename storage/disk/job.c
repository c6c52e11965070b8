#include <sys/eventfd.h>

#include "storage/disk/job.h"

void job_prepare(DiskJob *job)
{
    if (job->buffer == NULL)
        return;
    buffer_occupy(job->buffer, job->buffer_offset, job->size);
    job->part_count = buffer_parts(job->buffer, job->buffer_offset, job->size, job->parts,
                                   job_parts_for(job->size));
}

bool job_continues(const DiskJob *job, const DiskJob *before)
{
    return job != NULL && before != NULL && job->kind == JOB_READ && before->kind == JOB_READ &&
           job->start == before->start + before->size;
}

void jobs_move_first(JobList *from, JobList *to)
{
    DiskJob *job = STAILQ_FIRST(from);

    STAILQ_REMOVE_HEAD(from, link);
    STAILQ_INSERT_TAIL(to, job, link);
}

void mailbox_init(Mailbox *mailbox, int doorbell)
{
    pthread_mutex_init(&mailbox->mutex, NULL);
    STAILQ_INIT(&mailbox->finished);
    mailbox->doorbell = doorbell;
}

void mailbox_post(Mailbox *mailbox, JobList *jobs)
{
    pthread_mutex_lock(&mailbox->mutex);
    STAILQ_CONCAT(&mailbox->finished, jobs);
    pthread_mutex_unlock(&mailbox->mutex);
    (void)eventfd_write(mailbox->doorbell, 1);
}

void mailbox_deliver(Mailbox *mailbox)
{
    JobList jobs = STAILQ_HEAD_INITIALIZER(jobs);

    pthread_mutex_lock(&mailbox->mutex);
    STAILQ_CONCAT(&jobs, &mailbox->finished);
    pthread_mutex_unlock(&mailbox->mutex);

    while (!STAILQ_EMPTY(&jobs))
    {
        DiskJob *job = STAILQ_FIRST(&jobs);

        STAILQ_REMOVE_HEAD(&jobs, link);
        job->done(job);
    }
}
