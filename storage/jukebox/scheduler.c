#include <string.h>

#include "storage/arithmetic.h"
#include "storage/jukebox/chores.h"
#include "storage/jukebox/dispatcher.h"
#include "storage/jukebox/recovery.h"
#include "storage/jukebox/start_search.h"

/* How often the timetable is looked at again while a task overruns. */
#define OVERRUN_POLL_US 500000

/* How many unscheduled requests are tried again when a task ends. */
#define MOST_RETRIES 4

const char *const strategy_names[] = {"edf",        "estf",         "ldl",  "lstl",
                                      "aggressive", "conservative", "auto", NULL};

struct Scheduler
{
    Situation situation;
    uint64_t working_drives;
    int64_t recover_at_us; /* 0 as soon as the timetable is in doubt */
    int32_t last_retried;  /* a place in the backlog */
};

/* Requests that did not fit may fit now. */
static void note_change(Scheduler *scheduler)
{
    const Backlog *backlog = &scheduler->situation.backlog;

    for (int32_t i = 0; i < backlog->request_count; i++)
        backlog->requests[i]->has_been_tried = false;
}

/* They take turns, or under overload the jukebox would wait for hundreds of searches a task. */
static void retry_some(Scheduler *scheduler)
{
    const Backlog *backlog = &scheduler->situation.backlog;

    for (int32_t i = 0, retries = 0; i < backlog->request_count && retries < MOST_RETRIES; i++)
    {
        scheduler->last_retried = (scheduler->last_retried + 1) % backlog->request_count;

        Request *request = backlog->requests[scheduler->last_retried];

        request->has_been_tried = false;
        retries += request->state == REQUEST_UNSCHEDULED;
    }
}

static void note_new_hardware(Scheduler *scheduler)
{
    Situation *situation = &scheduler->situation;

    situation->usable_drives = 0;
    for (int32_t drive = 0; drive < situation->model.drive_count; drive++)
        if (model_drive_is_served(&situation->model, drive))
            situation->usable_drives |= scheduler->working_drives & drive_bit(drive);
    scheduler->recover_at_us = 0;
    note_change(scheduler);
}

Scheduler *scheduler_create(const Workspace *workspace, const JukeboxModel *model,
                            Strategy strategy, int64_t margin_us)
{
    Scheduler *scheduler = WORKSPACE_ARRAY(workspace, Scheduler, 1);

    scheduler->situation = (Situation){.workspace = workspace,
                                       .model = *model,
                                       .strategy = strategy,
                                       .margin_us = margin_us,
                                       .backlog = {.workspace = workspace},
                                       .timetable = {.workspace = workspace}};
    for (int32_t drive = 0; drive < MAX_DRIVES; drive++)
        scheduler->situation.drives[drive].medium = NO_MEDIUM;
    scheduler->working_drives = EVERY_DRIVE;
    note_new_hardware(scheduler);
    return scheduler;
}

void scheduler_destroy(Scheduler *scheduler)
{
    timetable_clear(&scheduler->situation.timetable);
    backlog_clear(&scheduler->situation.backlog);
    scheduler->situation.workspace->release(scheduler);
}

static bool is_possible(const Situation *situation, const Step *step)
{
    const Task *task = &step->task;
    uint64_t drives =
        step->piece != NULL ? drives_for(situation, step->piece) : situation->usable_drives;

    return (drives & drive_bit(task->drive)) != 0 &&
           (task->robot == NO_ROBOT ||
            model_robot_serves(&situation->model, task->robot, task->kind, task->drive));
}

void scheduler_configure(Scheduler *scheduler, const JukeboxModel *model, Strategy strategy)
{
    Situation *situation = &scheduler->situation;
    JukeboxModel corrected = *model;

    for (int32_t drive = 0; drive < model->drive_count; drive++)
        memcpy(corrected.drives[drive].corrections, situation->model.drives[drive].corrections,
               sizeof(double[TASK_KINDS]));
    situation->model = corrected;
    situation->strategy = strategy;
    note_new_hardware(scheduler);
    for (int32_t i = 0; i < situation->timetable.count; i++)
        if (!is_possible(situation, &situation->timetable.steps[i]))
        {
            Timetable running = timetable_copy_running(&situation->timetable);

            timetable_replace(&situation->timetable, &running);
            break;
        }
}

static void forget(Scheduler *scheduler, Request *request)
{
    Situation *situation = &scheduler->situation;
    bool has_steps = request->state != REQUEST_UNSCHEDULED && request_next_piece(request) != NULL;

    backlog_remove(&situation->backlog, request);
    if (has_steps)
    {
        backlog_set_deadlines(&situation->backlog);
        timetable_prune(&situation->timetable, true);
        scheduler->recover_at_us = 0;
        note_change(scheduler);
    }
    backlog_sweep(&situation->backlog);
}

void scheduler_cancel(Scheduler *scheduler, int64_t request)
{
    Request *found = backlog_find(&scheduler->situation.backlog, request);

    if (found != NULL)
        forget(scheduler, found);
}

void scheduler_submit(Scheduler *scheduler, const StagingRequest *request)
{
    Request *replaced = backlog_find(&scheduler->situation.backlog, request->id);

    /* In this order, the pieces that the two have in common keep their places. */
    backlog_add(&scheduler->situation.backlog, request);
    if (replaced != NULL)
        forget(scheduler, replaced);
    if (request->is_promised)
        scheduler->recover_at_us = 0;
}

static bool is_behind(const Timetable *timetable, int64_t now_us)
{
    for (int32_t i = 0; i < timetable->count; i++)
    {
        const Task *task = &timetable->steps[i].task;

        if (!task->is_running)
            return task->begin_us < now_us;
        if (task->end_us < now_us)
            return true;
    }
    return false;
}

static void catch_up(Scheduler *scheduler, int64_t now_us)
{
    Situation *situation = &scheduler->situation;

    /* The host's clock may be set back. */
    situation->now_us = max64(situation->now_us, now_us);
    if (scheduler->recover_at_us <= situation->now_us ||
        is_behind(&situation->timetable, situation->now_us))
        scheduler->recover_at_us = recover_timetable(situation);
}

static Verdict conclude(Scheduler *scheduler, Request *request, VerdictKind kind, int64_t start_us)
{
    Verdict verdict = {kind, request->id, start_us,
                       unreachable_medium(&scheduler->situation, request)};

    forget(scheduler, request);
    return verdict;
}

static Verdict reject(Scheduler *scheduler, Request *request)
{
    Proposal later = {NEVER, {.workspace = scheduler->situation.workspace}};

    request->latest_us = NEVER / 2;
    if (unreachable_medium(&scheduler->situation, request) == NO_MEDIUM)
        later = propose_start(&scheduler->situation, request);
    timetable_clear(&later.timetable);
    return conclude(scheduler, request, VERDICT_REJECTED, later.start_us);
}

static bool confirm(Situation *situation, Request *request)
{
    Proposal proposal = propose_start(situation, request);

    if (proposal.start_us == NEVER)
        return false;
    timetable_replace(&situation->timetable, &proposal.timetable);
    request->state = REQUEST_CONFIRMED;
    request->start_us = request->latest_us = proposal.start_us;
    return true;
}

static int64_t patience_ends_us(const Request *request)
{
    return min64(request->confirm_by_us, request->latest_us);
}

/* Every request is tried once, even if its time to be confirmed has run out. */
static bool decide(Scheduler *scheduler, Request *request, Verdict *verdict)
{
    Situation *situation = &scheduler->situation;
    bool is_lost = situation->now_us >= patience_ends_us(request);

    if (!request->has_been_tried)
    {
        request->has_been_tried = true;
        if (unreachable_medium(situation, request) != NO_MEDIUM)
            is_lost = true;
        else if (confirm(situation, request))
        {
            *verdict = (Verdict){VERDICT_CONFIRMED, request->id, request->start_us, NO_MEDIUM};
            return true;
        }
        else
            is_lost = is_lost || situation->timetable.count == 0 || is_hopeless(situation, request);
    }
    if (is_lost)
        *verdict = reject(scheduler, request);
    return is_lost;
}

bool scheduler_next_verdict(Scheduler *scheduler, int64_t now_us, Verdict *verdict)
{
    const Backlog *backlog = &scheduler->situation.backlog;

    catch_up(scheduler, now_us);
    for (int32_t i = 0; i < backlog->request_count; i++)
    {
        Request *request = backlog->requests[i];
        bool has_failed = request->state == REQUEST_FAILED;

        if (has_failed ||
            (request->state != REQUEST_UNSCHEDULED && request_next_piece(request) == NULL))
        {
            *verdict = conclude(scheduler, request, has_failed ? VERDICT_FAILED : VERDICT_STAGED,
                                request->start_us);
            return true;
        }
    }
    for (int32_t i = 0; i < backlog->request_count; i++)
        if (backlog->requests[i]->state == REQUEST_UNSCHEDULED &&
            decide(scheduler, backlog->requests[i], verdict))
            return true;
    return false;
}

bool scheduler_next_task(Scheduler *scheduler, int64_t now_us, Task *task)
{
    Situation *situation = &scheduler->situation;

    catch_up(scheduler, now_us);
    fit_chores(situation);

    const Step *step =
        dispatch_step(&situation->timetable, situation->now_us, !is_baseline(situation->strategy));

    if (step != NULL)
        *task = step->task;
    return step != NULL;
}

int64_t scheduler_wake_us(const Scheduler *scheduler, int64_t now_us)
{
    const Situation *situation = &scheduler->situation;
    int64_t wake_us = scheduler->recover_at_us;

    for (int32_t i = 0; i < situation->backlog.request_count; i++)
    {
        const Request *request = situation->backlog.requests[i];

        if (request->state == REQUEST_FAILED)
            return now_us;
        if (request->state == REQUEST_UNSCHEDULED && patience_ends_us(request) < NEVER / 2)
            wake_us = min64(wake_us, patience_ends_us(request));
    }
    for (int32_t i = 0; i < situation->timetable.count; i++)
    {
        const Task *task = &situation->timetable.steps[i].task;

        if (task->is_running)
            wake_us = min64(wake_us, max64(task->end_us, now_us) + OVERRUN_POLL_US);
        else if (!is_baseline(situation->strategy))
            break;
        else if (task->begin_us > now_us)
            wake_us = min64(wake_us, task->begin_us);
    }
    return max64(wake_us, now_us);
}

/* The place in the timetable of the step that a drive is running, or -1. */
static int32_t find_running(const Timetable *timetable, int32_t drive)
{
    for (int32_t i = 0; i < timetable->count && timetable->steps[i].task.is_running; i++)
        if (timetable->steps[i].task.drive == drive)
            return i;
    return -1;
}

void scheduler_task_done(Scheduler *scheduler, int32_t drive, int64_t now_us)
{
    Situation *situation = &scheduler->situation;
    int32_t index = find_running(&situation->timetable, drive);

    if (index < 0)
        return;

    Step step = situation->timetable.steps[index];
    int64_t head = situation->drives[drive].head;
    int64_t took_us = max64(now_us - step.task.begin_us, 0);

    if (took_us != model_task_us(&situation->model, &step.task, head))
    {
        model_observe(&situation->model, &step.task, head, took_us);
        scheduler->recover_at_us = 0;
    }
    drive_advance(&situation->drives[drive], &step.task);
    timetable_remove(&situation->timetable, index);
    if (step.piece != NULL)
    {
        step.piece->state = PIECE_DONE;
        step.piece->end_us = now_us;
        if (step.piece->claim_count == 0)
            backlog_sweep(&situation->backlog);
    }
    if (situation->timetable.count == 0)
        note_change(scheduler);
    else if (took_us > 0)
        retry_some(scheduler);
}

void scheduler_report_drive(Scheduler *scheduler, int32_t drive, const DriveReport *report)
{
    Situation *situation = &scheduler->situation;
    int32_t index = find_running(&situation->timetable, drive);

    if (index >= 0 && situation->timetable.steps[index].piece != NULL)
        situation->timetable.steps[index].piece->state = PIECE_WAITING;
    situation->drives[drive] =
        (DriveState){.phase = report->medium == NO_MEDIUM ? DRIVE_EMPTY : DRIVE_LOADED,
                     .shelf = report->shelf,
                     .medium = report->medium};
    scheduler->working_drives &= ~drive_bit(drive);
    if (report->is_usable)
        scheduler->working_drives |= drive_bit(drive);
    note_new_hardware(scheduler);
    backlog_set_deadlines(&situation->backlog);
    timetable_drop_drive(&situation->timetable, drive, report->medium);
    backlog_sweep(&situation->backlog);
}

Task *scheduler_tasks(const Scheduler *scheduler, int32_t *count)
{
    const Timetable *timetable = &scheduler->situation.timetable;
    Task *tasks = WORKSPACE_ARRAY(timetable->workspace, Task, timetable->count);

    for (int32_t i = 0; i < timetable->count; i++)
        tasks[i] = timetable->steps[i].task;
    *count = timetable->count;
    return tasks;
}
