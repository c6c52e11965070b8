#define _GNU_SOURCE 1

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "storage/thread.h"
#include "storage/writers.h"

/* The most that Linux gives an unprivileged process by default. A smaller pipe works too. */
#define PIPE_BYTES (1024 * 1024)

/* Waking a thread costs about as much as a small write. */
#define SENDINGS_WORTH_A_THREAD 4

typedef struct Writer
{
    Writers *writers;
    pthread_t thread;
    int pipe[2]; /* lent pages go through it; it is empty between messages */
} Writer;

struct Writers
{
    int drain; /* /dev/null */
    sem_t wanted;
    sem_t done;
    Sending *batch; /* NULL tells the threads to end */
    int batch_count;
    atomic_int next;
    int count;
    Writer members[];
};

static size_t total_size(const struct iovec *parts, int count)
{
    size_t size = 0;

    for (int i = 0; i < count; i++)
        size += parts[i].iov_len;
    return size;
}

/* Takes the result of a system call, and says whether it sent all that it was given. */
static bool count_sent(Sending *sending, ssize_t result, size_t size)
{
    if (result >= 0)
        sending->sent += result;
    else if (errno != EAGAIN && errno != EINTR)
        sending->error = errno;
    return result == (ssize_t)size;
}

static bool copy_parts(Sending *sending, struct iovec *parts, int count)
{
    struct msghdr message = {.msg_iov = parts, .msg_iovlen = count};
    size_t size = total_size(parts, count);

    return size == 0 || count_sent(sending, sendmsg(sending->fd, &message, MSG_NOSIGNAL), size);
}

static bool pipe_to_socket(Writer *writer, Sending *sending, size_t size)
{
    int out = writer->pipe[0];

    if (count_sent(sending, splice(out, NULL, sending->fd, NULL, size, SPLICE_F_NONBLOCK), size))
        return true;
    while (splice(out, NULL, writer->writers->drain, NULL, size, SPLICE_F_NONBLOCK) > 0)
        continue;
    return false;
}

static bool lend_parts(Writer *writer, Sending *sending, struct iovec *parts, int count)
{
    for (size_t left = total_size(parts, count); left > 0;)
    {
        ssize_t piped = vmsplice(writer->pipe[1], parts, count, SPLICE_F_NONBLOCK);

        /* Some sandboxes forbid the call. */
        if (piped <= 0)
            return copy_parts(sending, parts, count);
        left -= piped;
        if (!pipe_to_socket(writer, sending, piped))
            return false;
        for (int i = 0; piped > 0; i++)
            piped = (ssize_t)part_consume(&parts[i], piped);
    }
    return true;
}

static void set_cork(const Sending *sending, int is_corked)
{
    (void)setsockopt(sending->fd, IPPROTO_TCP, TCP_CORK, &is_corked, sizeof(is_corked));
}

static void send_one(Writer *writer, Sending *sending)
{
    struct iovec *body = sending->parts + 1;

    sending->sent = 0;
    sending->error = 0;
    if (!sending->lends_body)
    {
        (void)copy_parts(sending, sending->parts, sending->body_part_count + 2);
        return;
    }

    /*
     * The kernel splices 16 pages at a time, and takes acknowledgements in between. Each would push
     * out a short segment, even after MSG_MORE.
     */
    set_cork(sending, true);
    if (copy_parts(sending, sending->parts, 1) &&
        lend_parts(writer, sending, body, sending->body_part_count))
        (void)copy_parts(sending, body + sending->body_part_count, 1);
    set_cork(sending, false);
}

static void send_share(Writer *writer)
{
    Writers *writers = writer->writers;

    for (int i; (i = atomic_fetch_add(&writers->next, 1)) < writers->batch_count;)
        send_one(writer, &writers->batch[i]);
}

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) != 0)
        continue;
}

static void *run_writer(void *argument)
{
    Writer *writer = argument;
    Writers *writers = writer->writers;

    for (wait_for(&writers->wanted); writers->batch != NULL; wait_for(&writers->wanted))
    {
        send_share(writer);
        sem_post(&writers->done);
    }
    return NULL;
}

void writers_run(Writers *writers, Sending *batch, int count)
{
    int woken = 0;

    writers->batch = batch;
    writers->batch_count = count;
    writers->next = 0;
    for (; woken + 1 < writers->count && woken + 1 < count / SENDINGS_WORTH_A_THREAD; woken++)
        sem_post(&writers->wanted);
    send_share(&writers->members[0]);

    /* A thread that has not got a core by now is not waited for. */
    for (; woken > 0; woken--)
        if (sem_trywait(&writers->wanted) != 0)
            wait_for(&writers->done);
}

static void close_pipe(Writer *writer)
{
    close(writer->pipe[0]);
    close(writer->pipe[1]);
}

static bool add_writer(Writers *writers)
{
    Writer *writer = &writers->members[writers->count];

    writer->writers = writers;
    if (pipe2(writer->pipe, O_CLOEXEC | O_NONBLOCK) != 0)
        return false;
    (void)fcntl(writer->pipe[1], F_SETPIPE_SZ, PIPE_BYTES);
    if (writers->count > 0 && !thread_start(&writer->thread, run_writer, writer))
    {
        close_pipe(writer);
        errno = EAGAIN;
        return false;
    }
    writers->count++;
    return true;
}

Writers *writers_start(int count)
{
    Writers *writers = calloc(1, sizeof(Writers) + count * sizeof(Writer));
    int error;

    if (writers == NULL)
        return NULL;
    sem_init(&writers->wanted, 0, 0);
    sem_init(&writers->done, 0, 0);
    writers->drain = open("/dev/null", O_WRONLY | O_CLOEXEC);
    while (writers->drain >= 0 && add_writer(writers))
        if (writers->count == count)
            return writers;

    error = errno;
    writers_stop(writers);
    errno = error;
    return NULL;
}

void writers_stop(Writers *writers)
{
    writers->batch = NULL;
    for (int i = 1; i < writers->count; i++)
        sem_post(&writers->wanted);
    for (int i = 0; i < writers->count; i++)
    {
        if (i > 0)
            pthread_join(writers->members[i].thread, NULL);
        close_pipe(&writers->members[i]);
    }
    if (writers->drain >= 0)
        close(writers->drain);
    free(writers);
}
