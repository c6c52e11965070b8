/*
 * The embedded driver: a folder stands for the jukebox, and each call takes as long as the timing
 * model says.
 *
 * A medium is a file BARCODE.medium, on the shelf that is its rank by name. It holds records of a
 * length in four little-endian bytes and then that many bytes; a length of 0 is a file mark. While
 * a medium is in drive N, a symbolic link "driveN" leads to it, so it is still there after a
 * restart.
 */
#define _GNU_SOURCE 1

#include <dirent.h>
#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include "storage/jukebox/driver.h"

#define SUFFIX ".medium"
#define LENGTH_BYTES ((int64_t)sizeof(uint32_t))

/* A drive has a buffer, which carries it over a pause of about this long between two blocks. */
#define BUFFERED_US 100000

typedef struct Embedded
{
    Device device;
    bool is_mounted;
    int fd;

    int64_t offset; /* of the next record, which is block `block` of file `file` */
    int32_t file;
    int64_t block;

    int64_t head; /* the byte to which the model's time has been paid */
    int64_t busy_until_us;
} Embedded;

typedef struct Path
{
    char text[DEVICE_ADDRESS_BYTES + NAME_MAX + 1];
} Path;

static Path drive_path(const Device *device, int32_t drive)
{
    Path path;

    (void)snprintf(path.text, sizeof(path.text), "%s/drive%d", device->spec.changer_address, drive);
    return path;
}

static Outcome take(Device *device, int64_t span_us)
{
    return device_wait_until(device, device_clock_us() + span_us);
}

static void disconnect(Device *device)
{
    Embedded *embedded = (Embedded *)device;

    if (embedded->is_mounted)
        close(embedded->fd);
    embedded->is_mounted = false;
}

/* False if it is not the name of a medium. */
static bool barcode_of(const char *name, char *barcode)
{
    int length = (int)strlen(name) - (int)strlen(SUFFIX);

    if (length < 1 || length >= BARCODE_BYTES || strcmp(name + length, SUFFIX) != 0)
        return false;
    for (int i = 0; i < length; i++)
        if (name[i] <= ' ' || name[i] > '~')
            return false;
    memcpy(barcode, name, length);
    barcode[length] = '\0';
    return true;
}

static int is_medium(const struct dirent *entry)
{
    char barcode[BARCODE_BYTES];

    return barcode_of(entry->d_name, barcode);
}

static int by_name(const struct dirent **a, const struct dirent **b)
{
    return strcmp((*a)->d_name, (*b)->d_name);
}

/* A link to a medium that is gone counts for nothing. */
static void find_loaded(const Device *device, Inventory *inventory, int32_t drive)
{
    char name[NAME_MAX + 1] = "";
    char barcode[BARCODE_BYTES];
    int32_t shelf;

    if (readlink(drive_path(device, drive).text, name, NAME_MAX) < 0 ||
        !barcode_of(name, barcode) ||
        (shelf = place_of(inventory->shelves, inventory->shelf_count, barcode)) == NOWHERE)
        return;
    inventory->drives[drive] = inventory->shelves[shelf];
    inventory->drives[drive].home = shelf;
    inventory->shelves[shelf] = (Place){.home = NOWHERE};
}

static Outcome survey(Device *device, Inventory *inventory)
{
    struct dirent **entries;
    int count = scandir(device->spec.changer_address, &entries, is_medium, by_name);
    bool has_room;

    if (count < 0)
        return device_fail(device, OUTCOME_CHANGER_FAILED, "could not list its folder: %m");
    has_room = inventory_allocate(inventory, count, device->spec.model->drive_count);
    for (int i = 0; i < count; i++)
    {
        if (has_room)
            inventory->shelves[i].is_full =
                barcode_of(entries[i]->d_name, inventory->shelves[i].barcode);
        free(entries[i]);
    }
    free(entries);
    for (int32_t drive = 0; drive < inventory->drive_count; drive++)
        find_loaded(device, inventory, drive);
    return has_room ? OUTCOME_DONE : device_fail(device, OUTCOME_CHANGER_FAILED, "out of memory");
}

/* Either move first clears the drive's link. */
static Outcome move(Device *device, int32_t robot, TaskKind kind, int32_t shelf)
{
    const JukeboxModel *model = device->spec.model;
    Outcome outcome = take(device, model_move_us(model, robot, kind, device->spec.drive, shelf));

    disconnect(device);
    if (outcome == OUTCOME_DONE && unlink(drive_path(device, device->spec.drive).text) != 0 &&
        errno != ENOENT)
        return device_fail(device, OUTCOME_DRIVE_FAILED, "could not empty the drive: %m");
    return outcome;
}

static Outcome load(Device *device, int32_t robot, int32_t shelf, const char *barcode)
{
    Outcome outcome = move(device, robot, TASK_LOAD, shelf);
    char name[BARCODE_BYTES + sizeof(SUFFIX)];

    (void)snprintf(name, sizeof(name), "%s" SUFFIX, barcode);
    if (outcome == OUTCOME_DONE && symlink(name, drive_path(device, device->spec.drive).text) != 0)
        return device_fail(device, OUTCOME_DRIVE_FAILED, "could not load the drive: %m");
    return outcome;
}

static Outcome unload(Device *device, int32_t robot, int32_t shelf)
{
    return move(device, robot, TASK_UNLOAD, shelf);
}

static void go_to_beginning(Embedded *embedded)
{
    embedded->offset = embedded->block = embedded->file = 0;
}

/* A medium that may not be written is a protected one. */
static Outcome mount(Device *device)
{
    Embedded *embedded = (Embedded *)device;
    Path path = drive_path(device, device->spec.drive);

    disconnect(device);
    if ((embedded->fd = open(path.text, O_RDWR | O_NONBLOCK | O_CLOEXEC)) < 0 &&
        (embedded->fd = open(path.text, O_RDONLY | O_NONBLOCK | O_CLOEXEC)) < 0)
        return device_fail(device,
                           errno == ENOENT ? OUTCOME_MEDIUM_MISSING : OUTCOME_MEDIUM_DAMAGED,
                           "could not open the medium: %m");
    embedded->is_mounted = true;
    embedded->head = embedded->busy_until_us = 0;
    go_to_beginning(embedded);
    if (flock(embedded->fd, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
        return take(device, model_mount_us(device->spec.model, device->spec.drive));
    disconnect(device);
    return device_fail(device, OUTCOME_DRIVE_FAILED, "another server is using the medium");
}

static Outcome eject(Device *device)
{
    disconnect(device);
    return take(device,
                model_eject_us(device->spec.model, device->spec.drive, ((Embedded *)device)->head));
}

static Outcome test(Device *device)
{
    if (access(device->spec.changer_address, W_OK) != 0)
        return device_fail(device, OUTCOME_DRIVE_FAILED, "could not write to its folder: %m");
    return OUTCOME_DONE;
}

static void pass_record(Embedded *embedded, int64_t length)
{
    embedded->offset += LENGTH_BYTES + length;
    embedded->file += length == 0;
    embedded->block = length == 0 ? 0 : embedded->block + 1;
}

/* Passes the next record, and gives OUTCOME_DONE if it is a block. */
static Outcome skip_record(Embedded *embedded)
{
    Device *device = &embedded->device;
    uint32_t length = htole32(TAPE_BLOCK_BYTES);
    struct stat status;

    if (pread(embedded->fd, &length, LENGTH_BYTES, embedded->offset) < 0 ||
        fstat(embedded->fd, &status) != 0)
        return device_fail(device, OUTCOME_MEDIUM_DAMAGED, "could not read the medium: %m");
    length = le32toh(length);
    if (length != 0 && length != TAPE_BLOCK_BYTES)
        return device_fail(device,
                           embedded->offset == 0 ? OUTCOME_MEDIUM_FOREIGN : OUTCOME_MEDIUM_DAMAGED,
                           "byte %lld of the medium begins no record", (long long)embedded->offset);

    /* A record that a crash cut short was never written, but a first one may be anybody's. */
    if (embedded->offset + LENGTH_BYTES + length > status.st_size)
        return embedded->offset == 0 && status.st_size > 0
                   ? device_fail(device, OUTCOME_MEDIUM_FOREIGN, "the medium has no label")
                   : OUTCOME_END_OF_DATA;
    pass_record(embedded, length);
    return length == 0 ? OUTCOME_FILE_MARK : OUTCOME_DONE;
}

/* The time that it takes is paid with the next block. */
static Outcome locate(Device *device, int32_t file, int64_t block)
{
    Embedded *embedded = (Embedded *)device;

    if (embedded->file > file || (embedded->file == file && embedded->block > block))
        go_to_beginning(embedded);
    while (embedded->file < file || embedded->block < block)
    {
        Outcome outcome = device->is_stopping ? OUTCOME_STOPPED : skip_record(embedded);

        if (outcome != OUTCOME_DONE && (outcome != OUTCOME_FILE_MARK || embedded->file > file))
            return outcome;
    }
    return OUTCOME_DONE;
}

/* Takes the time of the block that has just been passed. The model knows nothing of lengths. */
static Outcome pace(Embedded *embedded, TaskKind kind)
{
    Device *device = &embedded->device;
    int64_t end = embedded->offset - embedded->file * LENGTH_BYTES;
    Transfer transfer = {.size = TAPE_BLOCK_BYTES};

    transfer.start_byte = (end / (LENGTH_BYTES + TAPE_BLOCK_BYTES) - 1) * TAPE_BLOCK_BYTES;
    if (device_clock_us() > embedded->busy_until_us + BUFFERED_US)
        embedded->busy_until_us = device_clock_us();
    embedded->busy_until_us +=
        model_transfer_us(device->spec.model, device->spec.drive, kind, embedded->head, &transfer);
    embedded->head = transfer.start_byte + TAPE_BLOCK_BYTES;
    return device_wait_until(device, embedded->busy_until_us);
}

static Outcome read_block(Device *device, uint8_t *block)
{
    Embedded *embedded = (Embedded *)device;
    int64_t start = embedded->offset + LENGTH_BYTES;
    Outcome outcome = skip_record(embedded);

    if (outcome != OUTCOME_DONE)
        return outcome;
    errno = EIO;
    if (pread(embedded->fd, block, TAPE_BLOCK_BYTES, start) != TAPE_BLOCK_BYTES)
        return device_fail(device, OUTCOME_MEDIUM_DAMAGED, "could not read the medium: %m");
    return pace(embedded, TASK_READ);
}

static Outcome write_record(Embedded *embedded, const uint8_t *bytes, int64_t length)
{
    Device *device = &embedded->device;
    uint32_t stored = htole32(length);
    struct iovec parts[] = {{&stored, LENGTH_BYTES}, {(void *)bytes, length}};

    if ((fcntl(embedded->fd, F_GETFL) & O_ACCMODE) == O_RDONLY)
        return device_fail(device, OUTCOME_MEDIUM_PROTECTED, "the medium is read-only");
    errno = ENOSPC;
    if (ftruncate(embedded->fd, embedded->offset) != 0 ||
        pwritev(embedded->fd, parts, 2, embedded->offset) != LENGTH_BYTES + length ||
        (length == 0 && fsync(embedded->fd) != 0))
        return device_fail(device, errno == EIO ? OUTCOME_MEDIUM_DAMAGED : OUTCOME_DRIVE_FAILED,
                           "could not write the medium: %m");
    pass_record(embedded, length);
    return OUTCOME_DONE;
}

static Outcome write_block(Device *device, const uint8_t *block)
{
    Embedded *embedded = (Embedded *)device;
    int64_t blocks = embedded->offset / (LENGTH_BYTES + TAPE_BLOCK_BYTES);
    Outcome outcome;

    if ((blocks + 1) * TAPE_BLOCK_BYTES > device->spec.model->medium_bytes)
        return device_fail(device, OUTCOME_MEDIUM_FULL, "the medium is full");
    outcome = write_record(embedded, block, TAPE_BLOCK_BYTES);
    return outcome == OUTCOME_DONE ? pace(embedded, TASK_WRITE) : outcome;
}

static Outcome write_mark(Device *device)
{
    return write_record((Embedded *)device, NULL, 0);
}

const Driver embedded_driver = {
    .device_bytes = sizeof(Embedded),
    .disconnect = disconnect,
    .survey = survey,
    .load = load,
    .unload = unload,
    .mount = mount,
    .eject = eject,
    .test = test,
    .locate = locate,
    .read = read_block,
    .write = write_block,
    .write_mark = write_mark,
};
