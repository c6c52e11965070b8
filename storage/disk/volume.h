/*
 * A volume: one preallocated file that stands for a disk, so that an offset stands for a position
 * of the head. Its first block is a label; offsets everywhere else count from the end of that.
 *
 * Functions that return int give zero, or an errno value or one of the codes below.
 */
#ifndef REEL_DISK_VOLUME_H
#define REEL_DISK_VOLUME_H

#include <stdbool.h>
#include <stdint.h>

#include "storage/disk/technique.h"

/* Offsets, sizes and buffers of all volume traffic are multiples of this, as O_DIRECT asks. */
#define BLOCK_BYTES 4096

#define VOLUME_FILE_NAME "pg_reel.volume"
#define VOLUME_PATH_BYTES 1024
#define VOLUME_IDENTITY_BYTES 16

enum
{
    VOLUME_NO_LABEL = -1,
    VOLUME_OTHER_VERSION = -2,
    VOLUME_OTHER_IDENTITY = -3,
    VOLUME_IN_USE = -4,
    VOLUME_CUT_SHORT = -5,
    VOLUME_BAD_BLOCKS = -6, /* a read has failed, though the label can be read */
};

/* All that it takes to use a volume. It holds no pointer, so it can cross between processes. */
typedef struct VolumeSpec
{
    int32_t id;
    uint8_t identity[VOLUME_IDENTITY_BYTES];
    int64_t capacity;
    DiskModel model;
    Discipline discipline;
    bool fine_grain; /* pages go back to the pool one by one, not unit by unit */
    char folder[VOLUME_PATH_BYTES];
} VolumeSpec;

typedef struct Volume
{
    int fd;
    bool direct; /* it bypasses the page cache */
} Volume;

static inline int64_t round_up_to_block(int64_t bytes)
{
    return (bytes + BLOCK_BYTES - 1) / BLOCK_BYTES * BLOCK_BYTES;
}

static inline int64_t volume_file_offset(int64_t offset)
{
    return offset + BLOCK_BYTES;
}

/* Makes the file, durably. Gives EEXIST if the folder has one; any other failure leaves none. */
int volume_create(const VolumeSpec *spec);

int volume_remove(const VolumeSpec *spec);

/* Checks the label, and locks the file against every other opening until it is closed. */
int volume_open(const VolumeSpec *spec, Volume *volume);

/* Whether an open file is still the volume, and can be read. */
int volume_check_label(int fd, const VolumeSpec *spec);

void volume_close(Volume *volume);

const char *volume_strerror(int error);

#endif
