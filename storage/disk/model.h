/*
 * What a disk promises, and what reads cost on it.
 *
 * Each round, a disk serves its reads in one sweep of the head and comes back. The reads fit if
 * the sum of their costs is at most the round less two full seeks (Garofalakis, Özden and
 * Silberschatz, Eq. 1).
 */
#ifndef REEL_DISK_MODEL_H
#define REEL_DISK_MODEL_H

#include <stdint.h>

/* The server's round. Round r begins r rounds after the Unix epoch. */
#define ROUND_US INT64_C(1000000)

typedef struct DiskModel
{
    int64_t transfer_rate; /* bits a second, above zero */
    int64_t seek_us;       /* across the whole disk */
    int64_t latency_us;    /* paid once by each contiguous read */
} DiskModel;

/* The time to transfer some bytes, rounded up. It stops rising at INT64_MAX / 4. */
int64_t disk_transfer_ns(const DiskModel *model, int64_t bytes);

/* Latency and transfer of one contiguous read. */
int64_t disk_read_ns(const DiskModel *model, int64_t bytes);

/* The part of a round that reads may fill. */
int64_t disk_budget_ns(const DiskModel *model, int64_t round_us);

#endif
