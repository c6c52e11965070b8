/*
 * Writers send batches of messages to sockets, on as many cores as there are writers. The caller
 * is one of them, and waits for the rest, so nothing changes under a batch while it is sent.
 *
 * A body may be lent to the kernel instead of copied. The kernel then keeps its pages for as long
 * as it likes, so they must never be written again: see buffer_lend().
 */
#ifndef REEL_WRITERS_H
#define REEL_WRITERS_H

#include <stdbool.h>
#include <sys/uio.h>

#define MOST_WRITERS 64
#define MOST_BODY_PARTS 64

typedef struct Writers Writers;

/* What is to go to one socket, which must not block and must have no other message in a batch. */
typedef struct Sending
{
    int fd;
    bool lends_body;
    int body_part_count;
    struct iovec parts[MOST_BODY_PARTS + 2]; /* an opening, the body and a closing */

    size_t sent; /* fewer bytes than there are mean that the socket is full, or an error */
    int error;
} Sending;

/* Takes up to some bytes off the front of a part, and gives those that it lacked. */
static inline size_t part_consume(struct iovec *part, size_t bytes)
{
    size_t taken = bytes < part->iov_len ? bytes : part->iov_len;

    part->iov_base = (char *)part->iov_base + taken;
    part->iov_len -= taken;
    return bytes - taken;
}

/* NULL with errno set. Writing to a closed socket raises SIGPIPE, which must be ignored. */
Writers *writers_start(int count);

void writers_stop(Writers *writers);

void writers_run(Writers *writers, Sending *batch, int count);

#endif
