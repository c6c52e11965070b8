/*
 * Transfers: how a backend reads and writes a volume. Only a disk's owner in the streamer may move
 * its head, so the bytes go through a slot in shared memory and wait for slack.
 *
 *     free -> filling -> submitted -> running -> done -> free
 *
 * A backend that fails gives its slot back at once, unless it is running. That one is abandoned to
 * the streamer, and is ahead in the disk's queue of any later write to the same place.
 */
#ifndef REEL_TRANSFER_H
#define REEL_TRANSFER_H

#include "storage/disk/job.h"
#include "storage/disk/volume.h"

Size transfer_memory_size(void);
void transfer_attach_memory(void);

/* For backends. Each waits, can be cancelled, and raises an error if the disk does. */
void transfer_read(const VolumeSpec *volume, int64 start, char *bytes, int64 size);
void transfer_write(const VolumeSpec *volume, int64 start, const char *bytes, int64 size);
void transfer_sync(const VolumeSpec *volume);

/* For the streamer, once: what its predecessor left running is done again. */
void transfers_recover(void);

/* For the streamer: hands submitted slots to their disks. */
void transfers_serve(void);

#endif
