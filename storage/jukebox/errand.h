/*
 * An errand: one thing for a drive or a changer to do, and what came of it. Running one waits for
 * the hardware, and so is for a thread (see crew.h).
 */
#ifndef REEL_JUKEBOX_ERRAND_H
#define REEL_JUKEBOX_ERRAND_H

#include "storage/jukebox/tape.h"

typedef enum ErrandKind
{
    ERRAND_SURVEY,

    /* A survey, then a test of the drive. One that fails or `is_condemned` is emptied if it can be.
     */
    ERRAND_CHECK,

    /* These two look where the medium really is, and do nothing if it is there already. */
    ERRAND_LOAD,
    ERRAND_UNLOAD,

    ERRAND_MOUNT,
    ERRAND_EJECT,
    ERRAND_READ,
    ERRAND_WRITE,

    /* Reads the label, or examines a later file. If it `looks_ahead`, it peeks at the next. */
    ERRAND_SCAN,
} ErrandKind;

typedef struct Errand
{
    ErrandKind kind;
    char barcode[BARCODE_BYTES];
    uint8_t identity[TAPE_IDENTITY_BYTES]; /* as far as is known; a scan or a write fills it in */
    int32_t robot;
    int32_t shelf;      /* to unload to, if it is free */
    int64_t offset;     /* of a read, in the file */
    int32_t last_known; /* for a write: a file that is on the medium, or 0 */
    bool is_condemned;
    bool looks_ahead;

    /* A read takes its number, and its size as that of the range. */
    TapeFile file;

    Outcome outcome;
    char problem[DEVICE_PROBLEM_BYTES];
    bool has_inventory;
    Inventory inventory;
    bool has_next_file;
    TapeFile next_file;
} Errand;

void errand_run(Errand *errand, Tape *tape, TapeFlow flow, void *context);

/* Frees the inventory and the file's storage, and leaves it all zero. */
void errand_clear(Errand *errand);

#endif
