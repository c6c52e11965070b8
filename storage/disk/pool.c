#define _GNU_SOURCE 1
#define XXH_STATIC_LINKING_ONLY

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <xxhash.h>

#include "storage/disk/pool.h"

struct Pool
{
    uint8_t *memory;
    int64_t page_count;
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

    /* A page's first use is inside a sweep, where faults of 4 kB would take longer than the read.
     */
    (void)madvise(pool->memory, page_count * PAGE_BYTES, MADV_HUGEPAGE);
    return pool;
}

void pool_destroy(Pool *pool)
{
    munmap(pool->memory, pool->page_count * PAGE_BYTES);
    free(pool);
}

PoolBuffer *pool_take(Pool *pool, int64_t bytes)
{
    int64_t page_count = pages_for(bytes);
    PoolBuffer *buffer;

    if (page_count > pool->page_count - pool->touched_count + pool->returned_count)
        return NULL;
    buffer = malloc(sizeof(PoolBuffer) + page_count * sizeof(uint8_t *));
    if (buffer == NULL)
        return NULL;

    buffer->page_count = page_count;
    for (int64_t i = 0; i < page_count; i++)
        buffer->pages[i] = pool->returned_count > 0
                               ? pool->returned[--pool->returned_count]
                               : pool->memory + pool->touched_count++ * PAGE_BYTES;
    return buffer;
}

void pool_return(Pool *pool, PoolBuffer *buffer)
{
    /* Backwards, so that neighbouring pages come out as neighbours again. */
    for (int64_t i = buffer->page_count - 1; i >= 0; i--)
        pool->returned[pool->returned_count++] = buffer->pages[i];
    free(buffer);
}

int64_t pool_used_bytes(const Pool *pool)
{
    return (pool->touched_count - pool->returned_count) * PAGE_BYTES;
}

int64_t pool_peak_bytes(const Pool *pool)
{
    return pool->touched_count * PAGE_BYTES;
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

void buffer_fill(PoolBuffer *buffer, const void *bytes, int64_t size)
{
    for (int64_t done = 0; done < size; done += PAGE_BYTES)
        memcpy(buffer->pages[done / PAGE_BYTES], (const uint8_t *)bytes + done,
               size - done < PAGE_BYTES ? size - done : PAGE_BYTES);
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
