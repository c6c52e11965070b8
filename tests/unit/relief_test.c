#include "tests/unit/scheduling_support.h"

#include <math.h>

#include "extension/scheduling/relief.h"

#define MOST_DISKS 6
#define ROUNDS 60 /* a multiple of every period */
#define LIMIT 20.0
#define SOFTNESS 4.0

static const int32_t periods[] = {4, 6, 10, 15};

/* Lays a random run on a sheet, and round by round on `loads`. */
static void add_run(Relief *relief, Sheet *sheet, double loads[ROUNDS][MOST_DISKS])
{
    int32_t phase = (int32_t)roll(0, sheet->period - 1);
    int32_t disk = (int32_t)roll(0, relief->disk_count - 1);
    int32_t steps = (int32_t)roll(1, sheet->period);
    double amount = (double)roll(1, 9);

    sheet_raise(sheet, relief_place(relief, sheet, phase, disk), steps, amount, 1);
    relief_publish(relief, sheet, SOFTNESS);
    for (int32_t start = phase; start < ROUNDS; start += sheet->period)
        for (int32_t step = 0; step < steps; step++)
            loads[(start + step) % ROUNDS][(disk + step * relief->hop) % relief->disk_count] +=
                amount;
}

static void expect_weights(Relief *relief, Sheet *sheet, double loads[ROUNDS][MOST_DISKS])
{
    relief_focus(relief, sheet, LIMIT, SOFTNESS, SOFTNESS);
    for (int32_t place = 0; place < sheet->cell_count; place++)
    {
        int32_t disk = relief_disk(relief, sheet, place);
        double sum = 0;

        for (int32_t round = place % sheet->period; round < ROUNDS; round += sheet->period)
            sum += exp((loads[round][disk] - LIMIT) / SOFTNESS);
        assert_true(fabs(sum * sheet->period / ROUNDS / sheet->weights[place] - 1) < 1e-9);
    }
}

static void a_weight_is_the_mean_of_the_rounds_that_meet_it(void **state)
{
    for (int trial = 0; trial < 100; trial++)
    {
        int32_t disks = (int32_t)roll(1, MOST_DISKS);
        Relief relief = relief_create(&test_workspace, periods, COUNT_OF(periods), disks,
                                      (int32_t)roll(0, disks - 1), ROUNDS * MOST_DISKS);
        double loads[ROUNDS][MOST_DISKS] = {{0}};

        for (int run = 0; run < 20; run++)
            add_run(&relief, &relief.sheets[run % relief.sheet_count], loads);
        for (int32_t i = 0; i < relief.sheet_count; i++)
            expect_weights(&relief, &relief.sheets[i], loads);
        relief_destroy(&relief);
    }
}

static void the_lightest_stretch_may_wrap_around_its_lane(void **state)
{
    double weights[] = {0, 0, 0, 0, 1, 1e200, 5, 2};
    Sheet sheet = {.period = 4, .lane_length = 4, .cell_count = 8, .weights = weights};

    assert_int_equal(sheet_lightest(&sheet, 6, 2, 2, (Spot){-1, 10}).place, 7);
    assert_int_equal(sheet_lightest(&sheet, 6, 2, 2, (Spot){-1, 3}).place, -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(a_weight_is_the_mean_of_the_rounds_that_meet_it),
        scheduling_test(the_lightest_stretch_may_wrap_around_its_lane),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
