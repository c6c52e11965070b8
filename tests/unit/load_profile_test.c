#include "tests/unit/scheduling_support.h"

#include <math.h>
#include <string.h>

#include "extension/scheduling/load_profile.h"

#define RESOURCES 4
#define HYPERPERIOD 360 /* a multiple of every period drawn */

static const int32_t rotation[] = {0, 1, 2, 3, 0, 1, 2, 3};
static const int64_t capacities[RESOURCES] = {64, 128, 64, 256};

typedef int64_t Replay[RESOURCES][HYPERPERIOD];

static Demand random_demand(void)
{
    static const int64_t periods[] = {1, 2, 4, 5, 6, 8, 9, 10, 12, 15, 18, 20, 24, 45};

    Demand demand = {.runs = FOREVER};

    demand.amount = roll(1, 9);
    demand.first_round = roll(-50, 50);
    demand.period = roll_from(periods);
    demand.steps = roll(1, 2) == 1 ? roll(1, 4) : roll(1, 30);
    demand.stride = roll(1, 3);
    demand.columns = roll(1, 12);
    demand.resources = &rotation[roll(0, RESOURCES - 1)];
    demand.resource_count = (int32_t)roll(1, RESOURCES);
    demand.together = roll(0, 4) == 0;
    return demand;
}

/* The definition in demand.h, run by run. Resources below `turning` move on by `turn`. */
static void replay(Replay loads, const Demand *demand, int64_t delay, int turn, int turning)
{
    for (int64_t run = 0; run < HYPERPERIOD / demand->period; run++)
        for (int64_t step = 0; step < demand->steps; step++)
            for (int i = 0; i < demand->resource_count; i++)
            {
                int64_t round = HYPERPERIOD + demand->first_round + delay + run * demand->period +
                                step * demand->stride;
                int resource = demand->resources[i];

                if (demand->together || i == step % demand->columns % demand->resource_count)
                    loads[turning > 0 && resource < turning ? (resource + turn) % turning
                                                            : resource][round % HYPERPERIOD] +=
                        demand->amount;
            }
}

static int64_t replayed_peak(Replay loads, int resource)
{
    int64_t peak = 0;

    for (int round = 0; round < HYPERPERIOD; round++)
        if (loads[resource][round] > peak)
            peak = loads[resource][round];
    return peak;
}

static LoadProfile *random_profile(Replay loads, int64_t longest_cycle)
{
    LoadProfile *profile =
        load_profile_create(&test_workspace, capacities, RESOURCES, longest_cycle);

    memset(loads, 0, sizeof(Replay));
    for (int64_t count = roll(1, 8); count > 0; count--)
    {
        Demand demand = random_demand();

        load_profile_add(profile, &demand);
        replay(loads, &demand, 0, 0, 0);
    }
    return profile;
}

static void peaks_equal_those_of_a_replay(void **state)
{
    for (int trial = 0; trial < 500; trial++)
    {
        Replay loads;
        LoadProfile *profile = random_profile(loads, ANY_CYCLE);

        assert_true(load_profile_is_exact(profile));
        for (int resource = 0; resource < RESOURCES; resource++)
            assert_int_equal(load_profile_peak(profile, resource), replayed_peak(loads, resource));
        load_profile_destroy(profile);
    }
}

static void short_cycles_never_understate_a_peak(void **state)
{
    int overstated = 0;

    for (int trial = 0; trial < 500; trial++)
    {
        Replay loads;
        LoadProfile *profile = random_profile(loads, roll(1, 24));

        for (int resource = 0; resource < RESOURCES; resource++)
        {
            int64_t surplus = load_profile_peak(profile, resource) - replayed_peak(loads, resource);

            assert_true(load_profile_is_exact(profile) ? surplus == 0 : surplus >= 0);
            overstated += surplus > 0;
        }
        load_profile_destroy(profile);
    }
    assert_true(overstated > 0);
}

/* The fullest cell that a start touches, as a share of its capacity. */
static double replayed_fill(Replay loads, const StartSearch *search, Start *start)
{
    Replay added = {{0}};
    double worst = 0;

    for (int i = 0; i < search->demand_count; i++)
        replay(added, &search->demands[i], start->delay, start->turn, search->disk_count);
    for (int resource = 0; resource < RESOURCES; resource++)
        for (int round = 0; round < HYPERPERIOD; round++)
            if (added[resource][round] > 0)
                worst = fmax(worst, (double)(loads[resource][round] + added[resource][round]) /
                                        (double)capacities[resource]);
    return worst;
}

static double least_fill(Replay loads, const StartSearch *search)
{
    double least = INFINITY;

    for (Start start = {0}; start.turn < search->disk_count; start.turn++)
        for (start.delay = 0; start.delay < search->delays; start.delay++)
            if (search->turn_allowed[start.turn])
                least = fmin(least, replayed_fill(loads, search, &start));
    return least;
}

static void the_best_start_is_as_good_as_brute_force_finds(void **state)
{
    int refused = 0;

    for (int trial = 0; trial < 300; trial++)
    {
        Replay loads;
        LoadProfile *profile = random_profile(loads, ANY_CYCLE);
        Demand group[] = {random_demand(), random_demand()};
        StartSearch search = {.demands = group,
                              .demand_count = 2,
                              .delays = roll(0, 3) == 0 ? 1 : group[0].period,
                              .disks = rotation,
                              .disk_count = 3,
                              .turn_allowed = (bool[]){roll(0, 1) == 1, true, true}};

        group[1].period = group[0].period;
        for (int repeat = 0; repeat < 2; repeat++)
        {
            Start found = load_profile_best_start(profile, &search);
            double excess = least_fill(loads, &search) - 1;

            assert_true(search.turn_allowed[found.turn]);
            assert_in_range(found.delay, 0, search.delays - 1);
            assert_true(replayed_fill(loads, &search, &found) - 1 == excess);
            assert_int_equal(found.missing, fmax(0, excess) * (double)capacities[found.resource]);
            refused += found.missing > 0;

            /* The second search must see what was added after the first. */
            load_profile_add(profile, &group[0]);
            replay(loads, &group[0], 0, 0, 0);
        }
        load_profile_destroy(profile);
    }
    assert_in_range(refused, 50, 550);
}

static Demand burst(int64_t period, int64_t steps)
{
    return (Demand){.amount = 1,
                    .period = period,
                    .runs = FOREVER,
                    .steps = steps,
                    .stride = 1,
                    .columns = steps,
                    .resources = rotation,
                    .resource_count = 1};
}

static void of_equal_starts_the_snuggest_wins(void **state)
{
    LoadProfile *profile = load_profile_create(&test_workspace, capacities, 1, ANY_CYCLE);
    Demand demand = burst(20, 3);
    StartSearch search = {.demands = &demand, .demand_count = 1, .delays = 20};

    /* Rounds 8 to 10 and 14 to 16 are taken, which leaves a gap of just three. */
    for (demand.first_round = 8; demand.first_round <= 14; demand.first_round += 6)
        load_profile_add(profile, &demand);
    demand.first_round = 0;
    assert_int_equal(load_profile_best_start(profile, &search).delay, 11);
    load_profile_destroy(profile);
}

static void snugness_makes_up_for_a_little_load(void **state)
{
    LoadProfile *profile = load_profile_create(&test_workspace, capacities, 1, ANY_CYCLE);
    static const int64_t loads[] = {30, 2, 30, 0, 0, 0};
    Demand demand = burst(COUNT_OF(loads), 1);
    StartSearch search = {.demands = &demand, .demand_count = 1, .delays = demand.period};

    for (demand.first_round = 0; demand.first_round < demand.period; demand.first_round++)
    {
        demand.amount = loads[demand.first_round];
        load_profile_add(profile, &demand);
    }
    demand.amount = 10;

    /* Round 1 has two walls to round 3's one, and two more load. */
    search.snugness = 0.15;
    assert_int_equal(load_profile_best_start(profile, &search).delay, 3);
    search.snugness = 0.25;
    assert_int_equal(load_profile_best_start(profile, &search).delay, 1);
    load_profile_destroy(profile);
}

static void yearly_demands_share_a_resource(void **state)
{
    LoadProfile *profile = load_profile_create(&test_workspace, capacities, 1, ANY_CYCLE);
    Demand hour = burst(INT64_C(365) * 86400, 3600);
    StartSearch search = {.demands = &hour, .demand_count = 1, .delays = hour.period};

    load_profile_add(profile, &hour);
    assert_int_equal(load_profile_best_start(profile, &search).delay, 3600);
    load_profile_destroy(profile);
}

static void more_periods_than_tables_all_count(void **state)
{
    LoadProfile *profile = load_profile_create(&test_workspace, capacities, 1, 2000);

    /* All of these meet in round 0. */
    for (int64_t period = 1000; period < 1500; period++)
    {
        Demand small = burst(period, 1);
        Demand enormous = burst(INT64_MAX - period, INT64_MAX / 2);

        load_profile_add(profile, &small);
        load_profile_add(profile, &enormous);
    }
    assert_int_equal(load_profile_peak(profile, 0), 1000);
    load_profile_destroy(profile);
}

static void enormous_amounts_do_not_wrap_around(void **state)
{
    LoadProfile *profile =
        load_profile_create(&test_workspace, (int64_t[]){INT64_MAX}, 1, ANY_CYCLE);
    Demand demand = burst(3, INT64_MAX);
    StartSearch search = {.demands = &demand, .demand_count = 1, .delays = 3};

    demand.amount = INT64_MAX;
    load_profile_add(profile, &demand);
    load_profile_add(profile, &demand);
    assert_int_equal(load_profile_peak(profile, 0), LOAD_CEILING);
    assert_true(load_profile_best_start(profile, &search).missing > 0);
    load_profile_destroy(profile);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(peaks_equal_those_of_a_replay),
        scheduling_test(short_cycles_never_understate_a_peak),
        scheduling_test(the_best_start_is_as_good_as_brute_force_finds),
        scheduling_test(of_equal_starts_the_snuggest_wins),
        scheduling_test(snugness_makes_up_for_a_little_load),
        scheduling_test(yearly_demands_share_a_resource),
        scheduling_test(more_periods_than_tables_all_count),
        scheduling_test(enormous_amounts_do_not_wrap_around),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
