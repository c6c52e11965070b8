#include "tests/unit/scheduling_support.h"

#include <math.h>

#include "extension/scheduling/offer.h"
#include "extension/scheduling/packing.h"

#define CLIPS 8
#define MOST_DISKS 3

/* The disk of the paper's Table 2: a byte takes 100 ns, and reads may fill 952 ms of a round. */
static const DiskModel paper_disk = {
    .transfer_rate = 80000000, .seek_us = 24000, .latency_us = 9300};

typedef struct Case
{
    Offer offers[CLIPS];
    int32_t disks;
    int64_t disk_bytes;
} Case;

static Case random_case(int64_t disk_bytes)
{
    Case drawn = {.disks = (int32_t)roll(1, MOST_DISKS), .disk_bytes = disk_bytes};

    for (int i = 0; i < CLIPS; i++)
    {
        int64_t unit_bytes = roll(50000, 3000000);

        drawn.offers[i] = (Offer){.length = roll(1, 300),
                                  .period = roll(80, 200),
                                  .rate = 8 * unit_bytes,
                                  .unit_bytes = unit_bytes,
                                  .size_bytes = roll(1, 500)};
    }
    return drawn;
}

/* The value of putting each clip on its disk, or -1 if that overfills one. */
static double value_of(const Case *drawn, const int32_t *disks)
{
    int64_t time_ns[MOST_DISKS] = {0};
    int64_t bytes[MOST_DISKS] = {0};
    double value = 0;

    for (int i = 0; i < CLIPS; i++)
    {
        const Offer *offer = &drawn->offers[i];
        int64_t rows = (offer->length + offer->period - 1) / offer->period;

        if (disks[i] == NO_BIN)
            continue;
        assert_in_range(disks[i], 0, drawn->disks - 1);
        time_ns[disks[i]] += rows * offer->unit_bytes * 100 + 9300000;
        bytes[disks[i]] += offer->size_bytes;
        if (time_ns[disks[i]] > 952000000 || bytes[disks[i]] > drawn->disk_bytes)
            return -1;
        value += (double)(rows * offer->rate);
    }
    return value;
}

static double brute_force_value(const Case *drawn)
{
    int choices = drawn->disks + 1;
    int assignments = (int)pow(choices, CLIPS);
    double best = 0;

    for (int assignment = 0; assignment < assignments; assignment++)
    {
        int32_t disks[CLIPS];

        for (int i = 0, digits = assignment; i < CLIPS; i++, digits /= choices)
            disks[i] = digits % choices - 1;
        best = fmax(best, value_of(drawn, disks));
    }
    return best;
}

static void expect_share_of_optimum(int64_t disk_bytes, double share)
{
    for (int trial = 0; trial < 200; trial++)
    {
        Case drawn = random_case(disk_bytes);
        int32_t disks[CLIPS];

        pack_offers(&test_workspace, drawn.offers, CLIPS, &paper_disk, ROUND_US, drawn.disks,
                    disk_bytes, disks);
        assert_true(value_of(&drawn, disks) >= share * brute_force_value(&drawn));
    }
}

static void one_dimension_reaches_half_of_the_optimum(void **state)
{
    expect_share_of_optimum(UNLIMITED, 0.5);
}

static void two_dimensions_reach_a_quarter_of_the_optimum(void **state)
{
    expect_share_of_optimum(1000, 0.25);
}

static void a_later_bin_is_kept_if_it_is_worth_more(void **state)
{
    Packing packing = {.item_count = 2,
                       .dimensions = 1,
                       .bin_count = 1,
                       .values = (double[]){2, 10},
                       .sizes = (int64_t[]){1, 10},
                       .capacities = (int64_t[]){10}};
    int32_t bins[2];

    pack_items(&test_workspace, &packing, bins);
    assert_memory_equal(bins, ((int32_t[]){NO_BIN, 0}), sizeof(bins));
}

static void the_densest_items_go_first(void **state)
{
    Packing packing = {.item_count = 4,
                       .dimensions = 1,
                       .bin_count = 1,
                       .values = (double[]){6, 9, 6, 9},
                       .sizes = (int64_t[]){5, 5, 5, 5},
                       .capacities = (int64_t[]){10}};
    int32_t bins[4];

    pack_items(&test_workspace, &packing, bins);
    assert_memory_equal(bins, ((int32_t[]){NO_BIN, 0, NO_BIN, 0}), sizeof(bins));
}

static void every_dimension_limits_a_bin(void **state)
{
    Packing packing = {.item_count = 4,
                       .dimensions = 3,
                       .bin_count = 4,
                       .values = (double[]){9, 8, 7, 99},
                       .sizes = (int64_t[]){1, 1, 6, 1, 1, 6, 6, 6, 4, 1, 11, 1},
                       .capacities = (int64_t[]){10, 10, 10}};
    int32_t bins[4];

    pack_items(&test_workspace, &packing, bins);
    assert_memory_equal(bins, ((int32_t[]){0, 1, 0, NO_BIN}), sizeof(bins));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(one_dimension_reaches_half_of_the_optimum),
        scheduling_test(two_dimensions_reach_a_quarter_of_the_optimum),
        scheduling_test(a_later_bin_is_kept_if_it_is_worth_more),
        scheduling_test(the_densest_items_go_first),
        scheduling_test(every_dimension_limits_a_bin),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
