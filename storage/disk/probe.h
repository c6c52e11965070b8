/* Measuring the device under a new volume. */
#ifndef REEL_DISK_PROBE_H
#define REEL_DISK_PROBE_H

#include "storage/disk/volume.h"

#define PROBE_BUFFER_BYTES (INT64_C(4) * 1024 * 1024)

/*
 * Overwrites parts of an empty volume, times reads of them, and gives a model that is 8%
 * slower than what it saw. It takes a few seconds at most on a working disk.
 *
 * The buffer is aligned to a block. `between_reads` may leave by longjmp: nothing here is held.
 */
int probe_volume(const Volume *volume, int64_t capacity, void *buffer, void (*between_reads)(void),
                 DiskModel *model);

#endif
