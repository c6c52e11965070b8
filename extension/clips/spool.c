#include "postgres.h"

#include "utils/resowner.h"
#include "utils/wait_event.h"

#include "extension/clips/spool.h"

#define NO_SPOOL (-1)

static File spool = NO_SPOOL;
static ResourceOwner spool_owner;

static void on_release(ResourceReleasePhase phase, bool commit, bool top_level, void *argument)
{
    if (phase == RESOURCE_RELEASE_BEFORE_LOCKS && CurrentResourceOwner == spool_owner)
        spool_close();
}

File spool_create(void)
{
    static bool registered;
    ResourceOwner before = CurrentResourceOwner;

    if (!registered)
        RegisterResourceReleaseCallback(on_release, NULL);
    registered = true;

    spool_close();
    CurrentResourceOwner = spool_owner = CurTransactionResourceOwner;
    spool = OpenTemporaryFile(false);
    CurrentResourceOwner = before;
    return spool;
}

void spool_close(void)
{
    File file = spool;

    spool = NO_SPOOL;
    if (file != NO_SPOOL)
        FileClose(file);
}

void spool_read(int64 offset, char *bytes, int64 size)
{
    if (spool == NO_SPOOL)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("this transaction has no rendition to place"),
                errhint("Use reel.ingest()."));
    temporary_read(spool, offset, bytes, size);
}

void temporary_read(File file, int64 offset, char *bytes, int64 size)
{
    errno = ENODATA;
    if (size > 0 && FileRead(file, bytes, (int)size, offset, PG_WAIT_EXTENSION) != size)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not read temporary file \"%s\": %m", FilePathName(file)));
}

void temporary_write(File file, int64 offset, char *bytes, int64 size)
{
    if (size > 0 && FileWrite(file, bytes, (int)size, offset, PG_WAIT_EXTENSION) != size)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not write temporary file \"%s\": %m", FilePathName(file)));
}

int temporary_descriptor(File file)
{
    /* This opens it again if it was closed to make room. */
    (void)FileSize(file);
    return FileGetRawDesc(file);
}
