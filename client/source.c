#include "postgres_fe.h"

#include <fcntl.h>
#include <unistd.h>
#include <xxhash.h>

#include "client/connection.h"
#include "client/output.h"
#include "client/progress.h"
#include "client/source.h"

/* Each piece waits for its answer, so they must be large to fill a long link. */
#define PIECE_BYTES (4 * 1024 * 1024)

bool source_open(Source *source, const char *path)
{
    const char *slash;

    /* Opening a pipe would wait for a writer. */
    *source = (Source){.label = as_utf8(path), .fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY)};
    if (source->fd < 0 || fstat(source->fd, &source->status) != 0)
        source->problem = strerror(errno);
    else if (!S_ISREG(source->status.st_mode))
        source->problem = "it is not a regular file";

    slash = strrchr(source->label, '/');
    source->name = slash != NULL ? slash + 1 : source->label;
    return source->problem == NULL;
}

void source_close(Source *source)
{
    if (source->fd >= 0)
        close(source->fd);
    PQclear(source->refusal);
    pg_free(source->label);
}

/* By the fast path, as large objects are sent: a server that logs statements leaves the bytes out.
 */
static bool send_piece(Source *source, PGconn *connection, char *bytes, int size)
{
    static Oid function;
    PQArgBlock argument = {.len = size, .u.ptr = (int *)bytes};
    int64 new_size;
    int length;
    PGresult *result;

    if (function == InvalidOid)
        function = atooid(
            query_value(connection, QUERY("SELECT 'reel.upload(bytea)'::regprocedure::oid")));
    result = PQfn(connection, (int)function, (int *)&new_size, &length, false, &argument, 1);
    if (result == NULL)
        connection_fail(connection);
    if (result_is_good(result))
        PQclear(result);
    else
        source->refusal = result;
    return source->refusal == NULL;
}

static bool has_changed(const Source *source)
{
    struct stat now;

    return fstat(source->fd, &now) != 0 || now.st_size != source->status.st_size ||
           now.st_mtim.tv_sec != source->status.st_mtim.tv_sec ||
           now.st_mtim.tv_nsec != source->status.st_mtim.tv_nsec;
}

/* With no connection, it only takes the checksum. */
static bool read_through(Source *source, const char *stage, PGconn *connection)
{
    static PGAlignedBlock buffer[PIECE_BYTES / BLCKSZ];
    XXH3_state_t *hash = XXH3_createState();
    int64 done = 0;
    ssize_t count;

    if (hash == NULL)
        fail("out of memory");
    XXH3_64bits_reset(hash);
    do
    {
        progress_show(source->name, stage, done, source->status.st_size);
        count = pread(source->fd, buffer, sizeof(buffer), done);
        if (count < 0)
            source->problem = strerror(errno);
        else if (has_changed(source))
            source->problem = "it changed while it was being read";
        else
            XXH3_64bits_update(hash, buffer, count);
        done += count;
    } while (source->problem == NULL && count > 0 &&
             (connection == NULL || send_piece(source, connection, buffer->data, (int)count)));

    snprintf(source->checksum, sizeof(source->checksum), "%016llx",
             (unsigned long long)XXH3_64bits_digest(hash));
    XXH3_freeState(hash);
    return source->problem == NULL && source->refusal == NULL;
}

bool source_checksum(Source *source)
{
    return read_through(source, "comparing", NULL);
}

bool source_upload(Source *source, PGconn *connection)
{
    return read_through(source, "uploading", connection);
}
