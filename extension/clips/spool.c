#include "postgres.h"

#include "utils/wait_event.h"

#include "extension/clips/spool.h"

static KeptFile spool;

static void on_release(ResourceReleasePhase phase, bool commit, bool top_level, void *argument)
{
    KeptFile *kept = argument;

    if (phase == RESOURCE_RELEASE_BEFORE_LOCKS && CurrentResourceOwner == kept->owner)
        kept_file_close(kept);
}

File kept_file_create(KeptFile *kept, ResourceOwner owner)
{
    ResourceOwner before = CurrentResourceOwner;

    if (!kept->is_registered)
        RegisterResourceReleaseCallback(on_release, kept);
    kept->is_registered = true;

    kept_file_close(kept);
    CurrentResourceOwner = owner;
    kept->file = OpenTemporaryFile(false);
    CurrentResourceOwner = before;
    kept->owner = owner;
    return kept->file;
}

void kept_file_close(KeptFile *kept)
{
    if (kept->owner == NULL)
        return;
    kept->owner = NULL;
    FileClose(kept->file);
}

File spool_create(void)
{
    return kept_file_create(&spool, CurTransactionResourceOwner);
}

void spool_close(void)
{
    kept_file_close(&spool);
}

void spool_read(int64 offset, char *bytes, int64 size)
{
    if (spool.owner == NULL)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("this transaction has no rendition to place"),
                errhint("Use reel.ingest()."));
    temporary_read(spool.file, offset, bytes, size);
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
