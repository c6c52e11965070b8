/* Plays the requests for one clip through batching and a merger, and counts what is read. */
#ifndef REEL_SHARING_SIMULATION_H
#define REEL_SHARING_SIMULATION_H

#include "bgworker/sharing/batching.h"
#include "bgworker/sharing/merging.h"

/* Set the terms of both, give the merger room for every request, and leave the rest zero. */
typedef struct SharingSimulation
{
    BatchTerms batching;
    Merger merger;
    void (*between_events)(void); /* may be NULL, and need not return */

    Batch batch; /* that is waiting, if its count is above zero */
    int64_t now_us;
    int64_t request_count;
    double read_us; /* of the clip, by the streams that have ended or merged */
} SharingSimulation;

/* Requests come in order, at times from zero on. */
void sharing_simulation_request(SharingSimulation *simulation, int64_t arrives_us);

/* Plays to the end, and gives the fraction of reads that were avoided. */
double sharing_simulation_finish(SharingSimulation *simulation);

#endif
