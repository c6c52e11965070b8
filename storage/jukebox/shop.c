#include "storage/jukebox/shop.h"
#include "storage/arithmetic.h"

static void follow_base(Shop *shop)
{
    const Situation *situation = shop->situation;

    for (int32_t drive = 0; drive < situation->model.drive_count; drive++)
        shop->drives[drive] = (ShopDrive){situation->drives[drive], situation->now_us, NULL};
    for (int32_t i = 0; i < shop->base->count; i++)
    {
        const Task *task = &shop->base->steps[i].task;
        ShopDrive *drive = &shop->drives[task->drive];

        drive_advance(&drive->state, task);
        drive->free_us = max64(drive->free_us, task->end_us);

        /* Not even a move that takes no time can slip in before one that has begun. */
        diary_book(&shop->base_diary,
                   (Move){task->robot, task->is_running ? -NEVER : task->begin_us, task->end_us});
    }
}

static Job *add_job(Shop *shop, int64_t medium, int32_t shelf, uint64_t drives)
{
    Job *job = &shop->jobs[shop->job_count];

    *job =
        (Job){.medium = medium,
              .shelf = shelf,
              .drives = drives,
              .reads = {.pieces = shop->pieces, .orders = shop->orders},
              .schedules =
                  &shop->schedules[(int64_t)shop->job_count * shop->situation->model.drive_count],
              .drive = NO_DRIVE,
              .load = NO_MOVE,
              .unload = NO_MOVE};
    shop->job_count++;
    return job;
}

static void add_residents(Shop *shop)
{
    const JukeboxModel *model = &shop->situation->model;

    for (int32_t number = 0; number < model->drive_count; number++)
    {
        ShopDrive *drive = &shop->drives[number];

        if (drive->state.phase == DRIVE_EMPTY ||
            (shop->situation->usable_drives & drive_bit(number)) == 0)
            continue;
        drive->resident = add_job(shop, drive->state.medium, drive->state.shelf, drive_bit(number));
        drive->resident->drive = number;
        drive->resident->begin_us =
            drive->free_us +
            (drive->state.phase == DRIVE_LOADED ? model_mount_us(model, number) : 0);
    }
    shop->resident_count = shop->job_count;
}

static Job *find_resident(const Shop *shop, int64_t medium)
{
    for (int32_t i = 0; i < shop->resident_count; i++)
        if (shop->jobs[i].medium == medium)
            return &shop->jobs[i];
    return NULL;
}

static bool stays_for(const Shop *shop, const Job *resident, const Piece *piece, uint64_t drives,
                      const ShopRules *rules)
{
    return resident != NULL && (resident->drives & drives) != 0 &&
           shop->drives[resident->drive].state.phase != DRIVE_EJECTED &&
           ((resident->drives & rules->yielding_drives) == 0 ||
            piece->limit_us <= rules->yield_after_us);
}

static int64_t last_use_us(const Timetable *base, int64_t medium)
{
    for (int32_t i = base->count - 1; i >= 0; i--)
        if (base->steps[i].task.medium == medium)
            return base->steps[i].task.end_us;
    return 0;
}

static Reads reads_at(const Shop *shop, int32_t first, int32_t count)
{
    return (Reads){&shop->pieces[first], count, &shop->orders[READ_ORDERS * first], 0};
}

/* Shares the pieces of one medium between its resident, if it has one, and a new job. */
static void add_medium(Shop *shop, Piece *const *pieces, int32_t first, int32_t end,
                       const ShopRules *rules)
{
    Job *resident = find_resident(shop, pieces[first]->medium);
    uint64_t drives = drives_for(shop->situation, pieces[first]) & ~rules->barred_drives;
    int32_t next = first;

    for (int32_t i = first; i < end; i++)
        if (stays_for(shop, resident, pieces[i], drives, rules))
            shop->pieces[next++] = pieces[i];
    if (resident != NULL)
        resident->reads = reads_at(shop, first, next - first);
    if (next == end)
        return;

    Job *job = add_job(shop, pieces[first]->medium, pieces[first]->shelf, drives);

    job->reads = reads_at(shop, next, end - next);
    job->not_before_us = last_use_us(shop->base, job->medium);
    for (int32_t i = first; i < end; i++)
        if (!stays_for(shop, resident, pieces[i], drives, rules))
            shop->pieces[next++] = pieces[i];
    if (resident != NULL)
        resident->sequel = job;
    shop->queue[shop->queue_count++] = job;
}

static int32_t end_of_medium(Piece *const *pieces, int32_t first, int32_t count)
{
    int32_t end = first;

    while (end < count && pieces[end]->medium == pieces[first]->medium)
        end++;
    return end;
}

Shop *shop_open(const Situation *situation, const Timetable *base, Piece *const *pieces,
                int32_t count, const ShopRules *rules)
{
    const Workspace *workspace = situation->workspace;
    int32_t drive_count = situation->model.drive_count;
    Shop *shop = WORKSPACE_ARRAY(workspace, Shop, 1);
    int32_t most_jobs = drive_count;

    for (int32_t i = 0; i < count; i = end_of_medium(pieces, i, count))
        most_jobs++;
    shop->situation = situation;
    shop->base = base;
    shop->jobs = WORKSPACE_ARRAY(workspace, Job, most_jobs);
    shop->queue = WORKSPACE_ARRAY(workspace, Job *, most_jobs);
    shop->schedules = WORKSPACE_ARRAY(workspace, MediumSchedule, (int64_t)most_jobs * drive_count);
    shop->pieces = WORKSPACE_ARRAY(workspace, Piece *, count);
    shop->orders = WORKSPACE_ARRAY(workspace, Piece *, (int64_t)READ_ORDERS * count);
    diary_open(&shop->base_diary, workspace, &situation->model, base->count);
    diary_open(&shop->diary, workspace, &situation->model, base->count + 2 * most_jobs);

    follow_base(shop);
    add_residents(shop);
    for (int32_t first = 0, end; first < count; first = end)
    {
        end = end_of_medium(pieces, first, count);
        add_medium(shop, pieces, first, end, rules);
    }
    for (int32_t i = 0; i < shop->job_count; i++)
        shop_reschedule(shop, &shop->jobs[i]);
    return shop;
}

void shop_close(Shop *shop)
{
    const Workspace *workspace = shop->situation->workspace;

    diary_close(&shop->base_diary, workspace);
    diary_close(&shop->diary, workspace);
    workspace->release(shop->orders);
    workspace->release(shop->pieces);
    workspace->release(shop->schedules);
    workspace->release(shop->queue);
    workspace->release(shop->jobs);
    workspace->release(shop);
}

/* By the slowest robot. */
static int64_t longest_move_us(const JukeboxModel *model, TaskKind kind, int32_t drive,
                               int32_t shelf)
{
    int64_t us = 0;

    for (int32_t robot = 0; robot < model->robot_count; robot++)
        if (model_robot_serves(model, robot, kind, drive))
            us = max64(us, model_move_us(model, robot, kind, drive, shelf));
    return us;
}

int64_t switch_time_us(const JukeboxModel *model, int32_t drive)
{
    return model_eject_us(model, drive, model->medium_bytes) +
           longest_move_us(model, TASK_UNLOAD, drive, model->shelf_count) +
           longest_move_us(model, TASK_LOAD, drive, model->shelf_count) +
           model_mount_us(model, drive) +
           model_transfer_us(model, drive, TASK_READ, model->medium_bytes, &(Transfer){0});
}

/* When a drive could begin a job's transfers, if no other job were waiting. */
static int64_t soonest_begin_us(const Shop *shop, const Job *job, int32_t number)
{
    const JukeboxModel *model = &shop->situation->model;
    const ShopDrive *drive = &shop->drives[number];
    int64_t empty_us = drive->free_us;

    if (drive->resident != NULL)
        empty_us = drive->resident->begin_us + drive->resident->schedules[number].busy_us +
                   drive->resident->schedules[number].eject_us +
                   longest_move_us(model, TASK_UNLOAD, number, drive->state.shelf);
    return empty_us + longest_move_us(model, TASK_LOAD, number, job->shelf) +
           model_mount_us(model, number);
}

void shop_reschedule(const Shop *shop, Job *job)
{
    const JukeboxModel *model = &shop->situation->model;

    shop->situation->workspace->check_interrupts();
    reads_arrange(&job->reads);
    if (job < &shop->jobs[shop->resident_count])
    {
        const DriveState *state = &shop->drives[job->drive].state;
        MediumSchedule *schedule = &job->schedules[job->drive];

        *schedule = reads_schedule(&job->reads, model, job->drive, state->head, job->begin_us);
        if (state->phase == DRIVE_EJECTED)
            schedule->eject_us = 0;
        return;
    }
    job->latest_start_us = INT64_MIN;
    for (int32_t drive = 0; drive < model->drive_count; drive++)
    {
        MediumSchedule *schedule = &job->schedules[drive];

        if ((job->drives & drive_bit(drive)) == 0)
            continue;
        *schedule =
            reads_schedule(&job->reads, model, drive, 0, soonest_begin_us(shop, job, drive));
        if (schedule->latest_us > job->latest_start_us)
        {
            job->latest_start_us = schedule->latest_us;
            job->deadline_us = schedule->latest_us + schedule->busy_us;
        }
    }
}

int64_t shop_horizon_us(const Shop *shop)
{
    const JukeboxModel *model = &shop->situation->model;
    int64_t horizon_us = shop->situation->now_us;
    int64_t switch_us = 0;

    for (int32_t drive = 0; drive < model->drive_count; drive++)
    {
        horizon_us = max64(horizon_us, shop->drives[drive].free_us);
        switch_us = max64(switch_us, switch_time_us(model, drive));
    }
    for (int32_t i = 0; i < shop->job_count; i++)
    {
        int64_t busy_us = 0;

        for (int32_t drive = 0; drive < model->drive_count; drive++)
            busy_us = max64(busy_us, shop->jobs[i].schedules[drive].busy_us);

        /* Another order of its reads might locate before each. */
        horizon_us += busy_us + (1 + shop->jobs[i].reads.count) * switch_us;
        horizon_us = min64(horizon_us, NEVER / 2);
    }
    return horizon_us;
}

static void add_step(Timetable *timetable, const Job *job, TaskKind kind, Move span, Piece *piece)
{
    Task task = {.kind = kind,
                 .drive = job->drive,
                 .robot = span.robot,
                 .shelf = job->shelf,
                 .medium = job->medium,
                 .begin_us = span.begin_us,
                 .end_us = span.end_us};

    if (piece != NULL)
        task.transfer = piece->transfer;
    timetable_add(timetable, &task, piece);
}

static void add_transfers(Timetable *timetable, const JukeboxModel *model, const Job *job,
                          int64_t head)
{
    Move span = {NO_ROBOT, job->begin_us, job->begin_us};

    for (int32_t i = 0; i < job->reads.count; i++)
    {
        Piece *piece = job->schedules[job->drive].order[i];

        span.begin_us = span.end_us;
        span.end_us += model_transfer_us(model, job->drive, piece->kind, head, &piece->transfer);
        add_step(timetable, job, piece->kind, span, piece);
        head = head_after(&timetable->steps[timetable->count - 1].task);
    }
}

/* The steps of a job, from the phase that it finds its drive in. */
static void add_visit(Timetable *timetable, const JukeboxModel *model, const Job *job,
                      const DriveState *found)
{
    Move mount = {NO_ROBOT, job->begin_us - model_mount_us(model, job->drive), job->begin_us};

    if (found->phase == DRIVE_EMPTY)
        add_step(timetable, job, TASK_LOAD, job->load, NULL);
    if (found->phase == DRIVE_EMPTY || found->phase == DRIVE_LOADED)
        add_step(timetable, job, TASK_MOUNT, mount, NULL);
    add_transfers(timetable, model, job, found->head);
    if (job->unload.robot == NO_ROBOT)
        return;

    /* A baseline may have kept more time than this unload takes. */
    Move unload = job->unload;

    unload.begin_us =
        unload.end_us - model_move_us(model, unload.robot, TASK_UNLOAD, job->drive, job->shelf);

    Move eject = {NO_ROBOT, unload.begin_us - job->schedules[job->drive].eject_us, unload.begin_us};

    if (found->phase != DRIVE_EJECTED)
        add_step(timetable, job, TASK_EJECT, eject, NULL);
    add_step(timetable, job, TASK_UNLOAD, unload, NULL);
}

Timetable shop_timetable(const Shop *shop)
{
    const JukeboxModel *model = &shop->situation->model;
    Timetable timetable = timetable_copy(shop->base);

    for (int32_t i = 0; i < shop->resident_count; i++)
        add_visit(&timetable, model, &shop->jobs[i], &shop->drives[shop->jobs[i].drive].state);
    for (int32_t i = 0; i < shop->queue_count; i++)
        add_visit(&timetable, model, shop->queue[i], &(DriveState){.phase = DRIVE_EMPTY});
    timetable_sort(&timetable);
    return timetable;
}
