/* The buffer pool, against plain arrays and counts. */
#include <string.h>
#include <xxhash.h>

#include "storage/disk/pool.h"
#include "tests/unit/scheduling_support.h"

#define PAGES 16
#define HOLDERS 8

static void a_buffer_is_given_whenever_enough_pages_are_free(void **state)
{
    Pool *pool = pool_create(PAGES * PAGE_BYTES + PAGE_BYTES - 1);
    PoolBuffer *buffers[HOLDERS] = {0};
    int64_t used = 0, peak = 0;

    for (int step = 0; step < 5000; step++)
    {
        int holder = (int)roll(0, HOLDERS - 1);
        PoolBuffer *held = buffers[holder];
        int64_t pages = roll(1, 6);

        if (held != NULL)
        {
            for (int64_t i = 0; i < held->page_count; i++)
                assert_int_equal(held->pages[i][0], holder);
            used -= held->page_count;
            pool_return(held);
        }
        held = buffers[holder] = pool_take(pool, pages * PAGE_BYTES - roll(0, PAGE_BYTES - 1));
        assert_int_equal(held != NULL, used + pages <= PAGES);
        for (int64_t i = 0; held != NULL && i < pages; i++, used++)
            held->pages[i][0] = holder;

        peak = used > peak ? used : peak;
        assert_int_equal(pool_used_bytes(pool), used * PAGE_BYTES);
        assert_int_equal(pool_peak_bytes(pool), peak * PAGE_BYTES);
    }
    for (int holder = 0; holder < HOLDERS; holder++)
        if (buffers[holder] != NULL)
            pool_return(buffers[holder]);
    pool_destroy(pool);
}

static void a_promised_buffer_has_only_the_pages_that_are_in_use(void **state)
{
    Pool *pool = pool_create(PAGES * PAGE_BYTES);
    PoolBuffer *first = pool_promise(pool, PAGES / 2 * PAGE_BYTES);
    PoolBuffer *second = pool_promise(pool, PAGES / 2 * PAGE_BYTES);

    assert_null(pool_promise(pool, 1));
    assert_int_equal(pool_used_bytes(pool), 0);
    buffer_occupy(first, PAGE_BYTES - 1, 2);
    buffer_occupy(first, PAGE_BYTES + 1, 3 * PAGE_BYTES - 1);
    assert_int_equal(pool_used_bytes(pool), 4 * PAGE_BYTES);

    buffer_give_up(first, 4 * PAGE_BYTES - 1);
    buffer_occupy(second, 0, 3 * PAGE_BYTES);
    assert_int_equal(pool_peak_bytes(pool), 4 * PAGE_BYTES);
    assert_null(pool_promise(pool, 3 * PAGE_BYTES + 1));
    pool_return(pool_take(pool, 3 * PAGE_BYTES));

    pool_return(first);
    pool_return(second);
    assert_int_equal(pool_used_bytes(pool), 0);
    pool_destroy(pool);
}

/* Four pairs of neighbouring pages, in falling order of address, filled with the same as `flat`. */
static PoolBuffer *scattered_buffer(Pool *pool, uint8_t *flat)
{
    PoolBuffer *pairs[4];
    PoolBuffer *buffer;

    for (int i = 0; i < 4; i++)
        pairs[i] = pool_take(pool, 2 * PAGE_BYTES);
    for (int i = 0; i < 4; i++)
        pool_return(pairs[i]);
    buffer = pool_take(pool, 8 * PAGE_BYTES);
    for (int64_t i = 0; i < 8 * PAGE_BYTES; i++)
        flat[i] = buffer->pages[i / PAGE_BYTES][i % PAGE_BYTES] = (uint8_t)roll(0, 255);
    return buffer;
}

static void a_scattered_buffer_reads_as_a_flat_one(void **state)
{
    static uint8_t flat[8 * PAGE_BYTES];
    Pool *pool = pool_create(sizeof(flat));
    PoolBuffer *buffer = scattered_buffer(pool, flat);
    struct iovec parts[8];

    assert_int_equal(buffer_parts(buffer, 0, sizeof(flat), parts, 8), 4);
    assert_int_equal(buffer_parts(buffer, 1, sizeof(flat) - 1, parts, 1), 1);
    assert_int_equal(parts[0].iov_len, 2 * PAGE_BYTES - 1);

    for (int trial = 0; trial < 200; trial++)
    {
        int64_t end = roll(0, sizeof(flat));
        int64_t at = roll(0, end);
        int count = buffer_parts(buffer, at, end - at, parts, 8);

        for (int i = 0; i < count; at += (int64_t)parts[i++].iov_len)
            assert_int_equal(memcmp(parts[i].iov_base, flat + at, parts[i].iov_len), 0);
        assert_int_equal(at, end);
        assert_int_equal(buffer_checksum(buffer, end), XXH3_64bits(flat, end));
    }
    pool_return(buffer);
    pool_destroy(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(a_buffer_is_given_whenever_enough_pages_are_free),
        scheduling_test(a_promised_buffer_has_only_the_pages_that_are_in_use),
        scheduling_test(a_scattered_buffer_reads_as_a_flat_one),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
