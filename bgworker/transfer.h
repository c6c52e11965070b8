/*
 * Transfers: how a backend reads and writes a volume. Only a disk's owner in the streamer may move
 * its head, so the bytes go through a slot in shared memory and wait for slack.
 *
 *     free -> filling -> submitted -> running -> done -> free
 *
 * A backend that fails gives its slot back at once, unless it is running. That one is abandoned to
 * the streamer, and is ahead in the disk's queue of any later write to the same place.
 *
 * The jukebox worker has slots of its own, which it looks at instead of waiting. Its writes do not
 * wait for slack either: they join the sweeps, oldest first, as far as their jukebox's share goes.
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

/* These give the error, for volume_strerror or transfer_require, instead of raising it. */
int transfer_try_read(const VolumeSpec *volume, int64 start, char *bytes, int64 size);
int transfer_check_label(const VolumeSpec *volume);

/* Raises the error, unless it is zero, of an attempt to read, write or sync. */
void transfer_require(const VolumeSpec *volume, const char *verb, int error);

/* For the jukebox worker. Its slots are given back when it exits. */

#define WORKER_SLOT_BYTES (INT64_C(1024) * 1024)

typedef struct Slot Slot;

/* The writes that a jukebox may make to one disk in a round. */
typedef struct Allowance
{
    int32 jukebox;
    int32 writes;
} Allowance;

int worker_slot_count(void);

/* Each gives NULL if no slot is free. A read is under way at once, and may be cut short. */
Slot *slot_begin_read(const VolumeSpec *volume, int64 start, int64 *size);
Slot *slot_begin_write(const VolumeSpec *volume, int64 start, Allowance allowance);

/* Adds to a write, and submits it. False if a disk has it already. Empty ones take any size. */
bool slot_append(Slot *slot, const char *bytes, int64 size);

/* False while the disk is not done. A write that is done is durable. */
bool slot_is_done(Slot *slot, int *error);

const char *slot_bytes(const Slot *slot);
void slot_give_back(Slot *slot);

/* For the streamer, once: what its predecessor left running is done again. */
void transfers_recover(void);

/* For the streamer: hands submitted slots to their disks. */
void transfers_serve(void);

/* For the streamer, before each sweep: adds the writes that are booked. */
void transfers_book_writes(void);

#endif
