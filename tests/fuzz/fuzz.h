/*
 * What the libFuzzer targets share. A target defines the first two functions below. The sanitizers
 * judge its use of memory, and ensure() what a parser promises of anything that it accepts.
 */
#ifndef REEL_TESTS_FUZZ_H
#define REEL_TESTS_FUZZ_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* What is left of an input. */
typedef struct Input
{
    const uint8_t *bytes;
    size_t size;
} Input;

/* True if the parser accepted the input. */
bool try_input(Input input);

void make_seeds(void);

/* Adds to the corpus. A seed must be accepted, or it would be of no use once a format changes. */
void add_seed(const void *bytes, size_t size);

/* For seeds: some bytes, after their count. */
#define COUNTED(...) sizeof((uint8_t[]){__VA_ARGS__}), __VA_ARGS__

/* Both take less at the end of the input. Numbers are little-endian. */
Input take_bytes(Input *input, size_t size);
uint64_t take_number(Input *input, int width);

/* A copy for the caller to free, padded with zeroes or cut to a size, where ASan sees overruns. */
void *exact_copy(Input input, size_t size);

#define ensure(condition) ((condition) ? (void)0 : give_up(#condition, __FILE__, __LINE__))
_Noreturn void give_up(const char *condition, const char *file, int line);

#endif
