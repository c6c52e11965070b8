/* One drive that reads a megabyte a second, and a robot that takes 10 s over each move. */
#include "tests/unit/jukebox_checker.h"

#define MEGABYTE INT64_C(1000000)

static const JukeboxModel one_drive = {
    .drive_count = 1,
    .robot_count = 1,
    .shelf_count = 1,
    .medium_bytes = 1000 * MEGABYTE,
    .wraps = 1,
    .drives = {{.rate = 8 * MEGABYTE, .outer_rate = 8 * MEGABYTE}},
    .robots = {{EVERY_DRIVE, 10 * SECOND, 10 * SECOND, 0, true, true}}};

static StagingUnit first_megabytes(int64_t medium, int64_t count)
{
    return (StagingUnit){.kind = TASK_READ, .medium = medium, .transfer.size = count * MEGABYTE};
}

static Contract *ask(StagingUnit unit, int64_t latest_us)
{
    Contract *contract = submit((StagingRequest){
        .latest_us = latest_us, .confirm_by_us = NEVER, .units = &unit, .unit_count = 1});

    hear_verdicts();
    return contract;
}

static void requests_for_the_same_bytes_share_a_read(void **state)
{
    int64_t bytes_read = 0;

    open_checker(&one_drive, STRATEGY_AUTO);
    assert_int_equal(ask(first_megabytes(1, 20), NEVER)->promised_us, 30 * SECOND);
    assert_int_equal(ask(first_megabytes(1, 60), NEVER)->promised_us, 70 * SECOND);
    assert_int_equal(ask(first_megabytes(1, 60), NEVER)->promised_us, 70 * SECOND);
    close_checker();
    for (int32_t i = 0; i < checker.done_count; i++)
        bytes_read += checker.done[i].transfer.size;
    assert_int_equal(bytes_read, 60 * MEGABYTE);
}

/* Each chunk takes 20 s to read, and twice that to play. */
static void a_long_clip_starts_when_enough_is_staged(void **state)
{
    StagingUnit chunks[MOST_UNITS];
    Contract *contract;

    for (int64_t i = 0; i < MOST_UNITS; i++)
    {
        chunks[i] = first_megabytes(1, 20);
        chunks[i].transfer.offset = i * 20 * MEGABYTE;
        chunks[i].due_us = i * 40 * SECOND;
    }
    open_checker(&one_drive, STRATEGY_AUTO);
    contract = submit((StagingRequest){
        .latest_us = NEVER, .confirm_by_us = NEVER, .units = chunks, .unit_count = MOST_UNITS});
    hear_verdicts();
    assert_int_equal(contract->promised_us, 30 * SECOND);
    close_checker();
}

/* By the model the last could start at 140 s; but the first is read by 55 s, and not by 110. */
static void unscheduled_requests_take_turns_to_be_tried_again(void **state)
{
    open_checker(&one_drive, STRATEGY_AUTO);
    checker.least_percent = checker.most_percent = 50;
    ask(first_megabytes(1, 100), NEVER);
    for (int32_t medium = 2; medium < 8; medium++)
        ask(first_megabytes(medium, 60), 120 * SECOND);

    const Contract *last = ask(first_megabytes(8, 10), 120 * SECOND);

    assert_true(last->promised_us == NEVER && !last->is_over);
    close_checker();
    assert_int_equal(last->promised_us, 85 * SECOND);
    assert_int_equal(count_verdicts(VERDICT_REJECTED), 6);
}

/* The wait of the last of some requests, each of which finds the jukebox idle. */
static int64_t learnt_wait_us(int32_t percent)
{
    const Contract *last = NULL;

    open_checker(&one_drive, STRATEGY_AUTO);
    checker.least_percent = checker.most_percent = percent;
    for (int32_t medium = 0; medium < 12; medium++)
    {
        last = ask(first_megabytes(medium, 30), NEVER);
        run_until(checker.now_us + 1000 * SECOND);
    }
    close_checker();
    assert_int_equal(last->last.kind, VERDICT_STAGED);
    return last->promised_us - last->arrived_us;
}

static void observed_times_lengthen_the_model_and_never_shorten_it(void **state)
{
    assert_in_range(learnt_wait_us(150), 60 * SECOND, 61 * SECOND);
    assert_int_equal(learnt_wait_us(50), 40 * SECOND);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(requests_for_the_same_bytes_share_a_read),
        scheduling_test(a_long_clip_starts_when_enough_is_staged),
        scheduling_test(unscheduled_requests_take_turns_to_be_tried_again),
        scheduling_test(observed_times_lengthen_the_model_and_never_shorten_it),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
