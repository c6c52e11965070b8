#include <stdlib.h>

#include "storage/arithmetic.h"
#include "storage/jukebox/flow_shop.h"

/* How many placements branch and bound may take back in one search. */
#define MOST_RETREATS 48

/* Where a drive's schedule is being extended. */
typedef struct Frontier
{
    /* Front to back: its last job, not yet unloaded. Back to front: its resident. Or NULL. */
    Job *occupant;
    int64_t ready_us; /* when the occupant can be unloaded, or since when there is none */

    /* Back to front only. */
    Job *first;    /* the earliest job placed so far, or NULL */
    Move clearing; /* kept for the unload before that job's load */
} Frontier;

/* One way to place a job. */
typedef struct Option
{
    int32_t drive;
    Move clearing; /* the unload that empties the drive for it */
    Move load;
    int64_t begin_us;
    Move unload;      /* back to front only */
    int64_t costs[2]; /* the first counts most */
} Option;

typedef struct Decision
{
    Option option;
    Frontier before;
} Decision;

typedef struct Search
{
    Shop *shop;
    const JukeboxModel *model;
    RobotDiary *diary;
    bool is_backward;
    bool is_baseline;
    Frontier frontiers[MAX_DRIVES];
    Decision *decisions;
    int32_t depth;
} Search;

static int compare_latest_starts(const void *left, const void *right)
{
    const Job *a = *(Job *const *)left;
    const Job *b = *(Job *const *)right;
    int order = COMPARE(a->latest_start_us, b->latest_start_us);

    return order != 0 ? order : COMPARE(a->medium, b->medium);
}

static int compare_deadlines(const void *left, const void *right)
{
    int order = COMPARE((*(Job *const *)left)->deadline_us, (*(Job *const *)right)->deadline_us);

    return order != 0 ? order : compare_latest_starts(left, right);
}

static int64_t ejected_us(const Job *job)
{
    const MediumSchedule *schedule = &job->schedules[job->drive];

    return job->begin_us + schedule->busy_us + schedule->eject_us;
}

static bool try_forward(const Search *search, const Job *job, Option *option)
{
    int32_t drive = option->drive;
    const Frontier *frontier = &search->frontiers[drive];
    int64_t from_us = frontier->ready_us;

    for (;;)
    {
        int64_t empty_us = from_us;

        if (frontier->occupant != NULL)
        {
            option->clearing = diary_earliest(search->diary, TASK_UNLOAD, drive,
                                              frontier->occupant->shelf, from_us);
            empty_us = option->clearing.end_us;
        }
        option->load = diary_earliest(search->diary, TASK_LOAD, drive, job->shelf,
                                      max64(empty_us, job->not_before_us));
        if (!search->is_baseline || frontier->occupant == NULL || option->load.begin_us == empty_us)
            break;
        from_us = option->clearing.begin_us + option->load.begin_us - empty_us;
    }
    option->begin_us = option->load.end_us + model_mount_us(search->model, drive);
    option->costs[0] = option->begin_us + job->schedules[drive].busy_us;
    option->costs[1] = -frontier->ready_us;
    return option->begin_us <= job->schedules[drive].latest_us;
}

/*
 * A baseline's load and the unload before it, back to back. It is not yet known which medium that
 * will be, so time is kept for the farthest shelf.
 */
static bool find_late_switch(const Search *search, const Job *job, Option *option)
{
    Move load = option->load;

    while (load.begin_us >= search->frontiers[option->drive].ready_us)
    {
        Move clearing = diary_latest(search->diary, TASK_UNLOAD, option->drive,
                                     search->model->shelf_count, load.begin_us);

        if (clearing.begin_us < search->frontiers[option->drive].ready_us)
            break;
        if (clearing.end_us == load.begin_us)
        {
            option->load = load;
            option->clearing = clearing;
            return true;
        }
        load = diary_latest(search->diary, TASK_LOAD, option->drive, job->shelf,
                            load.end_us - (load.begin_us - clearing.end_us));
    }
    return false;
}

/* With the drive's own `clearing` out of the diary, since this job would take its place. */
static bool try_backward(const Search *search, const Job *job, Option *option)
{
    int32_t drive = option->drive;
    const Frontier *frontier = &search->frontiers[drive];
    const MediumSchedule *schedule = &job->schedules[drive];
    int64_t until_us = frontier->first != NULL ? frontier->first->load.begin_us : NEVER;

    option->begin_us = schedule->latest_us;
    if (frontier->first != NULL)
    {
        option->unload = diary_latest(search->diary, TASK_UNLOAD, drive, job->shelf, until_us);
        option->begin_us = min64(option->begin_us,
                                 option->unload.begin_us - schedule->eject_us - schedule->busy_us);
    }
    option->load = diary_latest(search->diary, TASK_LOAD, drive, job->shelf,
                                option->begin_us - model_mount_us(search->model, drive));

    if (!(search->is_baseline && find_late_switch(search, job, option)) &&
        frontier->occupant != NULL)
    {
        option->clearing = diary_latest(search->diary, TASK_UNLOAD, drive,
                                        frontier->occupant->shelf, option->load.begin_us);
        if (option->clearing.begin_us < frontier->ready_us)
            return false;
    }
    option->costs[0] = -option->load.begin_us;
    option->costs[1] = frontier->ready_us - until_us;
    return option->load.begin_us >= max64(frontier->ready_us, job->not_before_us);
}

static bool try_drive(const Search *search, const Job *job, int32_t drive, Option *option)
{
    *option = (Option){.drive = drive, .clearing = NO_MOVE, .unload = NO_MOVE};
    if ((job->drives & drive_bit(drive)) == 0)
        return false;
    if (!search->is_backward)
        return try_forward(search, job, option);

    diary_erase(search->diary, search->frontiers[drive].clearing);

    bool fits = try_backward(search, job, option);

    diary_book(search->diary, search->frontiers[drive].clearing);
    return fits;
}

static int compare_options(const Option *a, const Option *b)
{
    int order = COMPARE(a->costs[0], b->costs[0]);

    return order != 0 ? order : COMPARE(a->costs[1], b->costs[1]);
}

/* The best option that is worse than `after`, if given. Drives that offer the same count once. */
static bool find_option(const Search *search, const Job *job, const Option *after, Option *best)
{
    bool is_found = false;

    for (int32_t drive = 0; drive < search->model->drive_count; drive++)
    {
        Option option;

        if (try_drive(search, job, drive, &option) &&
            (after == NULL || compare_options(&option, after) > 0) &&
            (!is_found || compare_options(&option, best) < 0))
        {
            *best = option;
            is_found = true;
        }
    }
    return is_found;
}

static Job *job_at(const Search *search, int32_t depth)
{
    return search->shop->queue[search->is_backward ? search->shop->queue_count - 1 - depth : depth];
}

static void advance(Search *search, const Option *option)
{
    Job *job = job_at(search, search->depth);
    Frontier *frontier = &search->frontiers[option->drive];

    search->decisions[search->depth++] = (Decision){.option = *option, .before = *frontier};
    job->drive = option->drive;
    job->load = option->load;
    job->begin_us = option->begin_us;
    job->unload = option->unload;
    diary_erase(search->diary, frontier->clearing);
    diary_book(search->diary, option->clearing);
    diary_book(search->diary, option->load);
    diary_book(search->diary, option->unload);
    if (frontier->occupant != NULL)
        frontier->occupant->unload = option->clearing;
    if (search->is_backward)
    {
        frontier->first = job;
        frontier->clearing = option->clearing;
    }
    else
    {
        frontier->occupant = job;
        frontier->ready_us = ejected_us(job);
    }
}

/* Takes back the last placement, and returns it. */
static Option retreat(Search *search)
{
    const Decision *decision = &search->decisions[--search->depth];

    diary_erase(search->diary, decision->option.unload);
    diary_erase(search->diary, decision->option.load);
    diary_erase(search->diary, decision->option.clearing);
    diary_book(search->diary, decision->before.clearing);
    search->frontiers[decision->option.drive] = decision->before;
    if (decision->before.occupant != NULL)
        decision->before.occupant->unload = decision->before.clearing;
    return decision->option;
}

static bool place_jobs(Search *search)
{
    int32_t retreats_left = search->is_baseline ? 0 : MOST_RETREATS;
    Option abandoned;
    const Option *after = NULL;

    while (search->depth < search->shop->queue_count)
    {
        Option option = {0};

        if (find_option(search, job_at(search, search->depth), after, &option))
        {
            advance(search, &option);
            after = NULL;
        }
        else if (search->depth > 0 && retreats_left-- > 0)
        {
            abandoned = retreat(search);
            after = &abandoned;
        }
        else
            return false;
    }
    return true;
}

static void unload_early(const Search *search, Job *job)
{
    job->unload =
        diary_earliest(search->diary, TASK_UNLOAD, job->drive, job->shelf, ejected_us(job));
    diary_book(search->diary, job->unload);
}

/* Returns whether the residents are in time. One that is wanted elsewhere is unloaded first. */
static bool begin_with_residents(Search *search)
{
    for (int32_t drive = 0; drive < search->model->drive_count; drive++)
    {
        Job *resident = search->shop->drives[drive].resident;
        Frontier *frontier = &search->frontiers[drive];

        *frontier = (Frontier){resident, search->shop->drives[drive].free_us, NULL, NO_MOVE};
        if (resident == NULL)
            continue;
        if (resident->begin_us > resident->schedules[drive].latest_us)
            return false;
        resident->unload = NO_MOVE;
        frontier->ready_us = ejected_us(resident);
        if (resident->sequel == NULL)
            continue;
        unload_early(search, resident);
        frontier->occupant = NULL;
        frontier->ready_us = resident->sequel->not_before_us = resident->unload.end_us;
    }
    return true;
}

/* Nothing waits for the last unload of a drive, so it takes whatever gap is left. */
static void unload_the_rest(const Search *search)
{
    for (int32_t i = 0; i < search->shop->resident_count; i++)
        if (search->shop->jobs[i].unload.robot == NO_ROBOT)
            unload_early(search, &search->shop->jobs[i]);
    for (int32_t i = 0; i < search->shop->queue_count; i++)
        if (search->shop->queue[i]->unload.robot == NO_ROBOT)
            unload_early(search, search->shop->queue[i]);
}

bool flow_shop_solve(Shop *shop, Strategy strategy)
{
    const Workspace *workspace = shop->situation->workspace;
    Search search = {.shop = shop,
                     .model = &shop->situation->model,
                     .diary = &shop->diary,
                     .is_backward = strategy == STRATEGY_LDL || strategy == STRATEGY_LSTL ||
                                    strategy == STRATEGY_CONSERVATIVE,
                     .is_baseline = is_baseline(strategy),
                     .decisions = WORKSPACE_ARRAY(workspace, Decision, shop->queue_count)};

    workspace->check_interrupts();
    diary_copy(&shop->diary, &shop->base_diary);
    qsort(shop->queue, shop->queue_count, sizeof(Job *),
          strategy == STRATEGY_ESTF || strategy == STRATEGY_LSTL ? compare_latest_starts
                                                                 : compare_deadlines);

    bool is_solved = begin_with_residents(&search) && place_jobs(&search);

    if (is_solved && !is_baseline(shop->situation->strategy))
        unload_the_rest(&search);
    workspace->release(search.decisions);
    return is_solved;
}
