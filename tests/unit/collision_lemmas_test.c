/* Lemmas 5.1 to 5.3: when coarse-striped clips must meet on a disk. The load profile decides. */
#include "tests/unit/scheduling_support.h"

#include "extension/scheduling/load_profile.h"
#include "storage/arithmetic.h"

static const int32_t one_disk[] = {0};

/* The reads of a clip from one disk of the array. */
static Demand reads_of(int64_t period, int64_t columns, int64_t disks)
{
    return (Demand){.amount = 1,
                    .period = period,
                    .runs = FOREVER,
                    .steps = ceil_div(columns, disks),
                    .stride = disks,
                    .columns = 1,
                    .resources = one_disk,
                    .resource_count = 1};
}

static int64_t alpha(const Demand *clip, int64_t common)
{
    return min64(clip->steps, common / gcd64(common, clip->stride));
}

/* The fewest clips that meet in a round, over all starts of the last. */
static int64_t least_collision(Demand *clips, int count)
{
    LoadProfile *profile = load_profile_create(&test_workspace, (int64_t[]){1}, 1, ANY_CYCLE);
    Demand last = clips[count - 1];
    StartSearch search = {.demands = &last, .demand_count = 1, .delays = last.period};

    for (int i = 0; i < count - 1; i++)
        load_profile_add(profile, &clips[i]);
    last.first_round += load_profile_best_start(profile, &search).delay;
    load_profile_add(profile, &last);

    int64_t peak = load_profile_peak(profile, 0);

    load_profile_destroy(profile);
    return peak;
}

static bool three_can_avoid_each_other(Demand *clips)
{
    for (clips[1].first_round = 0; clips[1].first_round < clips[1].period; clips[1].first_round++)
        if (least_collision(clips, 3) == 1)
            return true;
    return false;
}

static void lemma_5_1_mutually_prime_periods_all_meet(void **state)
{
    static const int64_t periods[] = {101, 103, 107, 109, 113, 121, 125, 127, 128, 243};
    Demand clips[COUNT_OF(periods)];

    for (int64_t disks = 1; disks <= 8; disks++)
    {
        for (int i = 0; i < COUNT_OF(periods); i++)
        {
            clips[i] = reads_of(periods[i], roll(disks, 20), disks);
            clips[i].first_round = roll(0, 100);
        }
        assert_int_equal(least_collision(clips, COUNT_OF(periods)), COUNT_OF(periods));
    }
}

static void expect_lemma_5_2(int64_t first_period, int64_t second_period, int64_t disks)
{
    int64_t common = gcd64(first_period, second_period);

    for (int64_t first = 1; first <= first_period; first++)
        for (int64_t second = 1; second <= second_period; second++)
        {
            Demand clips[] = {reads_of(first_period, first, disks),
                              reads_of(second_period, second, disks)};

            assert_int_equal(least_collision(clips, 2) == 1,
                             alpha(&clips[0], common) + alpha(&clips[1], common) <= common);
        }
}

static void lemma_5_2_two_clips_miss_each_other_if_their_residues_fit(void **state)
{
    for (int64_t disks = 1; disks <= 4; disks++)
        for (int64_t first = 1; first <= 12; first++)
            for (int64_t second = 1; second <= 12; second++)
                expect_lemma_5_2(first, second, disks);
}

static void lemma_5_3_holds_if_the_common_factor_is_prime_to_the_disks(void **state)
{
    static const int64_t cofactors[] = {2, 3, 5};
    int outcomes[2] = {0};

    for (int trial = 0; trial < 1000; trial++)
    {
        int64_t common = roll(1, 12);
        int64_t disks = roll(1, 4);
        int64_t residues = 0;
        Demand clips[3];

        for (int i = 0; i < 3; i++)
        {
            clips[i] = reads_of(common * cofactors[i], roll(1, common), disks);
            residues += alpha(&clips[i], common);
        }

        bool avoidable = three_can_avoid_each_other(clips);

        /* The condition is always necessary. */
        if (avoidable || gcd64(common, disks) == 1)
            assert_int_equal(avoidable, residues <= common);
        outcomes[avoidable]++;
    }
    assert_true(outcomes[false] > 100 && outcomes[true] > 100);
}

/* Six residues fall into two rings of three, and no ring holds two clips that need two each. */
static void lemma_5_3_is_not_sufficient_otherwise(void **state)
{
    Demand clips[] = {reads_of(12, 4, 2), reads_of(18, 4, 2), reads_of(30, 4, 2)};

    assert_int_equal(alpha(&clips[0], 6) + alpha(&clips[1], 6) + alpha(&clips[2], 6), 6);
    assert_false(three_can_avoid_each_other(clips));
}

static void example_1_fits_though_the_sum_exceeds_the_common_factor(void **state)
{
    Demand clips[] = {reads_of(4, 4, 4), reads_of(6, 6, 4), reads_of(8, 4, 4)};

    assert_int_equal(alpha(&clips[0], 2) + alpha(&clips[1], 2) + alpha(&clips[2], 2), 3);
    assert_true(three_can_avoid_each_other(clips));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(lemma_5_1_mutually_prime_periods_all_meet),
        scheduling_test(lemma_5_2_two_clips_miss_each_other_if_their_residues_fit),
        scheduling_test(lemma_5_3_holds_if_the_common_factor_is_prime_to_the_disks),
        scheduling_test(lemma_5_3_is_not_sufficient_otherwise),
        scheduling_test(example_1_fits_though_the_sum_exceeds_the_common_factor),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
