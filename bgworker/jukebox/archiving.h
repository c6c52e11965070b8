/*
 * An archiving gives the bytes for a new copy, in order: from a placement, which it reads in the
 * slack of the disks and checks, or from a plain file. Nothing here waits for a volume.
 */
#ifndef REEL_ARCHIVING_H
#define REEL_ARCHIVING_H

typedef struct Archiving Archiving;

/* Needs SPI, and outlasts the transaction. NULL if the copy is no longer queued. */
Archiving *archiving_open(int64 copy);

/* Gives as many of some bytes as it has now. Zero means later, and -1 that it has failed. */
int64 archiving_read(Archiving *archiving, int64 offset, char *bytes, int64 size);

const char *archiving_error(const Archiving *archiving);

void archiving_close(Archiving *archiving);

#endif
