#include <stddef.h>

#include "bgworker/sharing/simulation.h"

/* A stream has read as much of the clip as lies before it when it stops. */
static void settle(SharingSimulation *simulation)
{
    Merger *merger = &simulation->merger;
    Meeting meeting;

    while (merger->count > 0 && merger->runners[0].position_us >= merger->terms.length_us)
    {
        simulation->read_us += (double)merger->terms.length_us;
        merger_remove(merger, merger->runners[0].id);
    }
    while (merger_find_meeting(merger, &meeting))
    {
        simulation->read_us += (double)merger_find(merger, meeting.ahead_id)->position_us;
        merger_merge(merger, meeting);
    }
    merger_decide(merger);
}

static void play_until(SharingSimulation *simulation, int64_t time_us)
{
    while (simulation->merger.count > 0 && simulation->now_us < time_us)
    {
        int64_t elapsed_us = merger_quiet_us(&simulation->merger);

        if (elapsed_us > time_us - simulation->now_us)
            elapsed_us = time_us - simulation->now_us;
        merger_advance(&simulation->merger, elapsed_us);
        simulation->now_us += elapsed_us;
        settle(simulation);
        if (simulation->between_events != NULL)
            simulation->between_events();
    }
    simulation->now_us = time_us;
}

static void start_batch(SharingSimulation *simulation)
{
    if (simulation->batch.count == 0)
        return;

    /* One that never fills starts when there are no more requests to wait for. */
    if (simulation->batch.starts_us != BATCH_NEVER)
        play_until(simulation, simulation->batch.starts_us);
    merger_add(&simulation->merger, simulation->request_count, 0);
    settle(simulation);
}

void sharing_simulation_request(SharingSimulation *simulation, int64_t arrives_us)
{
    Batch *batch = &simulation->batch;

    if (batch->count == 0 || !batch_join(batch, simulation->batching, arrives_us, BATCH_NEVER))
    {
        start_batch(simulation);
        *batch = batch_open(simulation->batching, arrives_us, BATCH_NEVER);
    }
    play_until(simulation, arrives_us);
    simulation->request_count++;
}

double sharing_simulation_finish(SharingSimulation *simulation)
{
    double unshared_us =
        (double)simulation->request_count * (double)simulation->merger.terms.length_us;

    start_batch(simulation);
    play_until(simulation, INT64_MAX);
    return simulation->request_count == 0 ? 0 : 1 - simulation->read_us / unshared_us;
}
