/*
 * Writing to the converter's two output files. Any failure ends the program.
 */
#ifndef REEL_CONVERT_OUTPUT_H
#define REEL_CONVERT_OUTPUT_H

#include <stddef.h>
#include <stdint.h>

void output_write(int descriptor, int64_t offset, const void *bytes, size_t size);

/* Throws away what has been written. */
void output_empty(int descriptor);

#endif
