/*
 * A staging takes the bytes of a copy, in order, into a placement that was laid out for them or
 * into a plain file. Each unit is checked before it is written. Nothing here waits for a volume.
 */
#ifndef REEL_STAGING_H
#define REEL_STAGING_H

typedef struct Staging Staging;

/* Needs SPI, and outlasts the transaction. NULL if no recall waits for it. One at a time an id. */
Staging *staging_open(int64 id);

/* SPI. Its jukebox's share may have changed since it was opened. */
void staging_follow_share(Staging *staging);

/* The offset of the next byte that it wants. */
int64 staging_position(const Staging *staging);

/*
 * Takes what it can now of bytes that begin at or before its position, and gives their number.
 * Zero means that the disks are behind, and -1 that it has failed.
 */
int64 staging_write(Staging *staging, int64 offset, const char *bytes, int64 size);

/* 1 once every whole unit that it has taken is durable, 0 before that, and -1 if it has failed. */
int staging_flush(Staging *staging);

/* Why it has failed, and whether that is the fault of the copy rather than of the disks. */
const char *staging_error(const Staging *staging);
bool staging_blames_copy(const Staging *staging);

/* Records what is durable, and completes the placement if that is all of it. Needs SPI. */
void staging_close(Staging *staging);

/* Withdraws the writes that have not begun, and removes a plain file that is not whole. */
void staging_free(Staging *staging);

int64 staging_id(const Staging *staging);

/* The bytes, from the first on, that would survive a crash. */
int64 staging_durable(Staging *staging);

#endif
