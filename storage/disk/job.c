#include <sys/eventfd.h>

#include "storage/disk/job.h"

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
