/*
 * What describes the bytes on a disk: a volume's label, the header of a recorded block, and the
 * stored units of a placement. Each has a magic word, so each input is tried as all three.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "storage/disk/capture.h"
#include "storage/disk/volume.h"
#include "tests/fuzz/fuzz.h"

#define UNIT_COUNT 6
#define RENDITION_BYTES 60000

static VolumeSpec spec = {
    .identity = "identity", .capacity = BLOCK_BYTES, .folder = "/dev/shm/pg_reel-fuzz-XXXXXX"};
static const Capture capture = {.identity = "identity", .block_bytes = BLOCK_BYTES};
static Unit units[UNIT_COUNT];
static uint8_t true_label[BLOCK_BYTES];

static void remove_volume(void)
{
    (void)volume_remove(&spec);
    rmdir(spec.folder);
}

static int volume_file(void)
{
    static int fd = -1;
    char path[2 * VOLUME_PATH_BYTES];

    if (fd >= 0)
        return fd;
    ensure(mkdtemp(spec.folder) != NULL && atexit(remove_volume) == 0);
    ensure(volume_create(&spec) == 0);
    (void)snprintf(path, sizeof(path), "%s/" VOLUME_FILE_NAME, spec.folder);
    fd = open(path, O_RDWR);
    ensure(read(fd, true_label, BLOCK_BYTES) == BLOCK_BYTES);
    return fd;
}

/* The file is a block longer than the input, so that a short input can be a whole volume. */
static bool try_label(Input input)
{
    int fd = volume_file();
    Volume volume;

    ensure(ftruncate(fd, 0) == 0 && pwrite(fd, input.bytes, input.size, 0) == input.size);
    ensure(ftruncate(fd, (off_t)input.size + BLOCK_BYTES) == 0);
    if (volume_open(&spec, &volume) != 0)
        return false;
    volume_close(&volume);
    ensure(input.size >= BLOCK_BYTES && memcmp(input.bytes, true_label, 16) == 0);
    ensure(memcmp(input.bytes + 24, spec.identity, VOLUME_IDENTITY_BYTES) == 0);
    return true;
}

static bool try_block(Input input)
{
    uint8_t *block = exact_copy(input, capture.block_bytes);
    int64_t size = capture_content_size(&capture, 0, block);
    bool is_sound = size > 0 && capture_verify(block);

    ensure(size >= 0 && size + CAPTURE_HEADER_BYTES <= capture.block_bytes);
    free(block);
    return is_sound;
}

static bool try_units(Input input)
{
    UnitMap map = {.geometry = plain_geometry(UNIT_COUNT, 1), .units = units};

    if (!unit_map_load(&map, input.bytes, input.size, RENDITION_BYTES))
        return false;
    for (int64_t offset = 0; offset < RENDITION_BYTES; offset += RENDITION_BYTES / 20)
    {
        const Unit *unit = &units[unit_map_unit_at(&map, offset)];

        ensure(unit->offset <= offset && offset < unit->offset + unit->size);
    }
    return true;
}

bool try_input(Input input)
{
    return try_label(input) || try_block(input) || try_units(input);
}

void make_seeds(void)
{
    UnitMap map = {.geometry = plain_geometry(UNIT_COUNT, 1), .units = units};
    Pool *pool = pool_create(PAGE_BYTES);
    PoolBuffer *buffer = pool_take(pool, PAGE_BYTES);
    uint8_t stored[BLOCK_BYTES];

    (void)volume_file();
    add_seed(true_label, BLOCK_BYTES);

    (void)capture_seal(&capture, 0, buffer, TS_PACKET_BYTES);
    add_seed(buffer->pages[0], CAPTURE_HEADER_BYTES + TS_PACKET_BYTES);
    pool_return(buffer);
    pool_destroy(pool);

    unit_map_cut_evenly(&map, RENDITION_BYTES / UNIT_COUNT);
    unit_map_store(&map, stored);
    add_seed(stored, unit_map_stored_size(&map.geometry));
}
