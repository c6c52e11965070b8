/*
 * What a disk needs to carry some streams under each technique: the equations of Ghandeharizadeh,
 * Kim and Shahabi. Here a round is as short as the reads allow. For what the server itself books,
 * see technique.h.
 *
 * The paper has one rate. In a mix, every stream reads a round's worth of its own, and the fastest
 * streams are taken to share a group, which is the worst case for both memory and latency.
 */
#ifndef REEL_DISK_SIZING_H
#define REEL_DISK_SIZING_H

#include "storage/disk/mix.h"
#include "storage/disk/technique.h"

#define COARSE_GRAIN 0

typedef struct Configuration
{
    Technique technique;
    int32_t regions;
    int32_t groups;     /* one a stream, for a technique that has none */
    int64_t page_bytes; /* of fine-grain sharing, or COARSE_GRAIN */
} Configuration;

typedef struct Sizing
{
    Configuration configuration;
    int64_t round_us;
    int64_t block_bytes; /* of the fastest stream */
    int64_t memory_bytes;
    int64_t latency_us; /* the longest from a request to its first picture */
} Sizing;

/* False if the streams leave the disk no time to seek, or so little that a figure overflows. */
bool size_disk(const DiskModel *model, const Mix *mix, Configuration configuration, Sizing *sizing);

#endif
