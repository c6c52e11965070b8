#define _GNU_SOURCE 1

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "storage/disk/probe.h"

#define MARGIN 1.1
#define MOST_READ_TO_WRITE_RATIO 2
#define MOST_SAMPLES 32
#define FEWEST_SAMPLES 4
#define MOST_CHUNKS 8

/* A measurement that has its fewest samples stops after this long. */
#define PATIENCE_SECONDS 1.0

typedef struct Probe
{
    int fd;
    void *buffer;
    void (*between_reads)(void);
    int error;
    double writing_seconds;
} Probe;

/* Reads that alternate between two ranges of a volume. */
typedef struct Pattern
{
    int64_t starts[2];
    int64_t range_bytes;
    int64_t read_bytes;
} Pattern;

static double seconds_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static int compare_doubles(const void *a, const void *b)
{
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* A file system answers for space that was never written without asking the disk. */
static void write_noise(Probe *probe, int64_t start, int64_t size)
{
    uint64_t *words = probe->buffer;
    uint64_t state = (uint64_t)start + 1;
    double began;

    for (size_t i = 0; i < (size_t)size / sizeof(*words); i++)
    {
        state = state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
        words[i] = state ^ (state >> 32);
    }
    probe->between_reads();
    began = seconds_now();
    errno = ENOSPC;
    if (probe->error == 0 && pwrite(probe->fd, words, size, volume_file_offset(start)) != size)
        probe->error = errno;
    probe->writing_seconds += seconds_now() - began;
}

static double time_read(Probe *probe, int64_t start, int64_t size)
{
    double began;

    probe->between_reads();
    (void)posix_fadvise(probe->fd, volume_file_offset(start), size, POSIX_FADV_DONTNEED);
    began = seconds_now();
    errno = EIO;
    if (pread(probe->fd, probe->buffer, size, volume_file_offset(start)) != size)
        probe->error = errno;
    return seconds_now() - began;
}

/* The upper quartile: a round sums many reads, so the rare slowest one does not decide it. */
static double typical_seconds(Probe *probe, Pattern pattern)
{
    double samples[MOST_SAMPLES];
    double began = seconds_now();
    int64_t places = pattern.range_bytes / pattern.read_bytes;
    int count = 0;

    while (count < MOST_SAMPLES &&
           (count < FEWEST_SAMPLES || seconds_now() - began < PATIENCE_SECONDS))
    {
        /* Going backwards, and by an odd stride, defeats the drive's read-ahead. */
        int64_t place = places - 1 - (int64_t)count * 37 % places;

        samples[count] = time_read(probe, pattern.starts[count % 2] + place * pattern.read_bytes,
                                   pattern.read_bytes);
        count++;
    }
    qsort(samples, count, sizeof(*samples), compare_doubles);
    return samples[count * 3 / 4];
}

int probe_volume(const Volume *volume, int64_t capacity, void *buffer, void (*between_reads)(void),
                 DiskModel *model)
{
    Probe probe = {volume->fd, buffer, between_reads, 0, 0};
    int64_t half = capacity / 2 / BLOCK_BYTES * BLOCK_BYTES;
    int64_t chunk = half < PROBE_BUFFER_BYTES ? half : PROBE_BUFFER_BYTES;
    int64_t tail = capacity;
    double began = seconds_now();
    double near, far, large, transfer, writing;

    /* The end of a disk is its slowest zone, so the transfer rate is taken there. */
    write_noise(&probe, 0, chunk);
    do
    {
        tail -= chunk;
        write_noise(&probe, tail, chunk);
    } while (capacity - tail < MOST_CHUNKS * chunk && tail >= 2 * chunk &&
             seconds_now() - began <= PATIENCE_SECONDS);
    began = seconds_now();
    if (probe.error == 0 && fdatasync(probe.fd) != 0)
        probe.error = errno;
    if (probe.error != 0)
        return probe.error;
    writing = (probe.writing_seconds + seconds_now() - began) * (double)chunk /
              (double)(capacity - tail + chunk);

    near = typical_seconds(&probe, (Pattern){{tail, tail}, capacity - tail, BLOCK_BYTES});
    far = typical_seconds(&probe, (Pattern){{0, capacity - chunk}, chunk, BLOCK_BYTES});
    large = typical_seconds(&probe, (Pattern){{tail, tail}, capacity - tail, chunk});

    transfer = large > 2 * near ? large - near : large;

    /* A drive's or a hypervisor's cache can answer these few reads, but not a durable write. */
    if (chunk == PROBE_BUFFER_BYTES && transfer < (writing - near) / MOST_READ_TO_WRITE_RATIO)
        transfer = (writing - near) / MOST_READ_TO_WRITE_RATIO;
    model->transfer_rate = (int64_t)((double)chunk * 8 / (transfer * MARGIN)) + 1;
    model->latency_us = (int64_t)(near * MARGIN * 1e6) + 1;
    model->seek_us = far > near ? (int64_t)((far - near) * MARGIN * 1e6) + 1 : 0;
    return probe.error;
}
