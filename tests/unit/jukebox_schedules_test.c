/* Random jukeboxes, requests and faults, under the eye of jukebox_checker.h. */
#include "tests/unit/jukebox_checker.h"

#define FILE_BYTES 4000000
#define FILES 5
#define REQUESTS 24

typedef void Mishap(void);

/* A time that is often zero, since tasks that take none are the hardest to keep in order. */
static int64_t draw_time_us(int32_t most_seconds)
{
    return roll(0, 3) == 0 ? 0 : roll(1, most_seconds * 10) * SECOND / 10;
}

static void draw_robots(JukeboxModel *model)
{
    int32_t arrangement = roll(0, 4);

    model->robot_count = arrangement < 2 ? 1 : 2;
    for (int32_t i = 0; i < model->robot_count; i++)
        model->robots[i] = (RobotModel){
            EVERY_DRIVE, draw_time_us(10), draw_time_us(10), draw_time_us(5), true, true};
    if (arrangement == 3)
    {
        model->robots[0].drives = 0x5;
        model->robots[1].drives = 0xa;
    }
    else if (arrangement == 4)
        model->robots[0].loads = model->robots[1].unloads = false;
}

static JukeboxModel draw_model(void)
{
    JukeboxModel model = {.drive_count = roll(1, 4),
                          .shelf_count = roll(2, 12),
                          .medium_bytes = FILES * FILE_BYTES,
                          .wraps = roll(1, 3),
                          .rewinds = roll(0, 1)};

    for (int32_t i = 0; i < model.drive_count; i++)
    {
        int64_t rate = roll(1, 4) * 1000000;

        model.drives[i] = (DriveModel){.rate = rate,
                                       .outer_rate = rate * roll(1, 2),
                                       .rate_limit = roll(0, 1) * 3000000,
                                       .mount_us = draw_time_us(4),
                                       .eject_us = draw_time_us(4),
                                       .locate_us = draw_time_us(2),
                                       .stroke_us = draw_time_us(9),
                                       .writes = i == 0 || roll(0, 1)};
    }
    draw_robots(&model);
    return model;
}

static StagingUnit draw_unit(void)
{
    int32_t medium = roll(0, checker.model.shelf_count - 1);
    int64_t file = roll(0, FILES - 1);
    int64_t offset = roll(0, 1) * roll(0, FILE_BYTES - 1);

    return (StagingUnit){.kind = TASK_READ,
                         .medium = medium,
                         .shelf = medium,
                         .transfer = {.data = file,
                                      .start_byte = file * FILE_BYTES,
                                      .offset = offset,
                                      .size = roll(1, FILE_BYTES - offset)},
                         .due_us = draw_time_us(300) * roll(0, 1)};
}

static void submit_any(void)
{
    StagingUnit units[MOST_UNITS];
    StagingRequest request = {.latest_us = NEVER,
                              .confirm_by_us = checker.now_us + draw_time_us(40),
                              .units = units,
                              .unit_count = roll(1, MOST_UNITS)};
    int32_t kind = roll(0, 7);

    for (int32_t i = 0; i < request.unit_count; i++)
        units[i] = draw_unit();
    if (kind < 4)
        request.latest_us = checker.now_us + draw_time_us(200);
    if (kind == 0)
        request.earliest_us = request.latest_us;
    if (kind == 7)
    {
        request.earliest_us = NEVER;
        units[0].kind = TASK_WRITE;
    }
    submit(request);
}

static void run_one(Strategy strategy, int32_t least_percent, int32_t most_percent, Mishap *mishap)
{
    JukeboxModel model = draw_model();
    int32_t gap_seconds = roll(5, 60);

    open_checker(&model, strategy);
    checker.least_percent = least_percent;
    checker.most_percent = most_percent;
    for (int32_t i = 0; i < REQUESTS; i++)
    {
        submit_any();
        run_until(checker.now_us + draw_time_us(gap_seconds));
        if (mishap != NULL && roll(0, 2) == 0)
            mishap();
    }
    for (int32_t drive = 0; drive < model.drive_count; drive++)
        if (checker.drives[drive].is_dead)
            report_drive(drive, true);
    close_checker();
}

/* Returns how many requests failed. */
static int32_t run_many(int32_t least_percent, int32_t most_percent, Mishap *mishap)
{
    int32_t seeds = seed_count(35);
    int32_t counts[VERDICT_FAILED + 1] = {0};

    for (int32_t seed = 0; seed < seeds; seed++)
    {
        dice_state = seed;
        run_one(seed % (STRATEGY_AUTO + 1), least_percent, most_percent, mishap);
        for (VerdictKind kind = VERDICT_STAGED; kind <= VERDICT_FAILED; kind++)
            counts[kind] += count_verdicts(kind);
    }
    print_message("%d staged, %d rejected, %d failed\n", counts[VERDICT_STAGED],
                  counts[VERDICT_REJECTED], counts[VERDICT_FAILED]);
    assert_true(counts[VERDICT_STAGED] > seeds * REQUESTS / 3 && counts[VERDICT_REJECTED] > 0);
    return counts[VERDICT_FAILED];
}

static void cancel_any(void)
{
    cancel(&checker.contracts[roll(0, checker.contract_count - 1)]);
}

static void upset_a_drive(void)
{
    report_drive(roll(0, checker.model.drive_count - 1), roll(0, 2) > 0);
}

static void every_promise_is_kept(void **state)
{
    assert_int_equal(run_many(100, 100, NULL), 0);
}

static void tasks_that_end_early_break_no_promise(void **state)
{
    assert_int_equal(run_many(30, 100, NULL), 0);
}

static void cancelling_breaks_no_other_promise(void **state)
{
    assert_int_equal(run_many(100, 100, cancel_any), 0);
}

static void after_faults_a_request_is_met_or_is_told(void **state)
{
    assert_true(run_many(100, 100, upset_a_drive) > 0);
}

static void tasks_that_overrun_never_collide(void **state)
{
    assert_true(run_many(80, 130, NULL) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(every_promise_is_kept),
        scheduling_test(tasks_that_end_early_break_no_promise),
        scheduling_test(cancelling_breaks_no_other_promise),
        scheduling_test(after_faults_a_request_is_met_or_is_told),
        scheduling_test(tasks_that_overrun_never_collide),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
