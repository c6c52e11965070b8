/*
 * A jukebox that obeys a scheduler and trusts nothing that it is told. It keeps its own account of
 * where each medium is and which bytes were read when, and fails the test at the first task that a
 * machine could not do, or the first promise that is broken in silence.
 */
#ifndef REEL_TESTS_JUKEBOX_CHECKER_H
#define REEL_TESTS_JUKEBOX_CHECKER_H

#include "tests/unit/scheduling_support.h"

#include "storage/arithmetic.h"
#include "storage/jukebox/scheduler.h"

#define SECOND INT64_C(1000000)
#define MOST_REQUESTS 64
#define MOST_UNITS 4
#define MOST_TASKS 8192

typedef struct Contract
{
    StagingRequest asked;
    StagingUnit units[MOST_UNITS];
    int64_t arrived_us;
    int64_t promised_us; /* or NEVER */
    Verdict last;
    bool is_over;
} Contract;

typedef struct CheckedDrive
{
    Task last; /* is_running until it ends */
    int64_t medium;
    int64_t head;
    bool is_dead;
} CheckedDrive;

typedef struct Checker
{
    JukeboxModel model;
    Scheduler *scheduler;
    int64_t now_us;
    int32_t least_percent; /* of its modelled time that a task takes */
    int32_t most_percent;
    CheckedDrive drives[MAX_DRIVES];
    Contract contracts[MOST_REQUESTS];
    int32_t contract_count;
    Task done[MOST_TASKS];
    int32_t done_count;
} Checker;

static Checker checker;

/* SEEDS in the environment makes a longer run. */
static inline int32_t seed_count(int32_t usual)
{
    const char *asked = getenv("SEEDS");

    return asked != NULL ? (int32_t)strtol(asked, NULL, 10) : usual;
}

static inline void open_checker(const JukeboxModel *model, Strategy strategy)
{
    checker.model = *model;
    checker.scheduler = scheduler_create(&test_workspace, model, strategy, 0);
    checker.now_us = checker.contract_count = checker.done_count = 0;
    checker.least_percent = checker.most_percent = 100;
    for (int32_t drive = 0; drive < MAX_DRIVES; drive++)
        checker.drives[drive] = (CheckedDrive){.last.kind = TASK_UNLOAD, .medium = NO_MEDIUM};
}

static inline Contract *submit(StagingRequest request)
{
    Contract *contract = &checker.contracts[checker.contract_count];

    request.id = checker.contract_count++;
    *contract = (Contract){.asked = request,
                           .arrived_us = checker.now_us,
                           .promised_us = request.is_promised ? request.latest_us : NEVER};
    memcpy(contract->units, request.units, request.unit_count * sizeof(StagingUnit));
    scheduler_submit(checker.scheduler, &request);
    return contract;
}

static inline void cancel(Contract *contract)
{
    scheduler_cancel(checker.scheduler, contract->asked.id);
    contract->is_over = true;
}

/* The task that is running is lost. A medium that a robot held is found in the drive. */
static inline void report_drive(int32_t number, bool is_usable)
{
    CheckedDrive *drive = &checker.drives[number];

    drive->is_dead = !is_usable;
    drive->head = 0;
    drive->last.is_running = false;
    drive->last.kind = drive->medium == NO_MEDIUM ? TASK_UNLOAD : TASK_LOAD;
    scheduler_report_drive(checker.scheduler, number,
                           &(DriveReport){is_usable, drive->medium, drive->last.shelf});
}

/* The last transfer to end by a time that holds a byte of a unit, or NULL. */
static inline const Task *transfer_of(const StagingUnit *unit, int64_t offset, int64_t by_us)
{
    for (int32_t i = checker.done_count - 1; i >= 0; i--)
    {
        const Task *task = &checker.done[i];

        if (task->kind == unit->kind && task->medium == unit->medium && task->end_us <= by_us &&
            task->transfer.data == unit->transfer.data && task->transfer.offset <= offset &&
            offset < task->transfer.offset + task->transfer.size)
            return task;
    }
    return NULL;
}

static inline void check_unit(const StagingUnit *unit, int64_t start_us)
{
    for (int64_t into = 0; into < unit->transfer.size;)
    {
        const Task *task = transfer_of(unit, unit->transfer.offset + into, start_us + unit->due_us);

        assert_non_null(task);
        into = task->transfer.offset + task->transfer.size - unit->transfer.offset;
    }
}

static inline void hear_verdict(const Verdict *verdict)
{
    Contract *contract = &checker.contracts[verdict->request];

    assert_false(contract->is_over);
    contract->last = *verdict;
    contract->is_over = verdict->kind != VERDICT_CONFIRMED;
    if (verdict->kind == VERDICT_CONFIRMED || verdict->kind == VERDICT_REJECTED)
    {
        assert_true(contract->promised_us == NEVER);
        assert_true(checker.now_us <= max64(contract->arrived_us, contract->asked.confirm_by_us));
    }
    if (verdict->kind == VERDICT_CONFIRMED)
    {
        assert_in_range(verdict->start_us, max64(checker.now_us, contract->asked.earliest_us),
                        contract->asked.latest_us);
        contract->promised_us = verdict->start_us;
    }
    for (int32_t i = 0; verdict->kind == VERDICT_STAGED && i < contract->asked.unit_count; i++)
        check_unit(&contract->units[i],
                   checker.most_percent <= 100 ? contract->promised_us : NEVER);
}

static inline bool may_follow(TaskKind last, TaskKind next)
{
    if (next == TASK_EJECT || is_transfer(next))
        return last == TASK_MOUNT || is_transfer(last);
    return last == (next == TASK_LOAD ? TASK_UNLOAD : next == TASK_MOUNT ? TASK_LOAD : TASK_EJECT);
}

static inline void check_move(const Task *task)
{
    assert_in_range(task->robot, 0, checker.model.robot_count - 1);

    const RobotModel *robot = &checker.model.robots[task->robot];

    assert_true(robot->drives >> task->drive & 1);
    assert_true(task->kind == TASK_LOAD ? robot->loads : robot->unloads);
    for (int32_t i = 0; i < checker.model.drive_count; i++)
    {
        assert_false(checker.drives[i].last.is_running &&
                     checker.drives[i].last.robot == task->robot);
        assert_false(task->kind == TASK_LOAD && checker.drives[i].medium == task->medium);
    }
}

static inline void begin_task(Task task)
{
    CheckedDrive *drive = &checker.drives[task.drive];
    int64_t percent = roll(checker.least_percent, checker.most_percent);

    assert_in_range(task.drive, 0, checker.model.drive_count - 1);
    assert_false(drive->is_dead || drive->last.is_running);
    assert_true(may_follow(drive->last.kind, task.kind));
    assert_true(drive->medium == (task.kind == TASK_LOAD ? NO_MEDIUM : task.medium));
    assert_true(task.kind != TASK_WRITE || checker.model.drives[task.drive].writes);
    if (task.kind == TASK_LOAD || task.kind == TASK_UNLOAD)
        check_move(&task);
    assert_true(checker.most_percent > 100 ||
                task.end_us == checker.now_us + model_task_us(&checker.model, &task, drive->head));
    task.begin_us = checker.now_us;
    task.end_us = task.begin_us + model_task_us(&checker.model, &task, drive->head) * percent / 100;
    task.is_running = true;
    drive->last = task;
    drive->medium = task.medium;
}

static inline void end_task(CheckedDrive *drive)
{
    const Transfer *transfer = &drive->last.transfer;

    drive->last.is_running = false;
    drive->head = is_transfer(drive->last.kind)
                      ? transfer->start_byte + transfer->offset + transfer->size
                      : 0;
    if (drive->last.kind == TASK_UNLOAD)
        drive->medium = NO_MEDIUM;
    assert_true(checker.done_count < MOST_TASKS);
    checker.done[checker.done_count++] = drive->last;
    scheduler_task_done(checker.scheduler, drive->last.drive, checker.now_us);
}

static inline void hear_verdicts(void)
{
    Verdict verdict;

    while (scheduler_next_verdict(checker.scheduler, checker.now_us, &verdict))
        hear_verdict(&verdict);
}

/* Returns the time of the next event. */
static inline int64_t take_turn(void)
{
    Task task;

    for (int32_t i = 0; i < checker.model.drive_count; i++)
        if (checker.drives[i].last.is_running && checker.drives[i].last.end_us == checker.now_us)
            end_task(&checker.drives[i]);
    hear_verdicts();
    while (scheduler_next_task(checker.scheduler, checker.now_us, &task))
        begin_task(task);

    int64_t next_us = scheduler_wake_us(checker.scheduler, checker.now_us);

    for (int32_t i = 0; i < checker.model.drive_count; i++)
        if (checker.drives[i].last.is_running)
            next_us = min64(next_us, checker.drives[i].last.end_us);
    return next_us;
}

static inline void run_until(int64_t until_us)
{
    int64_t next_us;

    for (int32_t turns = 0; (next_us = take_turn()) < until_us; turns++)
    {
        assert_true(next_us >= checker.now_us && turns < 100 * MOST_TASKS);
        checker.now_us = next_us;
    }
    if (until_us != NEVER)
        checker.now_us = until_us;
}

/* Runs to the end, by which every request must have had its last verdict. */
static inline void close_checker(void)
{
    run_until(NEVER);
    for (int32_t i = 0; i < checker.contract_count; i++)
        assert_true(checker.contracts[i].is_over);
    scheduler_destroy(checker.scheduler);
    assert_int_equal(blocks_held, 0);
}

static inline int32_t count_verdicts(VerdictKind kind)
{
    int32_t count = 0;

    for (int32_t i = 0; i < checker.contract_count; i++)
        count += checker.contracts[i].last.kind == kind;
    return count;
}

#endif
