/*
 * Transfers: how a backend reads and writes a volume. Only a disk's owner in the streamer may move
 * its head, so the bytes go through a slot in shared memory and wait for slack.
 *
 * The jukebox worker has slots of its own, which it looks at instead of waiting. Its writes do not
 * wait for slack either: they join the sweeps, oldest first, as far as their jukebox's share goes.
 */
#ifndef REEL_TRANSFER_H
#define REEL_TRANSFER_H

#include "bgworker/slots.h"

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

/* Each gives NULL if no slot is free. A read is under way at once, and may be cut short. */
Slot *slot_begin_read(const VolumeSpec *volume, int64 start, int64 *size);
Slot *slot_begin_write(const VolumeSpec *volume, int64 start, Allowance allowance);

/* Adds to a write, and submits it. False if a disk has it already. Empty ones take any size. */
bool slot_append(Slot *slot, const char *bytes, int64 size);

/* False while the disk is not done. A write that is done is durable. */
bool slot_is_done(Slot *slot, int *error);

const char *slot_bytes(const Slot *slot);

#endif
