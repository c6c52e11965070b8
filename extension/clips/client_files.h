/*
 * A file on its way from the client, or to it. A transaction has at most one of each.
 *
 * They are temporary files that only their backend knows of. So they write no WAL, keep to
 * temp_file_limit, and are gone when the transaction ends, however it does. A rollback to a
 * savepoint undoes nothing here.
 */
#ifndef REEL_CLIENT_FILES_H
#define REEL_CLIENT_FILES_H

#include "storage/fd.h"

/* Raises an error if there is none. */
File upload_file(void);
void upload_close(void);

/* An empty file, in place of any other. None of it can be downloaded until it is offered. */
File download_create(void);

/* Gives its size. */
int64 download_offer(void);

#endif
