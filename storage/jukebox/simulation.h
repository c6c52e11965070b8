/* A jukebox that keeps exactly to its model, run by the real scheduler on a simulated clock. */
#ifndef REEL_JUKEBOX_SIMULATION_H
#define REEL_JUKEBOX_SIMULATION_H

#include "storage/jukebox/scheduler.h"

typedef struct SimulatedRequest
{
    int64_t arrives_us;
    StagingRequest request; /* its id is not used: a verdict names its place among the others */
} SimulatedRequest;

typedef struct JukeboxSimulation
{
    const JukeboxModel *model;
    Strategy strategy;
    const SimulatedRequest *requests; /* in order of arrival */
    int32_t request_count;

    /* These hear of each verdict and each task as it is dispatched, in order of time. */
    void (*on_verdict)(void *listener, const Verdict *verdict, int64_t now_us);
    void (*on_task)(void *listener, const Task *task);
    void *listener;
} JukeboxSimulation;

/* Runs until nothing is left to do. Requests that arrive together are all heard before it acts. */
void run_jukebox_simulation(const Workspace *workspace, const JukeboxSimulation *simulation);

#endif
