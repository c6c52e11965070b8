/* A file of this machine that is to be ingested: reading it, and uploading it. */
#ifndef REEL_CLIENT_SOURCE_H
#define REEL_CLIENT_SOURCE_H

#include <sys/stat.h>

#include "libpq-fe.h"

typedef struct Source
{
    char *label;      /* its path, as UTF-8 */
    const char *name; /* the label without its folders */
    int fd;
    struct stat status;
    char checksum[17]; /* XXH3 in hexadecimal, once it has been read */

    /* After a failure, one of these two says why. */
    const char *problem;
    PGresult *refusal;
} Source;

/* Each of these three is false on a failure. Close a source even if it did not open. */
bool source_open(Source *source, const char *path);
bool source_checksum(Source *source);

/* Sends it to the transaction's upload, and takes its checksum on the way. */
bool source_upload(Source *source, PGconn *connection);

void source_close(Source *source);

#endif
