/*
 * What a kind of jukebox must be able to do. There are two drivers: one for SCSI changers and tape
 * drives, and an embedded one that keeps media as files.
 *
 * A Device is one thread's hold on a changer and on one of its drives. It connects when it is first
 * used, and again after a connection is lost. Every call waits until the hardware has done.
 *
 * To a driver a medium is a run of files, each a run of blocks that a file mark ends. Shelves,
 * drives, robots, files and blocks count from 0.
 */
#ifndef REEL_JUKEBOX_DRIVER_H
#define REEL_JUKEBOX_DRIVER_H

#include <stdatomic.h>

#include "storage/jukebox/model.h"

/* The least with which an LTO drive keeps up its speed. */
#define TAPE_BLOCK_BYTES (256 * 1024)

#define BARCODE_BYTES 33
#define DEVICE_ADDRESS_BYTES 1024
#define DEVICE_PROBLEM_BYTES 256

/* No shelf, or no drive. */
#define NOWHERE (-1)

typedef enum Outcome
{
    OUTCOME_DONE,
    OUTCOME_FILE_MARK,   /* a read met one, and is past it */
    OUTCOME_END_OF_DATA, /* a read or a locate met it, and is at it */
    OUTCOME_MEDIUM_MISSING,
    OUTCOME_MEDIUM_FULL,
    OUTCOME_MEDIUM_PROTECTED,
    OUTCOME_MEDIUM_FOREIGN, /* it holds something other than what was expected */
    OUTCOME_MEDIUM_DAMAGED,
    OUTCOME_DRIVE_FAILED,
    OUTCOME_CHANGER_FAILED,
    OUTCOME_CONNECTION_LOST, /* or the drive was reset; it is worth trying again at once */
    OUTCOME_STOPPED,
} Outcome;

/* A shelf or a drive. A medium whose barcode cannot be read has an empty one. */
typedef struct Place
{
    bool is_full;
    char barcode[BARCODE_BYTES];
    int32_t home; /* in a drive, the shelf that the medium came from, or NOWHERE */
} Place;

typedef struct Inventory
{
    Place *shelves;
    Place *drives;
    int32_t shelf_count;
    int32_t drive_count;
} Inventory;

typedef struct Driver Driver;

typedef struct DeviceSpec
{
    const Driver *driver;
    char changer_address[DEVICE_ADDRESS_BYTES];
    char drive_address[DEVICE_ADDRESS_BYTES];
    int32_t drive; /* NOWHERE for a device that only takes inventories */

    /* What the embedded driver imitates. It must outlive the device, and not change in a call. */
    const JukeboxModel *model;
} DeviceSpec;

/* A driver's own state follows this. */
typedef struct Device
{
    DeviceSpec spec;
    atomic_bool is_stopping;            /* another thread sets it, to cut all waiting short */
    char problem[DEVICE_PROBLEM_BYTES]; /* why the last call failed, in ASCII */
} Device;

struct Driver
{
    int64_t device_bytes;
    void (*disconnect)(Device *device);

    /* Fills in an empty inventory, which the caller frees whatever the outcome. */
    Outcome (*survey)(Device *device, Inventory *inventory);

    Outcome (*load)(Device *device, int32_t robot, int32_t shelf, const char *barcode);
    Outcome (*unload)(Device *device, int32_t robot, int32_t shelf);

    /* Readies the medium that is in the drive. It comes first, and again after any failure. */
    Outcome (*mount)(Device *device);
    Outcome (*eject)(Device *device);

    /* Whether the drive answers and has no complaint, with a medium or without. */
    Outcome (*test)(Device *device);

    Outcome (*locate)(Device *device, int32_t file, int64_t block);

    /* A block of any size but TAPE_BLOCK_BYTES is OUTCOME_MEDIUM_FOREIGN. */
    Outcome (*read)(Device *device, uint8_t *block);

    /* These discard all that follows on the medium. A mark makes what precedes it durable. */
    Outcome (*write)(Device *device, const uint8_t *block);
    Outcome (*write_mark)(Device *device);
};

extern const Driver scsi_driver;
extern const Driver embedded_driver;

/* It touches no hardware. NULL if memory is lacking. */
Device *device_open(const DeviceSpec *spec);
void device_close(Device *device);

/* Records the problem, and returns the outcome. */
Outcome device_fail(Device *device, Outcome outcome, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* A clock that is never set. */
int64_t device_clock_us(void);

/* OUTCOME_DONE at that time, or OUTCOME_STOPPED before it. */
Outcome device_wait_until(Device *device, int64_t clock_us);

/* Makes every place empty. False if memory is lacking. */
bool inventory_allocate(Inventory *inventory, int32_t shelf_count, int32_t drive_count);
void inventory_free(Inventory *inventory);

/* Which of some places holds a medium, or NOWHERE. */
int32_t place_of(const Place *places, int32_t count, const char *barcode);

/* The preferred shelf if it is empty, or else one that no loaded medium came from, or NOWHERE. */
int32_t inventory_free_shelf(const Inventory *inventory, int32_t preferred);

#endif
