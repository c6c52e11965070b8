#include <stddef.h>

#include "storage/disk/agenda.h"

typedef bool (*JobOrder)(const DiskJob *job, const DiskJob *other);

static bool is_lower(const DiskJob *job, const DiskJob *other)
{
    return job->start < other->start;
}

static bool has_earlier_slot(const DiskJob *job, const DiskJob *other)
{
    return job->slot != other->slot ? job->slot < other->slot : is_lower(job, other);
}

static void sort(JobList *jobs, JobOrder precedes) /* NOLINT(misc-no-recursion) */
{
    JobList halves[2] = {STAILQ_HEAD_INITIALIZER(halves[0]), STAILQ_HEAD_INITIALIZER(halves[1])};

    if (STAILQ_EMPTY(jobs) || STAILQ_NEXT(STAILQ_FIRST(jobs), link) == NULL)
        return;
    for (int side = 0; !STAILQ_EMPTY(jobs); side = !side)
        jobs_move_first(jobs, &halves[side]);
    sort(&halves[0], precedes);
    sort(&halves[1], precedes);
    while (!STAILQ_EMPTY(&halves[0]) && !STAILQ_EMPTY(&halves[1]))
        jobs_move_first(&halves[precedes(STAILQ_FIRST(&halves[1]), STAILQ_FIRST(&halves[0]))],
                        jobs);
    STAILQ_CONCAT(jobs, &halves[0]);
    STAILQ_CONCAT(jobs, &halves[1]);
}

static void reverse_runs(JobList *jobs)
{
    JobList reversed = STAILQ_HEAD_INITIALIZER(reversed);

    while (!STAILQ_EMPTY(jobs))
    {
        JobList run = STAILQ_HEAD_INITIALIZER(run);
        const DiskJob *last;

        do
        {
            last = STAILQ_FIRST(jobs);
            jobs_move_first(jobs, &run);
        } while (job_continues(STAILQ_FIRST(jobs), last));
        STAILQ_CONCAT(&run, &reversed);
        STAILQ_CONCAT(&reversed, &run);
    }
    STAILQ_CONCAT(jobs, &reversed);
}

static int64_t cost_ns(const JobList *jobs, DiskModel model)
{
    const DiskJob *before = NULL;
    const DiskJob *job;
    int64_t ns = 0;

    STAILQ_FOREACH(job, jobs, link)
    {
        ns += job_continues(job, before) ? disk_transfer_ns(&model, job->size)
                                         : disk_read_ns(&model, job->size);
        before = job;
    }
    return ns;
}

/* Puts the jobs of a subcycle in order, and gives their cost. */
static int64_t arrange(JobList *jobs, const VolumeSpec *volume, int64_t round, int32_t subcycle)
{
    const Discipline *discipline = &volume->discipline;
    Range region =
        region_range(discipline->regions, active_region(discipline, round), volume->capacity);
    JobList inside = STAILQ_HEAD_INITIALIZER(inside);
    JobList strays = STAILQ_HEAD_INITIALIZER(strays);
    bool sweeps = technique_has_groups(discipline->technique);
    int64_t ns;

    while (!STAILQ_EMPTY(jobs))
    {
        int64_t offset = STAILQ_FIRST(jobs)->start - region.start;

        jobs_move_first(jobs, offset >= 0 && offset < region.size ? &inside : &strays);
    }
    sort(&inside, sweeps ? is_lower : has_earlier_slot);
    if (sweeps && subcycle % 2 == 1)
        reverse_runs(&inside);
    sort(&strays, is_lower);

    ns = cost_ns(&inside, booking_model(discipline, &volume->model, true)) +
         cost_ns(&strays, booking_model(discipline, &volume->model, false));
    STAILQ_CONCAT(jobs, &inside);
    STAILQ_CONCAT(jobs, &strays);
    return ns;
}

static int32_t subcycle_for(const DiskJob *job, const Discipline *discipline, int64_t round)
{
    int32_t subcycle = discipline->subcycles - 1;

    while (job->needed_us != 0 && subcycle > 0 &&
           round * ROUND_US + subcycle_end_us(discipline, subcycle) > job->needed_us)
        subcycle--;
    return subcycle;
}

void agenda_draw_up(Agenda *agenda, const VolumeSpec *volume, int64_t round, JobList *jobs)
{
    const Discipline *discipline = &volume->discipline;
    int64_t spent_us[MOST_SUBCYCLES + 1] = {0};
    int64_t spare_us = INT64_MAX;
    int64_t reads_ns = 0;

    agenda->round = round;
    agenda->subcycle_count = discipline->subcycles;
    for (int32_t i = 0; i < discipline->subcycles; i++)
        STAILQ_INIT(&agenda->subcycles[i].jobs);
    while (!STAILQ_EMPTY(jobs))
        jobs_move_first(
            jobs, &agenda->subcycles[subcycle_for(STAILQ_FIRST(jobs), discipline, round)].jobs);

    for (int32_t i = 0; i < discipline->subcycles; i++)
    {
        reads_ns += arrange(&agenda->subcycles[i].jobs, volume, round, i);
        spent_us[i + 1] = subcycle_end_us(discipline, i) +
                          (reads_ns - subcycle_budget_ns(discipline, &volume->model, i)) / 1000;
    }
    agenda->modelled_us = spent_us[discipline->subcycles];

    /* Admission lets a subcycle take time that earlier ones leave, so it may have to begin early.
     */
    for (int32_t i = discipline->subcycles - 1; i >= 0; i--)
    {
        int64_t usual_us = i == 0 ? 0 : subcycle_end_us(discipline, i - 1);
        int64_t latest_us;

        if (spare_us > subcycle_end_us(discipline, i) - spent_us[i + 1])
            spare_us = subcycle_end_us(discipline, i) - spent_us[i + 1];
        latest_us = spent_us[i] + spare_us;
        agenda->subcycles[i].begins_us =
            round * ROUND_US + (usual_us < latest_us ? usual_us : latest_us);
    }
}
