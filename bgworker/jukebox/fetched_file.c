#include "postgres.h"

#include <fcntl.h>
#include <stdalign.h>
#include <sys/stat.h>
#include <unistd.h>
#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#include "storage/fd.h"

#include "bgworker/jukebox/fetched_file.h"

/* As COPY leaves its files. */
#define FETCHED_MODE (S_IRUSR | S_IWUSR | S_IRGRP | S_IROTH)

struct FetchedFile
{
    char *path;
    char *draft_path;
    int fd;
    int64 size;
    XXH3_state_t *hash;
};

FetchedFile *fetched_file_create(const char *path, int64 staging)
{
    FetchedFile *file = palloc0(sizeof(FetchedFile));

    file->path = pstrdup(path);
    file->draft_path = psprintf("%s.%lld.part", path, (long long)staging);
    file->hash = (XXH3_state_t *)TYPEALIGN(alignof(XXH3_state_t),
                                           palloc0(sizeof(XXH3_state_t) + alignof(XXH3_state_t)));
    XXH3_64bits_reset(file->hash);

    /* A crash may have left one. */
    (void)unlink(file->draft_path);
    file->fd = BasicOpenFile(file->draft_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC);
    return file->fd >= 0 ? file : NULL;
}

int64 fetched_file_append(FetchedFile *file, const char *bytes, int64 size)
{
    ssize_t written = write(file->fd, bytes, size);

    if (written < 0)
        return -1;

    /* The flush at the end holds up every jukebox, so it must find little left to do. */
    pg_flush_data(file->fd, file->size, written);
    XXH3_64bits_update(file->hash, bytes, written);
    file->size += written;
    return written;
}

uint64 fetched_file_checksum(const FetchedFile *file)
{
    return XXH3_64bits_digest(file->hash);
}

static bool sync_folder_of(const char *path)
{
    char folder[MAXPGPATH];

    strlcpy(folder, path, sizeof(folder));
    get_parent_directory(folder);
    return fsync_fname_ext(folder, true, false, LOG) == 0;
}

const char *fetched_file_deliver(FetchedFile *file)
{
    /* Some file systems have no modes. */
    (void)fchmod(file->fd, FETCHED_MODE);
    if (pg_fsync(file->fd) != 0)
        return "write";
    if (renameat2(AT_FDCWD, file->draft_path, AT_FDCWD, file->path, RENAME_NOREPLACE) != 0 &&
        (errno != EINVAL || link(file->draft_path, file->path) != 0))
        return "create";
    return sync_folder_of(file->path) ? NULL : "sync the folder of";
}

void fetched_file_close(FetchedFile *file)
{
    (void)close(file->fd);
    (void)unlink(file->draft_path);
}
