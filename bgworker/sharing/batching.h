/*
 * Batching: requests for one clip wait a little, so that one stream can serve them all.
 *
 * A batch starts at the soonest of three times: when its first request has waited for the timeout,
 * when it is full, and at the earliest deadline of its requests (Golubchik, Lui and Muntz, §3).
 * Times are on any one clock of the caller's.
 */
#ifndef REEL_SHARING_BATCHING_H
#define REEL_SHARING_BATCHING_H

#include <stdbool.h>
#include <stdint.h>

#define BATCH_NEVER INT64_MAX

typedef struct BatchTerms
{
    int64_t timeout_us; /* zero turns batching off; BATCH_NEVER leaves only size and deadlines */
    int32_t size;       /* zero for any number */
} BatchTerms;

typedef struct Batch
{
    int32_t count;
    int64_t starts_us; /* it only ever comes nearer; BATCH_NEVER while nothing would start it */
} Batch;

/* A batch of one request, which must start by its deadline. That may be BATCH_NEVER. */
Batch batch_open(BatchTerms terms, int64_t now_us, int64_t deadline_us);

/* Adds a request, which may bring the start forward. False if the batch is full or has started. */
bool batch_join(Batch *batch, BatchTerms terms, int64_t now_us, int64_t deadline_us);

#endif
