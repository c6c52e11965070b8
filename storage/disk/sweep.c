#define _GNU_SOURCE 1

#include <errno.h>
#include <liburing.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "storage/disk/sweep.h"
#include "storage/disk/volume.h"

#define BATCH_RUNS 32
#define BATCH_PARTS (4 * IOV_MAX)

/* Jobs that touch, as one read. */
typedef struct Run
{
    JobList jobs;
    int64_t start;
    int64_t size;
    struct iovec *parts;
    int part_count; /* zero if its one job is a write, or has too many for a single call */
    bool whole;     /* every byte has been read */
} Run;

struct Sweeper
{
    struct io_uring ring;
    bool has_ring;
    Run runs[BATCH_RUNS];
    struct iovec parts[BATCH_PARTS];
};

Sweeper *sweeper_create(bool try_io_uring)
{
    Sweeper *sweeper = malloc(sizeof(Sweeper));

    if (sweeper != NULL)
        sweeper->has_ring = try_io_uring && io_uring_queue_init(BATCH_RUNS, &sweeper->ring, 0) == 0;
    return sweeper;
}

static void close_ring(Sweeper *sweeper)
{
    if (sweeper->has_ring)
        io_uring_queue_exit(&sweeper->ring);
    sweeper->has_ring = false;
}

void sweeper_destroy(Sweeper *sweeper)
{
    close_ring(sweeper);
    free(sweeper);
}

bool sweeper_uses_io_uring(const Sweeper *sweeper)
{
    return sweeper->has_ring;
}

static int move_part(int fd, JobKind kind, struct iovec part, int64_t start)
{
    for (size_t moved = 0; moved < part.iov_len;)
    {
        uint8_t *bytes = (uint8_t *)part.iov_base + moved;
        int64_t offset = volume_file_offset(start) + (int64_t)moved;
        ssize_t count = kind == JOB_READ ? pread(fd, bytes, part.iov_len - moved, offset)
                                         : pwrite(fd, bytes, part.iov_len - moved, offset);

        if (count == 0)
            return VOLUME_CUT_SHORT;
        if (count > 0)
            moved += count;
        else if (errno != EINTR)
            return errno;
    }
    return 0;
}

void run_job_piece(int fd, DiskJob *job, int64_t offset, int64_t size)
{
    int64_t part_offset = 0;

    job_prepare(job);
    job->error = job->kind == JOB_SYNC && fdatasync(fd) != 0 ? errno : 0;
    for (int i = 0; i < job->part_count && job->error == 0; i++)
    {
        int64_t part_end = part_offset + (int64_t)job->parts[i].iov_len;
        int64_t from = MAX(offset, part_offset);
        int64_t to = MIN(offset + size, part_end);

        if (from < to)
        {
            struct iovec piece = {(uint8_t *)job->parts[i].iov_base + (from - part_offset),
                                  to - from};

            job->error = move_part(fd, job->kind, piece, job->start + from);
        }
        part_offset = part_end;
    }
}

/* Takes the first job and those that follow on from it. `parts` has room for IOV_MAX. */
static void take_run(Run *run, JobList *jobs, struct iovec *parts)
{
    DiskJob *job = STAILQ_FIRST(jobs);
    const DiskJob *last = NULL;

    *run = (Run){.start = job->start, .parts = parts};
    STAILQ_INIT(&run->jobs);
    while (job->kind == JOB_READ)
    {
        job_prepare(job);
        if (run->part_count + job->part_count > IOV_MAX)
            break;
        memcpy(parts + run->part_count, job->parts, job->part_count * sizeof(*parts));
        run->part_count += job->part_count;
        run->size += job->size;
        jobs_move_first(jobs, &run->jobs);
        last = job;
        job = STAILQ_FIRST(jobs);
        if (!job_continues(job, last))
            break;
    }
    if (last == NULL)
        jobs_move_first(jobs, &run->jobs);
}

/* A run without parts is done after the rest of its batch, so it has to be the last. */
static int take_batch(Sweeper *sweeper, JobList *jobs, int64_t batch_bytes)
{
    int run_count = 0;
    int part_count = 0;
    int64_t bytes = 0;
    Run *run;

    do
    {
        run = &sweeper->runs[run_count++];
        take_run(run, jobs, sweeper->parts + part_count);
        part_count += run->part_count;
        bytes += run->size;
    } while (!STAILQ_EMPTY(jobs) && run->part_count > 0 && bytes < batch_bytes &&
             run_count < BATCH_RUNS && part_count + IOV_MAX <= BATCH_PARTS);
    return run_count;
}

/* The kernel may reorder a batch unless its entries are linked. */
static void read_through_ring(Sweeper *sweeper, int fd, int run_count)
{
    int submitted;

    for (int i = 0; i < run_count; i++)
    {
        struct io_uring_sqe *entry = io_uring_get_sqe(&sweeper->ring);
        Run *run = &sweeper->runs[i];

        io_uring_prep_readv(entry, fd, run->parts, run->part_count, volume_file_offset(run->start));
        io_uring_sqe_set_data(entry, run);
        io_uring_sqe_set_flags(entry, i + 1 < run_count ? IOSQE_IO_HARDLINK : 0);
    }

    submitted = io_uring_submit_and_wait(&sweeper->ring, run_count);
    for (int i = 0; i < submitted; i++)
    {
        struct io_uring_cqe *result;
        Run *run;

        /* The buffers are the kernel's until it answers, so there is no giving up. */
        while (io_uring_wait_cqe(&sweeper->ring, &result) != 0)
            continue;
        run = io_uring_cqe_get_data(result);
        run->whole = run->part_count > 0 && result->res == run->size;
        io_uring_cqe_seen(&sweeper->ring, result);
    }
    if (submitted != run_count)
        close_ring(sweeper);
}

/* After a failure each job is tried alone, so that a bad block fails only the unit on it. */
static void finish_run(Run *run, int fd, bool tried)
{
    DiskJob *job;

    if (!tried && run->part_count > 0)
        run->whole =
            preadv(fd, run->parts, run->part_count, volume_file_offset(run->start)) == run->size;
    STAILQ_FOREACH(job, &run->jobs, link)
    {
        job->error = 0;
        if (!run->whole)
            run_job_piece(fd, job, 0, job->size);
        if (job->kind == JOB_WRITE && job->error == 0 && fdatasync(fd) != 0)
            job->error = errno;
    }
}

int64_t sweeper_run(Sweeper *sweeper, int fd, JobList *jobs, int64_t batch_bytes, Mailbox *mailbox)
{
    int64_t total_runs = 0;

    while (!STAILQ_EMPTY(jobs))
    {
        JobList finished = STAILQ_HEAD_INITIALIZER(finished);
        int run_count = take_batch(sweeper, jobs, batch_bytes);
        bool tried = sweeper->has_ring;

        if (tried)
            read_through_ring(sweeper, fd, run_count);
        for (int i = 0; i < run_count; i++)
        {
            finish_run(&sweeper->runs[i], fd, tried);
            STAILQ_CONCAT(&finished, &sweeper->runs[i].jobs);
        }
        mailbox_post(mailbox, &finished);
        total_runs += run_count;
    }
    return total_runs;
}
