#define _GNU_SOURCE 1
#define XXH_STATIC_LINKING_ONLY

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

/* On x86, only these entry points choose the widest vectors that the processor has. */
#if defined(__x86_64__) && __has_include(<xxh_x86dispatch.h>)
#include <xxh_x86dispatch.h>
#endif

#include "storage/disk/pool.h"

#define COPIES_BEFORE_LENDING 16

struct Pool
{
    uint8_t *memory;
    int64_t page_count;
    int64_t promised_count;

    pthread_mutex_t mutex; /* guards the rest, and the pages of every buffer */
    int64_t touched_count; /* pages from here on have never been used */
    int64_t returned_count;
    uint8_t *returned[]; /* used before fresh ones, to keep the resident size at the peak */
};

Pool *pool_create(int64_t bytes)
{
    int64_t page_count = bytes / PAGE_BYTES;
    Pool *pool = calloc(1, sizeof(Pool) + page_count * sizeof(uint8_t *));

    if (pool == NULL)
        return NULL;
    pool->page_count = page_count;
    pool->memory = mmap(NULL, page_count * PAGE_BYTES, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (pool->memory == MAP_FAILED)
    {
        free(pool);
        return NULL;
    }

    pthread_mutex_init(&pool->mutex, NULL);

    /* A page is first used in a sweep, where faults of 4 kB would take longer than the read. */
    (void)madvise(pool->memory, page_count * PAGE_BYTES, MADV_HUGEPAGE);
    return pool;
}

void pool_destroy(Pool *pool)
{
    pthread_mutex_destroy(&pool->mutex);
    munmap(pool->memory, pool->page_count * PAGE_BYTES);
    free(pool);
}

PoolBuffer *pool_promise(Pool *pool, int64_t bytes)
{
    int64_t page_count = pages_for(bytes);
    PoolBuffer *buffer;

    if (page_count > pool->page_count - pool->promised_count)
        return NULL;
    buffer = calloc(1, sizeof(PoolBuffer) + page_count * sizeof(uint8_t *));
    if (buffer == NULL)
        return NULL;
    buffer->pool = pool;
    buffer->page_count = page_count;
    pool->promised_count += page_count;
    return buffer;
}

PoolBuffer *pool_take(Pool *pool, int64_t bytes)
{
    PoolBuffer *buffer = pool_promise(pool, bytes);

    if (buffer != NULL)
        buffer_occupy(buffer, 0, bytes);
    return buffer;
}

void pool_return(PoolBuffer *buffer)
{
    buffer_give_up(buffer, buffer->page_count * PAGE_BYTES);
    free(buffer);
}

void buffer_occupy(PoolBuffer *buffer, int64_t offset, int64_t size)
{
    Pool *pool = buffer->pool;

    pthread_mutex_lock(&pool->mutex);
    for (int64_t i = offset / PAGE_BYTES; i < pages_for(offset + size); i++)
        if (buffer->pages[i] == NULL)
            buffer->pages[i] = pool->returned_count > 0
                                   ? pool->returned[--pool->returned_count]
                                   : pool->memory + pool->touched_count++ * PAGE_BYTES;
    pthread_mutex_unlock(&pool->mutex);
}

/* A kernel's page must not hold two of the pool's. */
static bool is_lent(const PoolBuffer *buffer)
{
    return getpagesize() <= PAGE_BYTES &&
           buffer->sent_bytes > COPIES_BEFORE_LENDING * buffer->page_count * PAGE_BYTES;
}

bool buffer_lend(PoolBuffer *buffer, int64_t size)
{
    buffer->sent_bytes += size;
    return is_lent(buffer);
}

/*
 * No call tells when the kernel has done with a page: even acknowledged bytes may wait for a reader
 * on this host. Unmapping leaves it the old page, and gives the pool a new one at the same address.
 */
static void exchange_pages(const PoolBuffer *buffer, int64_t end_page)
{
    for (int64_t i = buffer->first_page, run; i < end_page; i += run)
    {
        uint8_t *start = buffer->pages[i];

        for (run = 1; start != NULL && i + run < end_page; run++)
            if (buffer->pages[i + run] != start + run * PAGE_BYTES)
                break;
        if (start != NULL)
            (void)madvise(start, run * PAGE_BYTES, MADV_DONTNEED);
    }
}

void buffer_give_up(PoolBuffer *buffer, int64_t offset)
{
    Pool *pool = buffer->pool;
    int64_t end_page = offset / PAGE_BYTES;

    if (end_page <= buffer->first_page)
        return;
    if (is_lent(buffer))
        exchange_pages(buffer, end_page);

    /* Backwards, so that neighbouring pages come out as neighbours again. */
    pthread_mutex_lock(&pool->mutex);
    for (int64_t i = end_page - 1; i >= buffer->first_page; i--)
        if (buffer->pages[i] != NULL)
            pool->returned[pool->returned_count++] = buffer->pages[i];
    pthread_mutex_unlock(&pool->mutex);
    pool->promised_count -= end_page - buffer->first_page;
    buffer->first_page = end_page;
}

int64_t pool_used_bytes(Pool *pool)
{
    int64_t pages;

    pthread_mutex_lock(&pool->mutex);
    pages = pool->touched_count - pool->returned_count;
    pthread_mutex_unlock(&pool->mutex);
    return pages * PAGE_BYTES;
}

int64_t pool_peak_bytes(Pool *pool)
{
    int64_t pages;

    pthread_mutex_lock(&pool->mutex);
    pages = pool->touched_count;
    pthread_mutex_unlock(&pool->mutex);
    return pages * PAGE_BYTES;
}

int buffer_parts(const PoolBuffer *buffer, int64_t offset, int64_t size, struct iovec *parts,
                 int most)
{
    int count = 0;

    while (size > 0)
    {
        uint8_t *start = buffer->pages[offset / PAGE_BYTES] + offset % PAGE_BYTES;
        int64_t in_page = PAGE_BYTES - offset % PAGE_BYTES;
        int64_t taken = size < in_page ? size : in_page;

        if (count > 0 && (uint8_t *)parts[count - 1].iov_base + parts[count - 1].iov_len == start)
            parts[count - 1].iov_len += taken;
        else if (count < most)
            parts[count++] = (struct iovec){start, taken};
        else
            break;
        offset += taken;
        size -= taken;
    }
    return count;
}

void buffer_write(PoolBuffer *buffer, int64_t offset, const void *bytes, int64_t size)
{
    struct iovec part;

    for (int64_t done = 0; buffer_parts(buffer, offset + done, size - done, &part, 1) > 0;
         done += (int64_t)part.iov_len)
        memcpy(part.iov_base, (const uint8_t *)bytes + done, part.iov_len);
}

void buffer_copy(PoolBuffer *to, const PoolBuffer *from, int64_t size)
{
    buffer_occupy(to, 0, size);
    for (int64_t i = 0; size > 0; i++, size -= PAGE_BYTES)
        memcpy(to->pages[i], from->pages[i], size < PAGE_BYTES ? size : PAGE_BYTES);
}

void buffer_edit(PoolBuffer *buffer, int64_t offset, int64_t size, int64_t record_bytes,
                 void (*edit)(const void *context, uint8_t *record), const void *context)
{
    for (int64_t end = offset + size; offset + record_bytes <= end; offset += record_bytes)
    {
        uint8_t **page = &buffer->pages[offset / PAGE_BYTES];
        uint8_t *start = page[0] + offset % PAGE_BYTES;
        int64_t in_page = PAGE_BYTES - offset % PAGE_BYTES;
        uint8_t whole[LARGEST_RECORD_BYTES];

        if (in_page >= record_bytes)
        {
            edit(context, start);
            continue;
        }
        memcpy(whole, start, in_page);
        memcpy(whole + in_page, page[1], record_bytes - in_page);
        edit(context, whole);
        memcpy(start, whole, in_page);
        memcpy(page[1], whole + in_page, record_bytes - in_page);
    }
}

uint64_t buffer_checksum(const PoolBuffer *buffer, int64_t size)
{
    XXH3_state_t state;

    XXH3_INITSTATE(&state);
    XXH3_64bits_reset(&state);
    for (int64_t i = 0; size > 0; i++, size -= PAGE_BYTES)
        XXH3_64bits_update(&state, buffer->pages[i], size < PAGE_BYTES ? size : PAGE_BYTES);
    return XXH3_64bits_digest(&state);
}
