#include <string.h>

#include "storage/jukebox/dispatcher.h"

static int64_t duration_us(const Task *task)
{
    return task->end_us - task->begin_us;
}

static bool may_move(const Timetable *timetable, int32_t index, int64_t now_us)
{
    const Task *move = &timetable->steps[index].task;

    for (int32_t i = 0; i < index; i++)
    {
        const Task *earlier = &timetable->steps[i].task;

        if (move->kind == TASK_LOAD && earlier->medium == move->medium)
            return false;
        if (earlier->robot == move->robot &&
            (earlier->is_running || earlier->begin_us < now_us + duration_us(move)))
            return false;
    }
    return true;
}

/* An eject that takes no time waits for its unload, since until then the medium can be read. */
static bool may_eject(const Timetable *timetable, int32_t index, int64_t now_us)
{
    const Task *eject = &timetable->steps[index].task;

    if (duration_us(eject) > 0)
        return true;
    for (int32_t i = index + 1; i < timetable->count; i++)
        if (timetable->steps[i].task.drive == eject->drive)
            return may_move(timetable, i, now_us);
    return true;
}

/* Of the first step of a drive. */
static bool may_begin(const Timetable *timetable, int32_t index, int64_t now_us)
{
    const Task *task = &timetable->steps[index].task;

    if (task->is_running)
        return false;
    if (task->kind == TASK_EJECT)
        return may_eject(timetable, index, now_us);
    return task->robot == NO_ROBOT || may_move(timetable, index, now_us);
}

static const Step *begin_step(Timetable *timetable, int32_t index, int64_t now_us)
{
    Step step = timetable->steps[index];

    step.task.end_us = now_us + duration_us(&step.task);
    step.task.begin_us = now_us;
    step.task.is_running = true;
    if (step.piece != NULL)
        step.piece->state = PIECE_RUNNING;
    memmove(&timetable->steps[1], &timetable->steps[0], index * sizeof(Step));
    timetable->steps[0] = step;
    return &timetable->steps[0];
}

const Step *dispatch_step(Timetable *timetable, int64_t now_us, bool is_early)
{
    uint64_t seen = 0;

    for (int32_t i = 0; i < timetable->count; i++)
    {
        const Task *task = &timetable->steps[i].task;

        if (!is_early && task->begin_us > now_us)
            break;
        if ((seen & drive_bit(task->drive)) == 0 && may_begin(timetable, i, now_us))
            return begin_step(timetable, i, now_us);
        seen |= drive_bit(task->drive);
    }
    return NULL;
}
