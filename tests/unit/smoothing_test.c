/* Cutting a rendition into units, judged by trying every size of largest unit in turn. */
#include "tests/unit/drawn_rendition.h"

#define TRIALS 3000

static Rendition drawn;
static int64_t read_ahead;

static void draw(void)
{
    read_ahead = roll(0, 3) ? roll(0, (int64_t)200 * TS_PACKET_BYTES) : 0;
    draw_rendition(&drawn, 20, (int32_t)roll(1, 2), read_ahead);
}

static int64_t played_by_end_of(int32_t unit)
{
    return bytes_before(&drawn, (unit + 1) * ROUND_US * drawn.map.geometry.stride);
}

/* Reads as early as the buffer allows, where the code under test reads as late as it can. */
static bool keeps_up(int64_t largest)
{
    int64_t read = 0;

    for (int32_t unit = 0; unit < drawn.map.geometry.unit_count; unit++)
    {
        int64_t most = played_by_end_of(unit) + read_ahead / TS_PACKET_BYTES * TS_PACKET_BYTES;

        read = read + largest < most ? read + largest : most;
        if (read < played_by_end_of(unit))
            return false;
    }
    return true;
}

static int64_t largest_unit(void)
{
    int64_t largest = 0;

    for (int32_t unit = 0; unit < drawn.map.geometry.unit_count; unit++)
        if (largest < drawn.units[unit].size)
            largest = drawn.units[unit].size;
    return largest;
}

static void units_are_never_late_nor_too_early(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        int64_t read = 0;

        draw();
        for (int32_t unit = 0; unit < drawn.map.geometry.unit_count; unit++)
        {
            assert_int_equal(drawn.units[unit].offset, read);
            assert_true(drawn.units[unit].size > 0);
            assert_int_equal(drawn.units[unit].size % TS_PACKET_BYTES, 0);
            read += drawn.units[unit].size;
            assert_in_range(read, played_by_end_of(unit), played_by_end_of(unit) + read_ahead);
        }
        assert_int_equal(read, drawn.offsets[drawn.frame_count]);
    }
}

static void the_largest_is_within_a_hundredth_of_the_least(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        int64_t least = TS_PACKET_BYTES;

        draw();
        while (!keeps_up(least))
            least += TS_PACKET_BYTES;
        assert_in_range(largest_unit(), least, least + least / 100);
    }
}

static void a_unit_reads_ahead_only_if_the_next_is_full(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        draw();
        for (int32_t unit = 1; unit < drawn.map.geometry.unit_count; unit++)
            if (drawn.units[unit].offset > played_by_end_of(unit - 1))
                assert_int_equal(drawn.units[unit].size, largest_unit());
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(units_are_never_late_nor_too_early),
        scheduling_test(the_largest_is_within_a_hundredth_of_the_least),
        scheduling_test(a_unit_reads_ahead_only_if_the_next_is_full),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
