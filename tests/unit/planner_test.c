#include "tests/unit/scheduling_support.h"

#include "extension/scheduling/planner.h"

#define MS 1000000 /* in nanoseconds */

static const int64_t unlimited_disks[] = {UNLIMITED, UNLIMITED, UNLIMITED, UNLIMITED};
static const int32_t numbers[] = {0, 1, 2, 3};

/* A clip whose unit takes some milliseconds to transfer. */
static Offer clip(int64_t length, int64_t period, int64_t transfer_ms)
{
    int64_t unit_bytes = transfer_ms * 1000;

    return (Offer){.length = length,
                   .period = period,
                   .rate = 8 * unit_bytes,
                   .unit_bytes = unit_bytes,
                   .size_bytes = length * unit_bytes,
                   .buffer_bytes = 2 * unit_bytes,
                   .send_rate = 8 * unit_bytes};
}

/* Disks with no seek time and a latency of 100 ms, on which a byte takes a microsecond. */
static LineUp line_up_of(const Offer *offers, int32_t count, Layout layout, int32_t disks)
{
    return (LineUp){.offers = offers,
                    .offer_count = count,
                    .layout = layout,
                    .disk_count = disks,
                    .model = {.transfer_rate = 8000000, .latency_us = 100000},
                    .round_us = ROUND_US,
                    .free_bytes = unlimited_disks,
                    .memory_bytes = UNLIMITED,
                    .network_rate = UNLIMITED};
}

static int plan(const LineUp *line_up, PlanMethod method, Assignment *assignments)
{
    int scheduled = 0;

    plan_line_up(&test_workspace, line_up, method, assignments);
    for (int32_t i = 0; i < line_up->offer_count; i++)
        scheduled += assignments[i].scheduled;
    return scheduled;
}

static void expect_second_short_of(const LineUp *line_up, ShortageKind kind, int64_t missing)
{
    Assignment assignments[2];

    assert_int_equal(plan(line_up, PLAN_BEST, assignments), 1);
    assert_int_equal(assignments[1].shortage.kind, kind);
    assert_int_equal(assignments[1].shortage.missing, missing);
}

static void a_shortage_names_the_resource_and_the_amount(void **state)
{
    Offer offers[] = {clip(4, 4, 500), clip(4, 4, 400)};
    LineUp line_up = line_up_of(offers, 2, LAYOUT_CLUSTERED, 1);

    expect_second_short_of(&line_up, SHORT_OF_DISK_TIME, 100 * MS);

    line_up.disk_count = 2;
    line_up.free_bytes = (int64_t[]){2000000, 1500000};
    expect_second_short_of(&line_up, SHORT_OF_STORAGE, 100000);

    line_up.free_bytes = unlimited_disks;
    line_up.memory_bytes = 1799999;
    expect_second_short_of(&line_up, SHORT_OF_MEMORY, 1);

    line_up.memory_bytes = UNLIMITED;
    line_up.network_rate = 7000000;
    expect_second_short_of(&line_up, SHORT_OF_NETWORK, 200000);
}

static void priority_comes_before_value(void **state)
{
    Offer offers[] = {clip(4, 4, 100), clip(4, 4, 900)};
    LineUp line_up = line_up_of(offers, 2, LAYOUT_CLUSTERED, 1);

    offers[0].priority = 1;
    expect_second_short_of(&line_up, SHORT_OF_DISK_TIME, 200 * MS);

    Assignment assignments[2];

    plan(&line_up, PLAN_PAPER, assignments);
    assert_true(assignments[0].scheduled);
}

static void plans_are_compared_at_the_highest_priority_first(void **state)
{
    Offer offers[] = {clip(4, 4, 900), clip(4, 4, 100), clip(4, 4, 200)};
    LineUp line_up = line_up_of(offers, 3, LAYOUT_CLUSTERED, 2);
    Assignment larger[] = {{.scheduled = true}, {.scheduled = true}, {.scheduled = false}};
    Assignment more_urgent[] = {{.scheduled = false}, {.scheduled = false}, {.scheduled = true}};

    offers[1].priority = offers[2].priority = 1;
    assert_false(keep_better_plan(&test_workspace, &line_up, more_urgent, larger));
    assert_true(keep_better_plan(&test_workspace, &line_up, larger, more_urgent));
}

static void offers_work_around_a_fixed_demand(void **state)
{
    Offer offer = clip(3, 10, 900);
    Demand fixed = {1, 9, 10, FOREVER, 7, 1, 7, numbers, 1, false};
    LineUp line_up = line_up_of(&offer, 1, LAYOUT_CLUSTERED, 1);
    Assignment assignment;

    line_up.fixed = &fixed;
    line_up.fixed_count = 1;
    assert_int_equal(plan(&line_up, PLAN_PAPER, &assignment), 1);
    assert_int_equal(assignment.first_round, 6);
}

static void offers_work_around_a_pinned_one(void **state)
{
    Offer offers[] = {clip(6, 10, 900), clip(4, 10, 800)};
    LineUp line_up = line_up_of(offers, 2, LAYOUT_CLUSTERED, 2);
    Assignment assignments[2];

    for (int i = 0; i < 2; i++)
    {
        offers[i].disks = &numbers[1];
        offers[i].disk_count = 1;
    }
    offers[1].phase_pinned = true;
    offers[1].phase = 1003;
    assert_int_equal(plan(&line_up, PLAN_BEST, assignments), 2);
    assert_int_equal(assignments[0].first_round, 7);
    assert_int_equal(assignments[0].disk, 1);
}

static void a_period_changes_only_if_that_schedules_more(void **state)
{
    Offer offers[] = {clip(5, 10, 900), clip(5, 11, 800)};
    LineUp line_up = line_up_of(offers, 2, LAYOUT_CLUSTERED, 1);
    Assignment assignments[2];

    assert_int_equal(plan(&line_up, PLAN_BEST, assignments), 1);

    offers[1].min_period = 9;
    offers[1].max_period = 13;
    assert_int_equal(plan(&line_up, PLAN_BEST, assignments), 2);
    assert_int_equal(assignments[1].period, 10);

    line_up.disk_count = 2;
    assert_int_equal(plan(&line_up, PLAN_BEST, assignments), 2);
    assert_int_equal(assignments[1].period, 11);
}

static void a_longer_period_can_save_a_row(void **state)
{
    Offer offer = clip(61, 60, 800);
    LineUp line_up = line_up_of(&offer, 1, LAYOUT_CLUSTERED, 1);
    Assignment assignment;

    offer.max_period = 61;
    assert_int_equal(plan(&line_up, PLAN_BEST, &assignment), 1);
    assert_int_equal(assignment.period, 61);
}

static void a_matrix_pays_latency_once_for_all_its_showings(void **state)
{
    Offer offer = clip(12, 4, 300);
    LineUp line_up = line_up_of(&offer, 1, LAYOUT_CLUSTERED, 1);
    Assignment assignment;

    for (PlanMethod method = PLAN_PAPER; method <= PLAN_BEST; method++)
    {
        offer.conventional = false;
        assert_int_equal(plan(&line_up, method, &assignment), 1);
        offer.conventional = true;
        assert_int_equal(plan(&line_up, method, &assignment), 0);
    }
    assert_int_equal(assignment.shortage.missing, 200 * MS);
}

static void short_clips_take_turns_unless_idle_rounds_are_reserved(void **state)
{
    Offer offers[] = {clip(2, 6, 900), clip(2, 6, 900), clip(2, 6, 900), clip(2, 6, 900)};
    Assignment assignments[4];

    for (Layout layout = LAYOUT_CLUSTERED; layout <= LAYOUT_FINE; layout++)
        for (PlanMethod method = PLAN_PAPER; method <= PLAN_BEST; method++)
        {
            LineUp line_up = line_up_of(offers, 4, layout, layout == LAYOUT_FINE ? 2 : 1);

            assert_int_equal(plan(&line_up, method, assignments), 3);
            line_up.reserve_idle_rounds = true;
            assert_int_equal(plan(&line_up, method, assignments), 1);
        }
}

static void best_schedules_periods_that_have_no_tree(void **state)
{
    Offer offers[] = {clip(1, 6, 900), clip(1, 10, 900), clip(1, 15, 900)};
    LineUp line_up = line_up_of(offers, 3, LAYOUT_COARSE, 1);
    Assignment assignments[3];

    assert_int_equal(plan(&line_up, PLAN_PAPER, assignments), 2);
    assert_int_equal(plan(&line_up, PLAN_BEST, assignments), 3);
}

/* Each clip fills a disk for a third of the time, and takes 1.8 MB. */
static void the_fewest_disks_meet_the_tightest_limit(void **state)
{
    Offer offers[30];
    LineUp line_up = line_up_of(offers, 30, LAYOUT_CLUSTERED, 0);

    for (int i = 0; i < 30; i++)
        offers[i] = clip(2, 6, 900);
    assert_int_equal(fewest_disks(&test_workspace, &line_up, PLAN_BEST, UNLIMITED), 10);
    assert_int_equal(fewest_disks(&test_workspace, &line_up, PLAN_BEST, 5000000), 15);
    assert_int_equal(fewest_disks(&test_workspace, &line_up, PLAN_BEST, 1000000), 0);
}

/* No two of these fit on a disk, though on average 51 disks would do. */
static void the_fewest_disks_may_lie_far_above_the_mean_load(void **state)
{
    Offer offers[100];
    LineUp line_up = line_up_of(offers, 100, LAYOUT_CLUSTERED, 0);

    for (int i = 0; i < 100; i++)
        offers[i] = clip(1, 1, 410);
    assert_int_equal(fewest_disks(&test_workspace, &line_up, PLAN_PAPER, UNLIMITED), 100);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(a_shortage_names_the_resource_and_the_amount),
        scheduling_test(priority_comes_before_value),
        scheduling_test(plans_are_compared_at_the_highest_priority_first),
        scheduling_test(offers_work_around_a_fixed_demand),
        scheduling_test(offers_work_around_a_pinned_one),
        scheduling_test(a_period_changes_only_if_that_schedules_more),
        scheduling_test(a_longer_period_can_save_a_row),
        scheduling_test(a_matrix_pays_latency_once_for_all_its_showings),
        scheduling_test(short_clips_take_turns_unless_idle_rounds_are_reserved),
        scheduling_test(best_schedules_periods_that_have_no_tree),
        scheduling_test(the_fewest_disks_meet_the_tightest_limit),
        scheduling_test(the_fewest_disks_may_lie_far_above_the_mean_load),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
