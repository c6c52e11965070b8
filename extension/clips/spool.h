/*
 * The spool: a temporary file that holds one whole rendition on its way to a placement. Its size
 * must be known before its space can be chosen, and a matrix is not written in playing order.
 *
 * A backend has one at a time. It is gone when its transaction or subtransaction ends.
 */
#ifndef REEL_SPOOL_H
#define REEL_SPOOL_H

#include "storage/fd.h"
#include "utils/resowner.h"

/* An empty one, in place of any other. */
File spool_create(void);

void spool_close(void);

/* Raises an error if there is no spool, or it fails. */
void spool_read(int64 offset, char *bytes, int64 size);

/* A temporary file that outlives its statement. Give it static storage. */
typedef struct KeptFile
{
    File file;
    ResourceOwner owner; /* NULL while there is no file */
    bool is_registered;
} KeptFile;

/* An empty file, in place of any other, that is closed when its owner is released. */
File kept_file_create(KeptFile *kept, ResourceOwner owner);
void kept_file_close(KeptFile *kept);

/* For the spool or any other temporary file. Each does it all or raises an error. */
void temporary_read(File file, int64 offset, char *bytes, int64 size);
void temporary_write(File file, int64 offset, char *bytes, int64 size);

/* Valid until another file is opened. */
int temporary_descriptor(File file);

#endif
