#include "storage/jukebox/simulation.h"
#include "storage/arithmetic.h"

typedef struct Run
{
    const JukeboxSimulation *simulation;
    Scheduler *scheduler;
    int64_t now_us;
    int32_t arrived;
    int64_t ends_us[MAX_DRIVES]; /* NEVER while a drive is idle */
} Run;

static void finish_tasks(Run *run)
{
    for (int32_t drive = 0; drive < run->simulation->model->drive_count; drive++)
        if (run->ends_us[drive] <= run->now_us)
        {
            run->ends_us[drive] = NEVER;
            scheduler_task_done(run->scheduler, drive, run->now_us);
        }
}

static int64_t next_arrival_us(const Run *run)
{
    if (run->arrived == run->simulation->request_count)
        return NEVER;
    return run->simulation->requests[run->arrived].arrives_us;
}

static void submit_arrivals(Run *run)
{
    while (next_arrival_us(run) <= run->now_us)
    {
        StagingRequest request = run->simulation->requests[run->arrived].request;

        request.id = run->arrived++;
        scheduler_submit(run->scheduler, &request);
    }
}

static void obey_scheduler(Run *run)
{
    const JukeboxSimulation *simulation = run->simulation;
    Verdict verdict;
    Task task;

    while (scheduler_next_verdict(run->scheduler, run->now_us, &verdict))
        simulation->on_verdict(simulation->listener, &verdict, run->now_us);
    while (scheduler_next_task(run->scheduler, run->now_us, &task))
    {
        run->ends_us[task.drive] = task.end_us;
        simulation->on_task(simulation->listener, &task);
    }
}

static int64_t next_event_us(const Run *run)
{
    int64_t next_us = min64(next_arrival_us(run), scheduler_wake_us(run->scheduler, run->now_us));

    for (int32_t drive = 0; drive < run->simulation->model->drive_count; drive++)
        next_us = min64(next_us, run->ends_us[drive]);
    return next_us;
}

void run_jukebox_simulation(const Workspace *workspace, const JukeboxSimulation *simulation)
{
    Run run = {.simulation = simulation,
               .scheduler =
                   scheduler_create(workspace, simulation->model, simulation->strategy, 0)};

    for (int32_t drive = 0; drive < MAX_DRIVES; drive++)
        run.ends_us[drive] = NEVER;
    for (; run.now_us != NEVER; run.now_us = next_event_us(&run))
    {
        workspace->check_interrupts();
        finish_tasks(&run);
        submit_arrivals(&run);
        obey_scheduler(&run);
    }
    scheduler_destroy(run.scheduler);
}
