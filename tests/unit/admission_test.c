#include "tests/unit/scheduling_support.h"

#include <math.h>
#include <string.h>

#include "extension/scheduling/admission.h"
#include "storage/arithmetic.h"

#define MOST_ARRIVALS 12 /* for brute force */
#define WINDOW 512
#define LONG_RUN 4000

typedef struct Instance
{
    Arrival arrivals[MOST_ARRIVALS];
    int64_t capacity;
    int32_t doublings; /* the lengths span this many, so the theorems' ⌈log Δ⌉ is known */
    bool equal_rates;
    int64_t highest_rate; /* that may be drawn */
} Instance;

static Arrival arrival_of(int64_t arrives, int64_t length, int64_t rate)
{
    return (Arrival){arrives, length, length, rate};
}

static int64_t load_at(const Arrival *arrivals, const bool *admitted, int32_t count, int64_t time)
{
    int64_t load = 0;

    for (int32_t i = 0; i < count; i++)
        if (admitted[i] && arrivals[i].arrives_us + arrivals[i].held_us > time)
            load += arrivals[i].rate;
    return load;
}

/* The most that any choice among the arrivals from `next` on is worth. */
static int64_t best_worth(const Instance *instance, bool *chosen, int32_t next)
{
    const Arrival *arrival = &instance->arrivals[next];
    int64_t best;

    if (next == MOST_ARRIVALS)
        return 0;
    chosen[next] = false;
    best = best_worth(instance, chosen, next + 1);
    if (load_at(instance->arrivals, chosen, next, arrival->arrives_us) + arrival->rate >
        instance->capacity)
        return best;
    chosen[next] = true;
    return max64(best, arrival->length_us * arrival->rate + best_worth(instance, chosen, next + 1));
}

static int64_t worth_under(Policy policy, const Arrival *arrivals, int32_t count, int64_t capacity)
{
    static bool admitted[LONG_RUN];
    int64_t worth = 0;

    admission_simulate(&test_workspace, policy, arrivals, count, capacity, WINDOW, admitted);
    for (int32_t i = 0; i < count; i++)
        worth += admitted[i] * arrivals[i].length_us * arrivals[i].rate;
    return worth;
}

static double ratio_of(Policy policy, const Instance *instance)
{
    bool chosen[MOST_ARRIVALS];

    return (double)best_worth(instance, chosen, 0) /
           (double)worth_under(policy, instance->arrivals, MOST_ARRIVALS, instance->capacity);
}

static double bound_of(Policy policy, const Instance *instance)
{
    double capacity = (double)instance->capacity;
    double lengths[] = {INFINITY, 0};
    double rates[] = {INFINITY, 0};
    double partitions;
    double unbroken;

    for (int32_t i = 0; i < MOST_ARRIVALS; i++)
    {
        lengths[0] = fmin(lengths[0], (double)instance->arrivals[i].length_us);
        lengths[1] = fmax(lengths[1], (double)instance->arrivals[i].length_us);
        rates[0] = fmin(rates[0], (double)instance->arrivals[i].rate);
        rates[1] = fmax(rates[1], (double)instance->arrivals[i].rate);
    }
    if (policy == POLICY_WC)
        return (1 + lengths[1] / lengths[0]) *
               (instance->equal_rates ? 1 : capacity / fmax(capacity - rates[1], rates[0]));
    partitions = fmax(ceil(log2(lengths[1] / lengths[0])), 1);
    unbroken = instance->equal_rates ? 1 : 1 - rates[1] / capacity * partitions;
    return policy == POLICY_SBP ? 3 * partitions / unbroken : 1 + 8 * partitions / unbroken;
}

static int compare_arrivals(const void *left, const void *right)
{
    return COMPARE(((const Arrival *)left)->arrives_us, ((const Arrival *)right)->arrives_us);
}

/* Two arrivals are kept at the ends of the range of lengths. */
static void redraw(Instance *instance, int32_t i)
{
    int64_t longest = 10 << instance->doublings;
    int64_t length = instance->arrivals[i].length_us;
    int32_t alike = 0;

    for (int32_t j = 0; j < MOST_ARRIVALS; j++)
        alike += instance->arrivals[j].length_us == length;
    if (alike > 1 || (length != 10 && length != longest))
        length = min64((roll(0, 1) ? 10 : roll(10, 20)) << roll(0, instance->doublings), longest);
    instance->arrivals[i] = arrival_of(roll(0, 10 << roll(0, instance->doublings)), length,
                                       instance->equal_rates ? instance->highest_rate
                                                             : roll(1, instance->highest_rate));
}

/*
 * Meets the premise of Theorems 4.5 and 4.6. With equal rates, each partition is a whole number of
 * channels, which the paper takes for granted.
 */
static Instance draw_instance(Policy policy, bool equal_rates)
{
    Instance instance = {.doublings = (int32_t)roll(1, 3), .equal_rates = equal_rates};
    int64_t partitions = policy == POLICY_WC ? 1 : instance.doublings;

    instance.highest_rate = roll(2, 6);
    instance.capacity =
        equal_rates ? partitions * instance.highest_rate * roll(policy == POLICY_WC ? 1 : 2, 3)
                    : partitions * (instance.highest_rate + roll(1, 8));
    instance.arrivals[0] = arrival_of(0, 10, instance.highest_rate);
    instance.arrivals[1] = arrival_of(0, 10 << instance.doublings, instance.highest_rate);
    for (int32_t i = 2; i < MOST_ARRIVALS; i++)
        redraw(&instance, i);
    return instance;
}

/* An adversary climbs towards the bound. Returns the highest fraction of it that was reached. */
static double climb(Policy policy, bool equal_rates)
{
    double closest = 0;

    for (int trial = 0; trial < 12; trial++)
    {
        Instance worst = draw_instance(policy, equal_rates);
        double worst_fraction = 0;

        for (int step = 0; step < 200; step++)
        {
            Instance next = worst;
            double fraction;

            redraw(&next, (int32_t)roll(0, MOST_ARRIVALS - 1));
            qsort(next.arrivals, MOST_ARRIVALS, sizeof(Arrival), compare_arrivals);
            fraction = ratio_of(policy, &next) / bound_of(policy, &next);
            assert_true(fraction <= 1);
            if (fraction >= worst_fraction)
            {
                worst = next;
                worst_fraction = fraction;
            }
        }
        closest = fmax(closest, worst_fraction);
    }
    return closest;
}

static void wc_keeps_to_theorems_4_1_and_4_2(void **state)
{
    assert_true(climb(POLICY_WC, true) > 0.5);
    assert_true(climb(POLICY_WC, false) > 0.3);
}

static void sbp_keeps_to_theorem_4_5(void **state)
{
    assert_true(climb(POLICY_SBP, true) > 0.5);
    assert_true(climb(POLICY_SBP, false) > 0.3);
}

static void dbp_keeps_to_theorem_4_6(void **state)
{
    assert_true(climb(POLICY_DBP, true) > 0.15);
    assert_true(climb(POLICY_DBP, false) > 0.1);
}

/* One request just outlasts a short one that it shuts out, and shuts out a long one too. */
static int32_t add_trap(Arrival *arrivals, int64_t time, int32_t taken, int32_t channels,
                        int64_t long_length)
{
    int32_t count = 0;

    for (int32_t i = 0; i < taken + channels; i++)
        arrivals[count++] = arrival_of(time, i < taken ? 1001 : 1000, 1);
    for (int32_t i = 0; i < channels; i++)
        arrivals[count++] = arrival_of(time + 1000, long_length, 1);
    return count;
}

static void theorem_4_1_is_tight(void **state)
{
    Arrival arrivals[9];
    int32_t count = add_trap(arrivals, 0, 3, 3, 30000);

    assert_true(3.0 * (1000 + 30000) / (double)worth_under(POLICY_WC, arrivals, count, 3) > 30.9);
}

/* Two partitions of three channels leave one idle, and the ratio nears 3 × 3 instead of 3 × 2. */
static void theorem_4_5_needs_partitions_of_whole_channels(void **state)
{
    Arrival arrivals[1 + 7 * 100] = {arrival_of(0, 4000, 1)};
    int32_t count = 1;
    double ratio;

    for (int trap = 1; trap <= 100; trap++)
        count += add_trap(&arrivals[count], 4000 * trap, 1, 3, 1999);
    ratio =
        (4000 + 100 * 3 * (1000 + 1999.0)) / (double)worth_under(POLICY_SBP, arrivals, count, 3);
    assert_true(ratio > 8 && ratio < 9);
}

/* Each of the rushes is 20 short requests and then 20 long ones, for a capacity of 20. */
static int32_t add_rushes(Arrival *arrivals, int32_t rushes)
{
    for (int32_t i = 0; i < 40 * rushes; i++)
        arrivals[i] = arrival_of(i / 40 * 1000 + i % 40, i % 40 < 20 ? 50 : 800, 1);
    return 40 * rushes;
}

static void draw_arrivals(Arrival *arrivals, int32_t count)
{
    for (int64_t i = 0, time = 0; i < count; i++, time += roll(0, 30) == 0 ? roll(0, 900) : 0)
        arrivals[i] = arrival_of(time, roll(1, 10) << roll(0, 6), roll(1, 9));
}

static void no_policy_overfills_and_wc_wastes_nothing(void **state)
{
    Arrival arrivals[600];
    bool admitted[COUNT_OF(arrivals)];

    draw_arrivals(arrivals, COUNT_OF(arrivals));
    for (Policy policy = POLICY_WC; policy <= POLICY_AUTO; policy++)
    {
        admission_simulate(&test_workspace, policy, arrivals, COUNT_OF(arrivals), 100, WINDOW,
                           admitted);
        for (int32_t i = 0; i < COUNT_OF(arrivals); i++)
        {
            bool fits =
                load_at(arrivals, admitted, i, arrivals[i].arrives_us) + arrivals[i].rate <= 100;

            assert_true(admitted[i] ? fits : !fits || policy != POLICY_WC);
        }
    }
}

static void auto_rejects_nothing_that_fits_until_it_has_been_full(void **state)
{
    Arrival arrivals[300];
    bool admitted[COUNT_OF(arrivals)];

    for (int64_t capacity = 100; capacity < 600; capacity += 25)
    {
        int32_t i = 0;

        draw_arrivals(arrivals, COUNT_OF(arrivals));
        admission_simulate(&test_workspace, POLICY_AUTO, arrivals, COUNT_OF(arrivals), capacity,
                           WINDOW, admitted);
        while (i < COUNT_OF(arrivals) && admitted[i])
            i++;
        if (i < COUNT_OF(arrivals))
            assert_true(load_at(arrivals, admitted, i, arrivals[i].arrives_us) + arrivals[i].rate >
                        capacity);
    }
}

static void auto_sees_only_the_past(void **state)
{
    Arrival arrivals[600];
    bool whole[COUNT_OF(arrivals)];
    bool part[COUNT_OF(arrivals)];

    draw_arrivals(arrivals, COUNT_OF(arrivals));
    admission_simulate(&test_workspace, POLICY_AUTO, arrivals, COUNT_OF(arrivals), 50, WINDOW,
                       whole);
    for (int32_t count = 1; count < COUNT_OF(arrivals); count += 61)
    {
        admission_simulate(&test_workspace, POLICY_AUTO, arrivals, count, 50, WINDOW, part);
        assert_memory_equal(whole, part, count);
    }
}

static void auto_holds_back_once_that_has_paid_twice(void **state)
{
    Arrival arrivals[400];
    bool admitted[COUNT_OF(arrivals)];
    int32_t count = add_rushes(arrivals, 10);

    admission_simulate(&test_workspace, POLICY_AUTO, arrivals, count, 20, WINDOW, admitted);
    for (int32_t rush = 0; rush < 10; rush++)
    {
        int32_t short_ones = 0;

        for (int32_t i = 0; i < 20; i++)
            short_ones += admitted[40 * rush + i];
        assert_int_equal(short_ones, rush < 2 ? 20 : 1);
    }
}

static void auto_stops_holding_back_when_the_rushes_stop(void **state)
{
    static Arrival arrivals[LONG_RUN];
    static bool admitted[LONG_RUN];
    int32_t count = add_rushes(arrivals, 50);

    /* These would take half the server, so each that is refused loses 50 of 20 times 800. */
    for (int32_t i = count; i < LONG_RUN; i++)
        arrivals[i] = arrival_of(50000 + 5 * (i - count), 50, 1);
    admission_simulate(&test_workspace, POLICY_AUTO, arrivals, LONG_RUN, 20, LONG_RUN, admitted);
    assert_non_null(memchr(&admitted[count], false, 100));
    assert_null(memchr(&admitted[count + 500], false, LONG_RUN - count - 500));
}

static void a_length_outside_the_range_takes_the_nearest_partition(void **state)
{
    Partitions partitions = partitions_for(POLICY_SBP, 10, 80);

    assert_int_equal(partitions.count, 3);
    assert_int_equal(partition_of(&partitions, 1), 0);
    assert_int_equal(partition_of(&partitions, INT64_MAX), 2);
    assert_int_equal(partitions_for(POLICY_SBP, 1, INT64_MAX).count, MOST_PARTITIONS);
}

static bool is_admitted_at(const Partitions *partitions, const Stay *stays, int32_t count,
                           int64_t length, int64_t rate, int64_t time)
{
    Occupancy occupancy = occupancy_of(partitions, 30);

    for (int32_t i = 0; i < count; i++)
        if (stays[i].since <= time && time < stays[i].until)
            occupancy_take(&occupancy, &stays[i].holding);
    return occupancy_shortfall(&occupancy, length, rate) == 0;
}

static void the_first_start_is_that_of_trying_each_in_turn(void **state)
{
    for (int trial = 0; trial < 1000; trial++)
    {
        Partitions partitions = partitions_for(roll(POLICY_SBP, POLICY_DBP), 10, 80);
        Occupancy occupancy = occupancy_of(&partitions, 30);
        int64_t length = roll(5, 60), rate = roll(1, 12), duration = roll(1, 20);
        int64_t amounts[12][2];
        Stay stays[COUNT_OF(amounts)];
        int64_t start = 10;

        for (int32_t i = 0; i < COUNT_OF(stays); i++)
        {
            stays[i] = (Stay){.since = roll(0, 50), .holding = {roll(5, 90), 2, amounts[i]}};
            stays[i].until = stays[i].since + roll(1, 30);
            amounts[i][0] = roll(0, 6);
            amounts[i][1] = roll(0, 2);
        }
        for (int64_t time = start; time < start + duration && start < 100; time++)
            if (!is_admitted_at(&partitions, stays, COUNT_OF(stays), length, rate, time))
                start = time + 1;

        assert_int_equal(occupancy_first_start(&test_workspace, &occupancy, stays, COUNT_OF(stays),
                                               length, rate, 10, duration),
                         start < 100 ? start : NEVER);
        assert_int_equal(occupancy_shortfall(&occupancy, length, rate) > 0, start > 10);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(wc_keeps_to_theorems_4_1_and_4_2),
        scheduling_test(sbp_keeps_to_theorem_4_5),
        scheduling_test(dbp_keeps_to_theorem_4_6),
        scheduling_test(theorem_4_1_is_tight),
        scheduling_test(theorem_4_5_needs_partitions_of_whole_channels),
        scheduling_test(no_policy_overfills_and_wc_wastes_nothing),
        scheduling_test(auto_rejects_nothing_that_fits_until_it_has_been_full),
        scheduling_test(auto_sees_only_the_past),
        scheduling_test(auto_holds_back_once_that_has_paid_twice),
        scheduling_test(auto_stops_holding_back_when_the_rushes_stop),
        scheduling_test(a_length_outside_the_range_takes_the_nearest_partition),
        scheduling_test(the_first_start_is_that_of_trying_each_in_turn),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
