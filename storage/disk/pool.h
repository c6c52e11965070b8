/*
 * The buffer pool: a fixed number of equal pages. A buffer is made of scattered pages, so the pool
 * cannot fragment, and a sum of page counts is all that admission has to check.
 *
 * A buffer can be promised before it has pages. It gets them as a disk comes to fill it, and may
 * give them up from its start as they are sent. So streams whose reads fall at different times
 * share the same memory (Ghandeharizadeh, Kim and Shahabi, section 3).
 *
 * One thread takes and returns buffers; any thread may occupy, fill or read one.
 */
#ifndef REEL_DISK_POOL_H
#define REEL_DISK_POOL_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

#define PAGE_BYTES (INT64_C(32) * 1024)

typedef struct Pool Pool;

typedef struct PoolBuffer
{
    Pool *pool;
    int64_t first_page; /* those before it have been given up */
    int64_t page_count;
    int64_t sent_bytes; /* as buffer_lend() was told of them */
    uint8_t *pages[];   /* NULL until occupied */
} PoolBuffer;

static inline int64_t pages_for(int64_t bytes)
{
    return (bytes + PAGE_BYTES - 1) / PAGE_BYTES;
}

/* A page takes real memory only from its first use. NULL if there is no address space. */
Pool *pool_create(int64_t bytes);

void pool_destroy(Pool *pool);

/* NULL if too few pages are left to promise. A buffer that is taken is occupied already. */
PoolBuffer *pool_promise(Pool *pool, int64_t bytes);
PoolBuffer *pool_take(Pool *pool, int64_t bytes);

void pool_return(PoolBuffer *buffer);

/* Gives a range of a buffer the pages that it lacks. The functions further down need them. */
void buffer_occupy(PoolBuffer *buffer, int64_t offset, int64_t size);

/* Returns the pages that end at or before an offset, for good. */
void buffer_give_up(PoolBuffer *buffer, int64_t offset);

/*
 * Notes that some bytes of a buffer are about to be sent, and says whether the kernel may keep its
 * pages instead of copying them. Such pages are exchanged for fresh ones as they are given up. That
 * costs as much as many copies, so a buffer is lent only once it has been copied that often.
 */
bool buffer_lend(PoolBuffer *buffer, int64_t size);

static inline int64_t buffer_promised_bytes(const PoolBuffer *buffer)
{
    return (buffer->page_count - buffer->first_page) * PAGE_BYTES;
}

/* Of pages that are occupied, now and at most. */
int64_t pool_used_bytes(Pool *pool);
int64_t pool_peak_bytes(Pool *pool);

/* Describes as much of a range of a buffer as `most` parts can, and gives the number of parts. */
int buffer_parts(const PoolBuffer *buffer, int64_t offset, int64_t size, struct iovec *parts,
                 int most);

void buffer_write(PoolBuffer *buffer, int64_t offset, const void *bytes, int64_t size);

/* Copies the first bytes of one buffer to another, which it occupies that far. */
void buffer_copy(PoolBuffer *to, const PoolBuffer *from, int64_t size);

/* Lets `edit` change each record of a range in turn, also those that lie across two pages. */
#define LARGEST_RECORD_BYTES 256
void buffer_edit(PoolBuffer *buffer, int64_t offset, int64_t size, int64_t record_bytes,
                 void (*edit)(const void *context, uint8_t *record), const void *context);

/* XXH3 of a buffer's first bytes. */
uint64_t buffer_checksum(const PoolBuffer *buffer, int64_t size);

#endif
