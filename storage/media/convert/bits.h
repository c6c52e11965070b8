/*
 * Reading the headers of coded frames. No call reads past the end: bits there are zero.
 */
#ifndef REEL_CONVERT_BITS_H
#define REEL_CONVERT_BITS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The bytes 0, 0 and 1. */
#define START_CODE_BYTES 3

typedef struct Bytes
{
    const uint8_t *data;
    size_t size;
} Bytes;

typedef struct BitReader
{
    Bytes bytes;
    bool escaped;    /* whether a 3 after two zero bytes is there only to prevent a start code */
    size_t position; /* in bits */
} BitReader;

Bytes skip_bytes(Bytes bytes, size_t count);

/* The bytes from the first start code on; empty if there is none. */
Bytes find_start_code(Bytes bytes);

/* Up to 32 bits, the most significant first. */
uint32_t read_bits(BitReader *reader, int count);

void skip_bits(BitReader *reader, int count);

/* An unsigned Exp-Golomb code. */
uint32_t read_golomb(BitReader *reader);

#endif
