#define _GNU_SOURCE 1

#include <errno.h>
#include <fcntl.h>
#include <math.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "storage/disk/probe.h"

#define MARGIN 1.08
#define MOST_READ_TO_WRITE_RATIO 2
#define MOST_SAMPLES 32
#define FEWEST_SAMPLES 4
#define MOST_CHUNKS 8

/* Small reads keep to patches of this part of a volume, so that each seek is of a known length. */
#define PATCHES 1024

/* A measurement that has its fewest samples stops after this long. */
#define PATIENCE_SECONDS 1.0

typedef struct Probe
{
    int fd;
    void *buffer;
    void (*between_reads)(void);
    int error;
    double writing_seconds;
    int64_t head; /* where the last read ended */
} Probe;

/* Reads that alternate between two ranges of a volume. */
typedef struct Pattern
{
    int64_t starts[2];
    int64_t range_bytes;
    int64_t read_bytes;
    double seek_seconds_a_byte; /* taken off each sample */
} Pattern;

/* The time of a small read after a seek over none, half and all of the volume. */
typedef struct Seeks
{
    double near, half, far;
} Seeks;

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
    probe->head = start + size;
    return seconds_now() - began;
}

/* The upper quartile: a round sums many reads, so the rare slowest one does not decide it. */
static double typical_seconds(Probe *probe, Pattern pattern)
{
    double samples[MOST_SAMPLES];
    double began = seconds_now();
    int64_t places = pattern.range_bytes / pattern.read_bytes;
    int count = 0;

    /* The first seek is then like the others. */
    (void)time_read(probe, pattern.starts[1], BLOCK_BYTES);
    while (count < MOST_SAMPLES &&
           (count < FEWEST_SAMPLES || seconds_now() - began < PATIENCE_SECONDS))
    {
        /* Going backwards, and by an odd stride, defeats the drive's read-ahead. */
        int64_t place = places - 1 - (int64_t)count * 37 % places;
        int64_t start = pattern.starts[count % 2] + place * pattern.read_bytes;
        double seek = (double)llabs(start - probe->head) * pattern.seek_seconds_a_byte;

        samples[count++] = time_read(probe, start, pattern.read_bytes) - seek;
    }
    qsort(samples, count, sizeof(*samples), compare_doubles);
    return samples[count * 3 / 4];
}

/* Fills the first chunk and some of the last ones. Returns where those begin. */
static int64_t write_ends(Probe *probe, int64_t capacity, int64_t chunk)
{
    int64_t tail = capacity;
    double began = seconds_now();

    write_noise(probe, 0, chunk);
    do
    {
        tail -= chunk;
        write_noise(probe, tail, chunk);
    } while (capacity - tail < MOST_CHUNKS * chunk && tail >= 2 * chunk &&
             seconds_now() - began <= PATIENCE_SECONDS);
    return tail;
}

static void flush(Probe *probe)
{
    double began = seconds_now();

    if (probe->error == 0 && fdatasync(probe->fd) != 0)
        probe->error = errno;
    probe->writing_seconds += seconds_now() - began;
}

static Seeks time_seeks(Probe *probe, int64_t capacity, int64_t chunk)
{
    int64_t patch = round_up_to_block(capacity / PATCHES < chunk ? capacity / PATCHES : chunk);
    int64_t last = capacity - patch;
    int64_t middle = round_up_to_block(last / 2);
    Seeks seeks;

    write_noise(probe, middle, patch);
    flush(probe);
    seeks.near = typical_seconds(probe, (Pattern){{last, last}, patch, BLOCK_BYTES, 0});
    seeks.half = typical_seconds(probe, (Pattern){{middle, last}, patch, BLOCK_BYTES, 0});
    seeks.far = typical_seconds(probe, (Pattern){{0, last}, patch, BLOCK_BYTES, 0});
    return seeks;
}

/*
 * A head gathers speed, so short seeks cost more than their share of a long one, and a line from
 * the shortest to the longest would lie below all others. One through two long seeks lies above.
 */
static DiskModel fit_model(Seeks seeks, double seconds_a_byte)
{
    double seek = fmax(fmin(2 * (seeks.far - seeks.half), seeks.far - seeks.near), 0);
    double standing = fmax(seeks.near, fmax(seeks.half - seek / 2, seeks.far - seek));
    double latency = fmax(standing - BLOCK_BYTES * seconds_a_byte, 0);

    return (DiskModel){.transfer_rate = (int64_t)(8 / (seconds_a_byte * MARGIN)) + 1,
                       .seek_us = (int64_t)ceil(seek * MARGIN * 1e6),
                       .latency_us = (int64_t)(latency * MARGIN * 1e6) + 1};
}

int probe_volume(const Volume *volume, int64_t capacity, void *buffer, void (*between_reads)(void),
                 DiskModel *model)
{
    Probe probe = {.fd = volume->fd, .buffer = buffer, .between_reads = between_reads};
    int64_t half = capacity / 2 / BLOCK_BYTES * BLOCK_BYTES;
    int64_t chunk = half < PROBE_BUFFER_BYTES ? half : PROBE_BUFFER_BYTES;
    int64_t tail = write_ends(&probe, capacity, chunk);
    double writing, least_slope, large, transfer;
    Seeks seeks;

    flush(&probe);
    if (probe.error != 0)
        return probe.error;
    writing = probe.writing_seconds * (double)chunk / (double)(capacity - tail + chunk);
    seeks = time_seeks(&probe, capacity, chunk);

    /* The end of a disk is its slowest zone, so the transfer rate is taken there. */
    least_slope = fmax(seeks.far - seeks.near, 0) / (double)capacity;
    large = typical_seconds(&probe, (Pattern){{tail, tail}, capacity - tail, chunk, least_slope});
    transfer = large > 2 * seeks.near ? large - seeks.near : fmax(large, seeks.near);

    /* A drive's or a hypervisor's cache can answer these few reads, but not a durable write. */
    if (chunk == PROBE_BUFFER_BYTES)
        transfer = fmax(transfer, (writing - seeks.near) / MOST_READ_TO_WRITE_RATIO);
    *model = fit_model(seeks, transfer / (double)chunk);
    return probe.error;
}
