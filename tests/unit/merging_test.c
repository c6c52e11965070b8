/* Batching and merging, against the paper's scenarios and against the best that can be done. */
#include <math.h>

#include "bgworker/sharing/simulation.h"
#include "tests/unit/scheduling_support.h"

#define MINUTE_US INT64_C(60000000)
#define FILM_US (120 * MINUTE_US)
#define MOST_ARRIVALS 3000
#define MOST_IN_A_TREE 64

/* Where two streams meet that start a minute apart, one slow and one fast, in minutes. */
#define MEETING (0.95 * 1.05 / 0.1)

static Runner runners[MOST_ARRIVALS];

/* In minutes, of the arrivals at some minutes. */
static double minutes_read(MergePolicy policy, double limit, const double *arrivals, int count)
{
    SharingSimulation simulation = {
        .merger = {.terms = {policy, FILM_US, llround(limit * MINUTE_US), 0}, .runners = runners}};

    for (int i = 0; i < count; i++)
        sharing_simulation_request(&simulation, llround(arrivals[i] * MINUTE_US));
    return (1 - sharing_simulation_finish(&simulation)) * count * 120;
}

#define assert_reads(expected, policy, limit, ...)                                                 \
    assert_float_equal(                                                                            \
        minutes_read(policy, limit, (double[]){__VA_ARGS__}, COUNT_OF(((double[]){__VA_ARGS__}))), \
        expected, 0.001)

static void odd_even_merges_each_stream_once(void **state)
{
    assert_reads(240 + (1 + 2) * MEETING, MERGE_ODD_EVEN, 120, 0, 1, 2, 4);
    assert_reads(120 + 12 * MEETING, MERGE_ODD_EVEN, 120, 0, 12);
    assert_reads(240 + MEETING, MERGE_ODD_EVEN, 120, 0, 12.1, 13.1);
}

static void simple_merges_a_window_into_its_leader(void **state)
{
    assert_reads(240 + (1 + 2 + 4 + 1) * MEETING, MERGE_SIMPLE, 120, 0, 1, 2, 4, 13, 14);
}

/* The second pair meets 2 minutes behind the first, which then has 9.5 times that to go. */
static void greedy_merges_pairs_of_pairs(void **state)
{
    assert_reads(120 + 2 * MEETING + (MEETING + 2 + 2 * 9.5), MERGE_GREEDY, 120, 0, 1, 2, 3);
}

static void no_merge_is_begun_that_would_end_past_the_limit(void **state)
{
    for (MergePolicy policy = MERGE_ODD_EVEN; policy <= MERGE_AUTO; policy++)
    {
        assert_reads(120 + MEETING, policy, 10, 0, 1);
        assert_reads(240, policy, 9.9, 0, 1);
    }
}

/* Tries every split of every tree, knowing all arrivals. */
static double least_minutes_read(const double *arrivals, int count)
{
    static double merges[MOST_ARRIVALS]
                        [MOST_IN_A_TREE]; /* by a tree's first, and its size less 1 */
    static double from[MOST_ARRIVALS + 1];

    from[count] = 0;
    for (int first = count - 1; first >= 0; first--)
    {
        merges[first][0] = 0;
        from[first] = 120 + from[first + 1];
        for (int last = first + 1;
             last < count && (arrivals[last] - arrivals[first]) * MEETING < 120; last++)
        {
            double least = INFINITY;

            assert_true(last - first < MOST_IN_A_TREE);
            for (int split = first; split < last; split++)
                least =
                    fmin(least, merges[first][split - first] + merges[split + 1][last - split - 1]);
            merges[first][last - first] = least + (arrivals[last] - arrivals[first]) * MEETING;
            from[first] = fmin(from[first], 120 + merges[first][last - first] + from[last + 1]);
        }
    }
    return from[0];
}

static void auto_is_near_the_optimum_and_ahead_of_greedy(void **state)
{
    static const double gaps[] = {0.5, 2, 4, 10};
    static const double best_savings[] = {84.9, 65.9, 52.7, 34.2}; /* by an independent program */
    static double arrivals[MOST_ARRIVALS];

    for (int i = 0; i < COUNT_OF(gaps); i++)
    {
        for (int n = 1; n < MOST_ARRIVALS; n++)
            arrivals[n] = arrivals[n - 1] - gaps[i] * log((double)roll(1, 1000000) / 1e6);

        double least = least_minutes_read(arrivals, MOST_ARRIVALS);
        double read = minutes_read(MERGE_AUTO, 120, arrivals, MOST_ARRIVALS);

        print_message("%g minutes apart: auto reads %.3f times the least\n", gaps[i], read / least);
        assert_float_equal(100 - 100 * least / (120 * MOST_ARRIVALS), best_savings[i], 2);
        assert_true(read >= least && read <= 1.10 * least);
        assert_true(read < minutes_read(MERGE_GREEDY, 120, arrivals, MOST_ARRIVALS));
    }
}

static Speed speed_of(Merger *merger, int64_t id)
{
    merger_decide(merger);
    return merger_find(merger, id)->speed;
}

static void a_stream_whose_partner_goes_is_soon_at_normal_speed(void **state)
{
    for (MergePolicy policy = MERGE_ODD_EVEN; policy <= MERGE_AUTO; policy++)
        for (int64_t gone = 0; gone <= 1; gone++)
        {
            Merger merger = {.terms = {policy, FILM_US, FILM_US, 0}, .runners = runners};

            merger_add(&merger, 0, 5 * MINUTE_US);
            merger_add(&merger, 1, 0);
            merger_advance(&merger, 20 * MINUTE_US);
            assert_int_equal(speed_of(&merger, 0), SPEED_SLOW);
            assert_int_equal(speed_of(&merger, 1), SPEED_FAST);
            merger_remove(&merger, gone);
            assert_null(merger_find(&merger, gone));
            assert_int_equal(speed_of(&merger, 1 - gone), SPEED_NORMAL);
        }
}

static void streams_meet_as_soon_as_they_are_within_reach(void **state)
{
    Merger merger = {.terms = {MERGE_AUTO, FILM_US, FILM_US, MINUTE_US}, .runners = runners};
    Meeting meeting;

    merger_add(&merger, 7, 20 * MINUTE_US);
    merger_add(&merger, 8, 17 * MINUTE_US);
    merger_decide(&merger);
    assert_int_equal(merger_quiet_us(&merger), 20 * MINUTE_US);
    assert_false(merger_find_meeting(&merger, &meeting));
    merger_advance(&merger, 20 * MINUTE_US);
    assert_true(merger_find_meeting(&merger, &meeting));
    assert_int_equal(meeting.ahead_id, 7);
    assert_int_equal(meeting.behind_id, 8);
}

/* A fast stream can catch a slow one in time, and none is off normal speed past the limit. */
static void assert_is_sane(const Merger *merger)
{
    for (int32_t i = 0; i < merger->count; i++)
    {
        const Runner *runner = &merger->runners[i];
        int32_t quarry = i;

        assert_true(i == 0 || runner[-1].position_us >= runner->position_us);
        assert_true(runner->speed == SPEED_NORMAL || runner->position_us < merger->terms.limit_us);
        if (runner->speed != SPEED_FAST)
            continue;
        while (quarry > 0 && merger->runners[quarry].speed == SPEED_FAST)
            quarry--;
        assert_int_equal(merger->runners[quarry].speed, SPEED_SLOW);
        assert_true(merge_point_us(&merger->terms, merger->runners[quarry].position_us,
                                   runner->position_us) <= merger->terms.limit_us);
    }
}

static void upset(Merger *merger, int64_t new_id)
{
    int64_t some_id = merger->count > 0 ? merger->runners[roll(0, merger->count - 1)].id : -1;
    int64_t quiet_us = merger_quiet_us(merger);
    Meeting meeting;

    merger_advance(merger, roll(0, quiet_us < MINUTE_US ? quiet_us : MINUTE_US));
    if (roll(0, 1))
        merger_add(merger, new_id, roll(0, 3) ? 0 : roll(0, FILM_US));
    else if (roll(0, 1))
    {
        Speed speed = some_id < 0 ? SPEED_NORMAL : merger_find(merger, some_id)->speed;

        merger_remove(merger, some_id);
        merger_restore(merger, (Runner){new_id, roll(0, FILM_US), speed});
    }
    else
        merger_remove(merger, some_id);
    while (merger_find_meeting(merger, &meeting))
        if (roll(0, 3))
            merger_merge(merger, meeting);
        else
            merger_remove(merger, meeting.behind_id);
    merger_decide(merger);
}

static void leaving_seeking_and_failed_merges_leave_no_vain_chase(void **state)
{
    for (int trial = 0; trial < 200; trial++)
    {
        Merger merger = {.terms = {(MergePolicy)roll(MERGE_NONE, MERGE_AUTO), FILM_US,
                                   roll(0, FILM_US), roll(0, 1) * roll(0, MINUTE_US)},
                         .runners = runners};

        for (int64_t id = 0; id < 300; id++)
        {
            upset(&merger, id);
            assert_is_sane(&merger);
        }
    }
}

static void auto_merges_more_streams_than_it_plans_at_once(void **state)
{
    Merger merger = {.terms = {MERGE_AUTO, FILM_US, FILM_US, 0}, .runners = runners};
    SharingSimulation simulation = {0};

    for (int64_t id = 1; id <= 400; id++)
        merger_add(&merger, -id, MINUTE_US - id * 100000 - roll(0, 90000));
    merger_decide(&merger);
    simulation = (SharingSimulation){.merger = merger, .request_count = 400};
    assert_true(sharing_simulation_finish(&simulation) > 0.98);
}

static void a_batch_starts_at_its_timeout_its_size_or_a_deadline(void **state)
{
    BatchTerms terms = {.timeout_us = 100, .size = 4};
    Batch batch = batch_open(terms, 1000, BATCH_NEVER);

    assert_int_equal(batch.starts_us, 1100);
    assert_true(batch_join(&batch, terms, 1010, 2000));
    assert_int_equal(batch.starts_us, 1100);
    assert_false(batch_join(&batch, terms, 1101, BATCH_NEVER));
    assert_true(batch_join(&batch, terms, 1020, 1050));
    assert_int_equal(batch.starts_us, 1050);
    assert_true(batch_join(&batch, terms, 1030, BATCH_NEVER));
    assert_int_equal(batch.starts_us, 1030);
    assert_false(batch_join(&batch, terms, 1030, BATCH_NEVER));

    assert_int_equal(batch_open(terms, 1000, 900).starts_us, 1000);
    assert_int_equal(batch_open((BatchTerms){BATCH_NEVER, 2}, 1000, 5000).starts_us, 5000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(odd_even_merges_each_stream_once),
        scheduling_test(simple_merges_a_window_into_its_leader),
        scheduling_test(greedy_merges_pairs_of_pairs),
        scheduling_test(no_merge_is_begun_that_would_end_past_the_limit),
        scheduling_test(auto_is_near_the_optimum_and_ahead_of_greedy),
        scheduling_test(a_stream_whose_partner_goes_is_soon_at_normal_speed),
        scheduling_test(streams_meet_as_soon_as_they_are_within_reach),
        scheduling_test(leaving_seeking_and_failed_merges_leave_no_vain_chase),
        scheduling_test(auto_merges_more_streams_than_it_plans_at_once),
        scheduling_test(a_batch_starts_at_its_timeout_its_size_or_a_deadline),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
