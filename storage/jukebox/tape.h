/*
 * The format of a medium, tape or not. docs/formats.md gives its bytes.
 *
 * File 0 is the label. Every other file is some data followed by its description, from which a
 * catalog can be rebuilt. Each block says whose it is and where it belongs, and has a checksum, so
 * any range of a file can be read and trusted by itself.
 *
 * Nothing is ever written but where a read has just met the end of the data.
 */
#ifndef REEL_JUKEBOX_TAPE_H
#define REEL_JUKEBOX_TAPE_H

#include "storage/jukebox/driver.h"

#define TAPE_IDENTITY_BYTES 16
#define TAPE_PAYLOAD_BYTES (TAPE_BLOCK_BYTES - 72)

/* A medium in a drive. */
typedef struct Tape
{
    Device *device;
    uint8_t identity[TAPE_IDENTITY_BYTES]; /* all zero for none, or for one that is not yet known */

    /* Reads that follow each other share a block, and must not make the drive go back for it. */
    bool has_block;
    uint8_t block[TAPE_BLOCK_BYTES];
} Tape;

typedef struct Bytes
{
    uint8_t *start;
    int64_t size;
} Bytes;

typedef struct TapeFile
{
    int32_t number;
    int64_t start_byte; /* what the files before it take of the medium */
    int64_t end_byte;
    int64_t size;      /* of the data */
    uint64_t checksum; /* XXH3 of the data */
    Bytes name;
    Bytes metadata;
    Bytes attachment;
    uint8_t *storage; /* of those three, in a file that was examined */
} TapeFile;

/* Takes bytes from a read, or fills them in for a write. False stops it, with OUTCOME_STOPPED. */
typedef bool (*TapeFlow)(void *context, uint8_t *bytes, int64_t size);

bool tape_has_identity(const uint8_t *identity);

/* It comes first, and again after any failure. */
Outcome tape_mount(Tape *tape);

/*
 * Learns the medium's identity, or checks one that is known. A blank medium is OUTCOME_END_OF_DATA
 * unless it should have had one.
 */
Outcome tape_read_label(Tape *tape);

/* Passes on a range of a file's data, as each block of it has been checked. */
Outcome tape_read(Tape *tape, int32_t file, int64_t offset, int64_t size, TapeFlow flow,
                  void *context);

/* Gives a file's place and size. Past the last file it is OUTCOME_END_OF_DATA. */
Outcome tape_peek(Tape *tape, int32_t number, TapeFile *file);

/* Likewise, but reads all of the file, checks it and describes it. The caller frees the storage. */
Outcome tape_examine(Tape *tape, int32_t number, TapeFile *file);

/*
 * Adds a file after all that is there, labelling a blank medium first, then reads it back and
 * compares. `last_known` is a file that the medium must have, or 0. The caller gives the size,
 * name, metadata and attachment, and gets the rest.
 */
Outcome tape_append(Tape *tape, const char *barcode, int32_t last_known, TapeFile *file,
                    TapeFlow flow, void *context);

#endif
