#define _GNU_SOURCE 1

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "storage/disk/volume.h"

#define LABEL_MAGIC "REELVOLM"
#define LABEL_VERSION 1

/* Numbers are little-endian. The rest of the block is zero. */
typedef struct Label
{
    _Alignas(BLOCK_BYTES) char magic[8];
    uint32_t version;
    uint32_t block_bytes;
    uint64_t capacity;
    uint8_t identity[VOLUME_IDENTITY_BYTES];
} Label;

typedef struct FilePath
{
    char text[VOLUME_PATH_BYTES + sizeof("/" VOLUME_FILE_NAME)];
} FilePath;

static FilePath file_path(const VolumeSpec *spec)
{
    FilePath path;

    (void)snprintf(path.text, sizeof(path.text), "%s/" VOLUME_FILE_NAME, spec->folder);
    return path;
}

static int sync_folder(const char *folder)
{
    int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int error = 0;

    if (fd < 0)
        return errno;
    if (fsync(fd) != 0 && errno != EINVAL)
        error = errno;
    close(fd);
    return error;
}

static int fill_file(int fd, const VolumeSpec *spec)
{
    struct statvfs file_system;
    Label label;
    int error;

    /* A failing allocation would fill the file system first, and perhaps stop the WAL. */
    if (fstatvfs(fd, &file_system) == 0 && file_system.f_blocks > 0 &&
        (uint64_t)spec->capacity / file_system.f_frsize >= file_system.f_bavail)
        return ENOSPC;
    do
        error = posix_fallocate(fd, 0, volume_file_offset(spec->capacity));
    while (error == EINTR);
    if (error != 0)
        return error;

    memset(&label, 0, sizeof(label));
    memcpy(label.magic, LABEL_MAGIC, sizeof(label.magic));
    label.version = htole32(LABEL_VERSION);
    label.block_bytes = htole32(BLOCK_BYTES);
    label.capacity = htole64(spec->capacity);
    memcpy(label.identity, spec->identity, sizeof(label.identity));

    errno = ENOSPC;
    if (pwrite(fd, &label, sizeof(label), 0) != sizeof(label) || fsync(fd) != 0)
        return errno;
    return sync_folder(spec->folder);
}

int volume_create(const VolumeSpec *spec)
{
    FilePath path = file_path(spec);
    int fd = open(path.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int error;

    if (fd < 0)
        return errno;
    error = fill_file(fd, spec);
    close(fd);
    if (error != 0)
        (void)volume_remove(spec);
    return error;
}

int volume_remove(const VolumeSpec *spec)
{
    FilePath path = file_path(spec);

    return unlink(path.text) == 0 ? 0 : errno;
}

int volume_check_label(int fd, const VolumeSpec *spec)
{
    Label label;
    ssize_t got = pread(fd, &label, sizeof(label), 0);

    if (got < 0)
        return errno;
    if (got != sizeof(label) || memcmp(label.magic, LABEL_MAGIC, sizeof(label.magic)) != 0)
        return VOLUME_NO_LABEL;
    if (le32toh(label.version) != LABEL_VERSION || le32toh(label.block_bytes) != BLOCK_BYTES)
        return VOLUME_OTHER_VERSION;
    if (memcmp(label.identity, spec->identity, sizeof(label.identity)) != 0)
        return VOLUME_OTHER_IDENTITY;
    if (lseek(fd, 0, SEEK_END) < volume_file_offset(spec->capacity))
        return VOLUME_CUT_SHORT;
    return 0;
}

int volume_open(const VolumeSpec *spec, Volume *volume)
{
    FilePath path = file_path(spec);
    int error;

    volume->fd = open(path.text, O_RDWR | O_CLOEXEC | O_DIRECT);
    volume->direct = volume->fd >= 0;
    if (volume->fd < 0 && errno == EINVAL)
        volume->fd = open(path.text, O_RDWR | O_CLOEXEC);
    if (volume->fd < 0)
        return errno;

    if (flock(volume->fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        error = VOLUME_IN_USE;
    else
        error = volume_check_label(volume->fd, spec);
    if (error != 0)
        volume_close(volume);
    return error;
}

void volume_close(Volume *volume)
{
    if (volume->fd >= 0)
        close(volume->fd);
    volume->fd = -1;
}

const char *volume_strerror(int error)
{
    switch (error)
    {
        case VOLUME_NO_LABEL:
            return "The file has no volume label";
        case VOLUME_OTHER_VERSION:
            return "The volume has an unknown format version";
        case VOLUME_OTHER_IDENTITY:
            return "The file is another volume";
        case VOLUME_IN_USE:
            return "Another server is using the volume";
        case VOLUME_CUT_SHORT:
            return "The file is shorter than the volume";
        case VOLUME_BAD_BLOCKS:
            return "The disk cannot read those blocks";
        default:
            return strerror(error);
    }
}
