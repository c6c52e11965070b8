#include <stdlib.h>
#include <string.h>

#include "storage/arithmetic.h"
#include "storage/jukebox/timetable.h"

void drive_advance(DriveState *drive, const Task *task)
{
    *drive = (DriveState){DRIVE_MOUNTED, task->shelf, task->medium, head_after(task)};
    if (task->kind == TASK_LOAD)
        drive->phase = DRIVE_LOADED;
    else if (task->kind == TASK_EJECT)
        drive->phase = DRIVE_EJECTED;
    else if (task->kind == TASK_UNLOAD)
        *drive = (DriveState){.phase = DRIVE_EMPTY, .medium = NO_MEDIUM};
}

void timetable_clear(Timetable *timetable)
{
    workspace_release_any(timetable->workspace, timetable->steps);
    *timetable = (Timetable){.workspace = timetable->workspace};
}

void timetable_replace(Timetable *timetable, Timetable *other)
{
    timetable_clear(timetable);
    *timetable = *other;
    *other = (Timetable){.workspace = other->workspace};
}

static Timetable copy_first(const Timetable *timetable, int32_t count)
{
    Timetable copy = {timetable->workspace, WORKSPACE_ARRAY(timetable->workspace, Step, count),
                      count, count};

    if (count > 0)
        memcpy(copy.steps, timetable->steps, count * sizeof(Step));
    return copy;
}

Timetable timetable_copy(const Timetable *timetable)
{
    return copy_first(timetable, timetable->count);
}

Timetable timetable_copy_running(const Timetable *timetable)
{
    int32_t count = 0;

    while (count < timetable->count && timetable->steps[count].task.is_running)
        count++;
    return copy_first(timetable, count);
}

void timetable_add(Timetable *timetable, const Task *task, Piece *piece)
{
    WORKSPACE_MAKE_ROOM(timetable->workspace, timetable->steps, timetable->count, &timetable->room);
    timetable->steps[timetable->count++] = (Step){.task = *task, .piece = piece};
}

static int compare_steps(const void *left, const void *right)
{
    const Step *a = left;
    const Step *b = right;

    if (a->task.is_running != b->task.is_running)
        return a->task.is_running ? -1 : 1;
    if (a->task.begin_us != b->task.begin_us)
        return COMPARE(a->task.begin_us, b->task.begin_us);
    if (a->task.end_us != b->task.end_us)
        return COMPARE(a->task.end_us, b->task.end_us);
    return COMPARE(a->rank, b->rank);
}

void timetable_sort(Timetable *timetable)
{
    bool is_sorted = true;

    for (int32_t i = 0; i < timetable->count; i++)
    {
        timetable->steps[i].rank = i;
        is_sorted &= i == 0 || compare_steps(&timetable->steps[i - 1], &timetable->steps[i]) < 0;
    }
    if (!is_sorted)
        qsort(timetable->steps, timetable->count, sizeof(Step), compare_steps);
}

void timetable_remove(Timetable *timetable, int32_t index)
{
    timetable->count--;
    memmove(&timetable->steps[index], &timetable->steps[index + 1],
            (timetable->count - index) * sizeof(Step));
}

void timetable_stamp(const Timetable *timetable, const Backlog *backlog)
{
    for (int32_t i = 0; i < backlog->piece_count; i++)
        if (backlog->pieces[i]->state != PIECE_DONE)
            backlog->pieces[i]->end_us = NEVER;
    for (int32_t i = 0; i < timetable->count; i++)
        if (timetable->steps[i].piece != NULL)
            timetable->steps[i].piece->end_us = timetable->steps[i].task.end_us;
}

/* When the medium of a load is back on its shelf from an earlier visit. */
static int64_t shelved_us(const Timetable *timetable, int32_t load)
{
    for (int32_t i = load - 1; i >= 0; i--)
        if (timetable->steps[i].task.medium == timetable->steps[load].task.medium)
            return timetable->steps[i].task.end_us;
    return 0;
}

void timetable_retime(Timetable *timetable, const JukeboxModel *model, const DriveState *drives,
                      int64_t now_us, bool compacts)
{
    int64_t heads[MAX_DRIVES];
    int64_t drive_free_us[MAX_DRIVES] = {0};
    int64_t robot_free_us[MAX_ROBOTS] = {0};

    for (int32_t drive = 0; drive < model->drive_count; drive++)
        heads[drive] = drives[drive].head;
    for (int32_t i = 0; i < timetable->count; i++)
    {
        Task *task = &timetable->steps[i].task;
        int64_t ready_us = max64(now_us, drive_free_us[task->drive]);

        if (task->robot != NO_ROBOT)
            ready_us = max64(ready_us, robot_free_us[task->robot]);

        /* A lone robot has put the medium back before it comes to this. */
        if (task->kind == TASK_LOAD && model->robot_count > 1)
            ready_us = max64(ready_us, shelved_us(timetable, i));
        if (!task->is_running)
            task->begin_us = compacts ? ready_us : max64(ready_us, task->begin_us);
        task->end_us =
            max64(now_us, task->begin_us + model_task_us(model, task, heads[task->drive]));

        heads[task->drive] = head_after(task);
        drive_free_us[task->drive] = task->end_us;
        if (task->robot != NO_ROBOT)
            robot_free_us[task->robot] = task->end_us;
    }
    timetable_sort(timetable);
}

/* Steps are dropped by striking them out, and then closing the gaps all at once. */
static void strike_out(Step *step)
{
    step->task.drive = NO_DRIVE;
}

static bool is_struck_out(const Step *step)
{
    return step->task.drive == NO_DRIVE;
}

static void close_gaps(Timetable *timetable)
{
    int32_t kept = 0;

    for (int32_t i = 0; i < timetable->count; i++)
        if (!is_struck_out(&timetable->steps[i]))
            timetable->steps[kept++] = timetable->steps[i];
    timetable->count = kept;
}

static void strike_out_visit(Timetable *timetable, int32_t load)
{
    int32_t drive = timetable->steps[load].task.drive;

    for (int32_t i = load; i < timetable->count; i++)
    {
        if (timetable->steps[i].task.drive != drive)
            continue;
        strike_out(&timetable->steps[i]);
        if (timetable->steps[i].task.kind == TASK_UNLOAD)
            break;
    }
}

void timetable_prune(Timetable *timetable, bool keeps_chores)
{
    uint64_t has_work = 0;

    for (int32_t i = timetable->count - 1; i >= 0 && !timetable->steps[i].task.is_running; i--)
    {
        Step *step = &timetable->steps[i];
        uint64_t drive = drive_bit(step->task.drive);

        if (step->task.kind == TASK_LOAD)
        {
            if ((has_work & drive) == 0)
                strike_out_visit(timetable, i);
            has_work &= ~drive;
        }
        else if (step->piece == NULL)
            continue;
        else if (keeps_chores ? step->piece->is_wanted : step->piece->deadline_us != NEVER)
            has_work |= drive;
        else
            strike_out(step);
    }
    close_gaps(timetable);
}

static void strike_out_transfers(Timetable *timetable, int64_t medium)
{
    for (int32_t i = 0; i < timetable->count; i++)
    {
        Step *step = &timetable->steps[i];

        if (step->task.medium == medium && step->piece != NULL && !step->task.is_running)
            strike_out(step);
    }
}

void timetable_drop_drive(Timetable *timetable, int32_t drive, int64_t medium_in_it)
{
    strike_out_transfers(timetable, medium_in_it);
    for (int32_t i = 0; i < timetable->count; i++)
    {
        Step *step = &timetable->steps[i];

        if (step->task.drive != drive)
            continue;
        strike_out_transfers(timetable, step->task.medium);
        strike_out(step);
    }
    close_gaps(timetable);
    timetable_prune(timetable, true);
}

static bool is_loaded_later(const Timetable *timetable, int32_t index)
{
    for (int32_t i = index + 1; i < timetable->count; i++)
        if (timetable->steps[i].task.kind == TASK_LOAD &&
            timetable->steps[i].task.medium == timetable->steps[index].task.medium)
            return true;
    return false;
}

void timetable_reopen(Timetable *timetable)
{
    uint64_t is_closed = 0;

    for (int32_t i = timetable->count - 1; i >= 0 && !timetable->steps[i].task.is_running; i--)
    {
        Step *step = &timetable->steps[i];
        uint64_t drive = drive_bit(step->task.drive);
        bool ends_visit = step->task.kind == TASK_EJECT || step->task.kind == TASK_UNLOAD;

        if ((is_closed & drive) == 0 && ends_visit && !is_loaded_later(timetable, i))
            strike_out(step);
        else
            is_closed |= drive;
    }
    close_gaps(timetable);
}
