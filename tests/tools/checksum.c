/*
 * Prints the XXH3 of its standard input, which Perl has no module for.
 */
#include <inttypes.h>
#include <stdio.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

int main(void)
{
    static char buffer[65536];
    static XXH3_state_t state;
    size_t count;

    XXH3_64bits_reset(&state);
    while ((count = fread(buffer, 1, sizeof(buffer), stdin)) > 0)
        XXH3_64bits_update(&state, buffer, count);
    printf("%" PRIu64, XXH3_64bits_digest(&state));
    return ferror(stdin) ? 1 : 0;
}
