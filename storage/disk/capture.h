/*
 * A capture: the blocks that are set aside for a live recording, one for each round.
 *
 * Which block a round writes is a function of the clock. It lies in the region that is active then,
 * so a recording begins at once wherever the head is (Ghandeharizadeh, Kim and Shahabi, section
 * 2.3), and goes on in place after a crash. The blocks of one round of the array form a unit, and
 * units go round the disks.
 *
 * A round that has nothing to save writes nothing. Each block says whose it is and what it holds,
 * so no record is needed of which were written.
 */
#ifndef REEL_DISK_CAPTURE_H
#define REEL_DISK_CAPTURE_H

#include "storage/disk/layout.h"
#include "storage/disk/pool.h"

#define CAPTURE_IDENTITY_BYTES 16
#define CAPTURE_HEADER_BYTES 48

typedef struct Capture
{
    uint8_t identity[CAPTURE_IDENTITY_BYTES];
    int64_t first_round; /* which writes block zero */
    int32_t block_count;
    int64_t block_bytes; /* with the header; a multiple of BLOCK_BYTES */
    UnitMap map;
} Capture;

/* The least block that holds a round of a source of this many bits a second. */
int64_t capture_block_bytes(int64_t rate);

/* Sets the geometry of the map. The caller then gives it room for its units, to be cut. */
void capture_shape(Capture *capture, int32_t width, int32_t stride, Regions regions);
void capture_cut(Capture *capture);

/* False if there is no such block, or no extent holds it. */
bool capture_locate(const Capture *capture, int64_t number, Piece *piece);

/* Makes a block of the `size` bytes that a buffer has after the header. Gives the bytes to write.
 */
int64_t capture_seal(const Capture *capture, int64_t number, PoolBuffer *buffer, int64_t size);

/* What a header says that its block holds; zero unless it is that of this very block. */
int64_t capture_content_size(const Capture *capture, int64_t number, const uint8_t *header);

/* Checks a block that has content, and blanks its checksum in doing so. */
bool capture_verify(uint8_t *block);

#endif
