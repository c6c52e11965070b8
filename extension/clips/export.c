/* A rendition as a file: on the server, or for the client to download. */
#include "postgres.h"

#include <sys/stat.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/ipc.h"
#include "utils/builtins.h"

#include "extension/arguments.h"
#include "extension/clips/client_files.h"
#include "extension/clips/conversion.h"
#include "extension/clips/server_files.h"
#include "extension/clips/spool.h"
#include "extension/clips/stored_cuts.h"
#include "extension/server.h"

/* As COPY leaves its files. */
#define EXPORT_MODE (S_IRUSR | S_IWUSR | S_IRGRP | S_IROTH)

PG_FUNCTION_INFO_V1(reel_write_file);
PG_FUNCTION_INFO_V1(reel_write_download);

static void remove_file(int code, Datum path)
{
    (void)unlink(DatumGetCString(path));
}

static int64 fill_file(Conversion *conversion, ArrayType *cuts, const char *path)
{
    File source = stored_cuts_read(cuts);
    int fd = conversion->files.stream_fd;
    struct stat status;

    conversion->files.source_fd = temporary_descriptor(source);
    if (!conversion_run(conversion, PG_INT64_MAX))
        ereport(ERROR, errcode(ERRCODE_DISK_FULL),
                errmsg("file \"%s\" would be larger than the system allows", path));
    FileClose(source);

    /* Some file systems have no modes. */
    (void)fchmod(fd, EXPORT_MODE);
    if (pg_fsync(fd) != 0 || fstat(fd, &status) != 0 || CloseTransientFile(fd) != 0)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not write file \"%s\": %m", path));
    return status.st_size;
}

Datum reel_write_file(PG_FUNCTION_ARGS)
{
    Conversion conversion =
        conversion_of(text_to_cstring(PG_GETARG_TEXT_PP(0)), PG_GETARG_ARRAYTYPE_P(1));
    const char *path = text_to_cstring(PG_GETARG_TEXT_PP(3));
    volatile int64 size;

    require_streamer();
    conversion.files.stream_fd = new_file_create(path);
    PG_ENSURE_ERROR_CLEANUP(remove_file, CStringGetDatum(path));
    {
        size = fill_file(&conversion, PG_GETARG_ARRAYTYPE_P(2), path);
    }
    PG_END_ENSURE_ERROR_CLEANUP(remove_file, CStringGetDatum(path));
    PG_RETURN_INT64(size);
}

Datum reel_write_download(PG_FUNCTION_ARGS)
{
    Conversion conversion =
        conversion_of(text_to_cstring(PG_GETARG_TEXT_PP(0)), PG_GETARG_ARRAYTYPE_P(1));
    File source, download;

    require_streamer();
    source = stored_cuts_read(PG_GETARG_ARRAYTYPE_P(2));
    download = download_create();
    conversion.files.source_fd = temporary_descriptor(source);
    if (!conversion_run_into(&conversion, download, PG_INT64_MAX))
        ereport(ERROR, errcode(ERRCODE_DISK_FULL),
                errmsg("\"%s\" would be a larger file than the system allows", conversion.subject));
    FileClose(source);
    PG_RETURN_INT64(download_offer());
}
