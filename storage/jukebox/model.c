#include <math.h>

#include "storage/jukebox/model.h"

#define BIT_MICROSECONDS_PER_BYTE 8e6

/* A task much shorter than this says more about the host than about the jukebox. */
#define TELLING_US 1e6

#define SMALL_ERROR 0.05
#define RISING_GAIN 0.5
#define FALLING_GAIN 0.05
#define GREATEST_CORRECTION 15.0

static int64_t corrected_us(const JukeboxModel *model, int32_t drive, TaskKind kind, double us)
{
    us *= 1 + model->drives[drive].corrections[kind];
    return us < LONGEST_TASK_US ? (int64_t)ceil(us) : LONGEST_TASK_US;
}

/* The bytes inside a radius go with its square, and so does the square of the rate. */
static double rate_at(const JukeboxModel *model, const DriveModel *drive, double byte)
{
    double inner = drive->rate;
    double outer = drive->outer_rate;

    return sqrt(inner * inner + (outer * outer - inner * inner) * byte / model->medium_bytes);
}

/* Between two bytes, on one side of the limit and of the medium's end. The mean is exact. */
static double stretch_us(const JukeboxModel *model, const DriveModel *drive, double from, double to)
{
    double end = model->medium_bytes;
    double rate = drive->rate;

    if (drive->outer_rate != drive->rate)
        rate = (rate_at(model, drive, fmin(from, end)) + rate_at(model, drive, fmin(to, end))) / 2;
    if (drive->rate_limit > 0 && rate > drive->rate_limit)
        rate = drive->rate_limit;
    return (to - from) * BIT_MICROSECONDS_PER_BYTE / rate;
}

static double streaming_us(const JukeboxModel *model, const DriveModel *drive, int64_t first,
                           int64_t size)
{
    if (drive->outer_rate == drive->rate)
        return stretch_us(model, drive, 0, size);

    double inner = drive->rate;
    double outer = drive->outer_rate;
    double limit = drive->rate_limit;
    double from = first;
    double to = from + size;
    double edge = fmax(from, fmin(to, model->medium_bytes));
    double at_limit =
        model->medium_bytes * (limit * limit - inner * inner) / ((outer - inner) * (outer + inner));
    double bend = fmax(from, fmin(edge, at_limit));

    return stretch_us(model, drive, from, bend) + stretch_us(model, drive, bend, edge) +
           stretch_us(model, drive, edge, to);
}

/*
 * Where a byte lies along a serpentine tape cannot be known well enough to promise on, so bytes
 * that are a wrap or more apart are taken to be at opposite ends.
 */
static double locating_us(const JukeboxModel *model, const DriveModel *drive, int64_t from,
                          int64_t to)
{
    if (from == to)
        return 0;

    double strokes = fabs((double)(to - from)) * model->wraps / model->medium_bytes;
    double us = drive->locate_us + drive->stroke_us * fmin(strokes, 1);

    /* A short gap is read through. So leaving a read out never makes a visit longer. */
    return to > from ? fmin(us, streaming_us(model, drive, from, to - from)) : us;
}

bool model_robot_serves(const JukeboxModel *model, int32_t robot, TaskKind kind, int32_t drive)
{
    const RobotModel *figures = &model->robots[robot];

    return (figures->drives & drive_bit(drive)) != 0 &&
           (kind == TASK_LOAD ? figures->loads : figures->unloads);
}

static bool is_served(const JukeboxModel *model, TaskKind kind, int32_t drive)
{
    for (int32_t robot = 0; robot < model->robot_count; robot++)
        if (model_robot_serves(model, robot, kind, drive))
            return true;
    return false;
}

bool model_drive_is_served(const JukeboxModel *model, int32_t drive)
{
    return is_served(model, TASK_LOAD, drive) && is_served(model, TASK_UNLOAD, drive);
}

int64_t model_move_us(const JukeboxModel *model, int32_t robot, TaskKind kind, int32_t drive,
                      int32_t shelf)
{
    const RobotModel *figures = &model->robots[robot];
    int32_t last = model->shelf_count - 1;
    double way = shelf <= 0 ? 0 : shelf >= last ? 1 : (double)shelf / last;

    return corrected_us(model, drive, kind,
                        (kind == TASK_LOAD ? figures->load_us : figures->unload_us) +
                            figures->travel_us * way);
}

int64_t model_mount_us(const JukeboxModel *model, int32_t drive)
{
    return corrected_us(model, drive, TASK_MOUNT, model->drives[drive].mount_us);
}

int64_t model_eject_us(const JukeboxModel *model, int32_t drive, int64_t head)
{
    const DriveModel *figures = &model->drives[drive];

    return corrected_us(model, drive, TASK_EJECT,
                        figures->eject_us +
                            (model->rewinds ? locating_us(model, figures, head, 0) : 0));
}

int64_t model_transfer_us(const JukeboxModel *model, int32_t drive, TaskKind kind, int64_t head,
                          const Transfer *transfer)
{
    const DriveModel *figures = &model->drives[drive];
    int64_t first = transfer->start_byte + transfer->offset;

    return corrected_us(model, drive, kind,
                        locating_us(model, figures, head, first) +
                            streaming_us(model, figures, first, transfer->size) +
                            transfer->extra_us);
}

int64_t model_task_us(const JukeboxModel *model, const Task *task, int64_t head)
{
    if (is_transfer(task->kind))
        return model_transfer_us(model, task->drive, task->kind, head, &task->transfer);
    if (task->kind == TASK_MOUNT)
        return model_mount_us(model, task->drive);
    if (task->kind == TASK_EJECT)
        return model_eject_us(model, task->drive, head);
    return model_move_us(model, task->robot, task->kind, task->drive, task->shelf);
}

int64_t head_after(const Task *task)
{
    const Transfer *transfer = &task->transfer;

    return is_transfer(task->kind) ? transfer->start_byte + transfer->offset + transfer->size : 0;
}

void model_observe(JukeboxModel *model, const Task *task, int64_t head, int64_t took_us)
{
    double *correction = &model->drives[task->drive].corrections[task->kind];
    double expected_us = model_task_us(model, task, head);

    if (expected_us == 0)
        return;

    /* One task that hung must not stop all promises, so it counts as only three times too long. */
    double error = fmin(took_us / expected_us, 3) - 1;
    double gain = (error > 0 ? RISING_GAIN : FALLING_GAIN) * fmin(expected_us / TELLING_US, 1);

    /* A small overrun is taken whole, or a drive that is always slow would never be caught up. */
    error += fmax(0, fmin(error, SMALL_ERROR));
    *correction += (1 + *correction) * gain * error;
    *correction = fmax(0, fmin(GREATEST_CORRECTION, *correction));
}
