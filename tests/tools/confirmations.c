/*
 * Times the jukebox scheduler, from the server's own objects, as it confirms requests behind at
 * least 100 queued media. Prints each time in milliseconds, one a line.
 *
 * The jukebox is the paper's, with CD drives. Each request is for five minutes of a disc of its
 * own.
 */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "storage/jukebox/simulation.h"

#define SECOND INT64_C(1000000)
#define RUNS 20
#define UNITS 5

/* The timed requests come when the drives are at work, and have taken at most five discs. */
#define QUEUED 105
#define TIMED 10
#define TIMED_ARRIVE_US (100 * SECOND)

static double last_event_ms;

static double clock_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

static void *allocate(size_t bytes)
{
    void *block = calloc(1, bytes + 1);

    if (block == NULL)
        abort();
    return block;
}

static void go_on(void)
{
}

static void hear_verdict(void *listener, const Verdict *verdict, int64_t now_us)
{
    if (verdict->kind == VERDICT_CONFIRMED && verdict->request >= QUEUED)
        printf("%.3f\n", clock_ms() - last_event_ms);
    last_event_ms = clock_ms();
}

static void hear_task(void *listener, const Task *task)
{
    last_event_ms = clock_ms();
}

static JukeboxModel cd_jukebox(void)
{
    JukeboxModel model = {
        .drive_count = 4,
        .robot_count = 1,
        .shelf_count = 720,
        .medium_bytes = 650000000,
        .wraps = 1,
        .robots = {{EVERY_DRIVE, 18 * SECOND, 18 * SECOND, 8 * SECOND, true, true}}};

    for (int32_t drive = 0; drive < model.drive_count; drive++)
    {
        int64_t rate = drive < 3 ? 14000000 : 9360000;

        model.drives[drive] = (DriveModel){
            .rate = rate, .outer_rate = rate, .locate_us = 100000, .stroke_us = 150000};
    }
    return model;
}

static SimulatedRequest draw_request(int32_t number, StagingUnit *units)
{
    int64_t size = 1000000 + lrand48() % 30000000;
    int32_t shelf = (int32_t)(lrand48() % 720);

    for (int64_t i = 0; i < UNITS; i++)
        units[i] = (StagingUnit){.kind = TASK_READ,
                                 .medium = number,
                                 .shelf = shelf,
                                 .transfer = {.data = number, .offset = i * size, .size = size},
                                 .due_us = i * 60 * SECOND};
    return (SimulatedRequest){
        number < QUEUED ? 0 : TIMED_ARRIVE_US,
        {.latest_us = NEVER, .confirm_by_us = NEVER, .units = units, .unit_count = UNITS}};
}

int main(void)
{
    static StagingUnit units[QUEUED + TIMED][UNITS];
    static SimulatedRequest requests[QUEUED + TIMED];
    JukeboxModel model = cd_jukebox();

    for (int32_t run = 0; run < RUNS; run++)
    {
        srand48(run);
        for (int32_t i = 0; i < QUEUED + TIMED; i++)
            requests[i] = draw_request(i, units[i]);
        run_jukebox_simulation(&(Workspace){allocate, free, go_on},
                               &(JukeboxSimulation){&model, STRATEGY_AUTO, requests, QUEUED + TIMED,
                                                    hear_verdict, hear_task, NULL});
    }
    return 0;
}
