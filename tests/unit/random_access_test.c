#include "tests/unit/scheduling_support.h"

#include "extension/scheduling/random_access.h"

#define HYPERPERIOD 72 /* a multiple of every period drawn */
#define MOST_STREAMS 1100

static const DiskModel example_disk = {
    .transfer_rate = 40000000, .seek_us = 14000, .latency_us = 9300};

/* Admits streams of one rate until one is refused. */
static int32_t streams_carried(int64_t block_bytes, int64_t rate)
{
    PeriodicRead live[MOST_STREAMS];
    int64_t trees = random_access_trees(&example_disk, ROUND_US, block_bytes);
    int64_t period = block_bytes * 8 / rate;
    int32_t count = 0;

    for (; count < MOST_STREAMS; count++)
    {
        int64_t slot = random_access_slot(&test_workspace, live, count, trees, period, 1000);

        if (slot == NO_SLOT)
            break;
        live[count] = (PeriodicRead){period, slot};
    }
    return count;
}

/* The paper's 21, 99 and 1,092 leave out the two seeks of Eq. 1. */
static void example_5_carries_1040_slow_streams_for_97(void **state)
{
    assert_int_equal(streams_carried(1500000 / 8, 1500000), 20);
    assert_int_equal(streams_carried(28800 / 8, 28800), 97);
    assert_int_equal(streams_carried(1500000 / 8, 28800), 1040);
}

static void a_stream_takes_the_slot_that_another_left(void **state)
{
    const PeriodicRead live[] = {{4, 0}, {4, 1}, {4, 3}};

    assert_int_equal(random_access_slot(&test_workspace, live, 3, 1, 4, 103), 106);
    assert_int_equal(random_access_slot(&test_workspace, live, 3, 1, 6, 103), NO_SLOT);
    assert_int_equal(random_access_slot(&test_workspace, live, 3, 2, 6, 103), 103);
}

static void an_overbooked_disk_takes_no_stream(void **state)
{
    const PeriodicRead live[] = {{4, 0}, {4, 0}};

    assert_int_equal(random_access_slot(&test_workspace, live, 2, 1, 4, 0), NO_SLOT);
    assert_int_equal(random_access_slot(&test_workspace, live, 0, 0, 4, 0), NO_SLOT);
}

static void no_round_has_more_reads_than_trees_as_streams_come_and_go(void **state)
{
    static const int64_t periods[] = {2, 3, 4, 6, 8, 9, 12, 18, 24};
    const int64_t trees = 3;
    PeriodicRead live[MOST_STREAMS];
    int32_t count = 0;
    int admitted = 0;

    for (int64_t now = 0; now < 5000; now++)
    {
        int64_t period = roll_from(periods);
        int64_t slot = random_access_slot(&test_workspace, live, count, trees, period, now);

        if (slot == NO_SLOT)
        {
            /* Empty trees always have a slot. */
            assert_true(count > 0);
            count = count > 0 ? count - 1 : 0;
            for (int64_t i = roll(0, count); i < count; i++)
                live[i] = live[i + 1];
            continue;
        }
        assert_in_range(slot, now, now + period - 1);
        live[count++] = (PeriodicRead){period, slot};
        admitted++;
        for (int round = 0; round < HYPERPERIOD; round++)
        {
            int reads = 0;

            for (int32_t i = 0; i < count; i++)
                reads += round % live[i].period == live[i].slot % live[i].period;
            assert_in_range(reads, 0, trees);
        }
    }
    assert_true(admitted > 2000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(example_5_carries_1040_slow_streams_for_97),
        scheduling_test(a_stream_takes_the_slot_that_another_left),
        scheduling_test(an_overbooked_disk_takes_no_stream),
        scheduling_test(no_round_has_more_reads_than_trees_as_streams_come_and_go),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
