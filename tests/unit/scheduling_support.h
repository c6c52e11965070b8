/* What the tests of the scheduling modules share: a counting Workspace, and seeded dice. */
#ifndef REEL_TESTS_SCHEDULING_SUPPORT_H
#define REEL_TESTS_SCHEDULING_SUPPORT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

#include "storage/workspace.h"

#define COUNT_OF(array) ((int32_t)(sizeof(array) / sizeof((array)[0])))

static int64_t blocks_held;
static uint64_t dice_state;

static inline void *counted_allocate(size_t bytes)
{
    void *memory = calloc(1, bytes + 1);

    if (memory == NULL)
        abort();
    blocks_held++;
    return memory;
}

static inline void counted_release(void *memory)
{
    blocks_held--;
    free(memory);
}

static inline void never_interrupt(void)
{
}

static const Workspace test_workspace = {counted_allocate, counted_release, never_interrupt};

static inline int seed_dice(void **state)
{
    blocks_held = 0;
    dice_state = 1998;
    return 0;
}

static inline int expect_no_leak(void **state)
{
    return blocks_held == 0 ? 0 : -1;
}

/* Every test starts from the same seed, and fails if the module kept any memory. */
#define scheduling_test(test) cmocka_unit_test_setup_teardown(test, seed_dice, expect_no_leak)

/* From `low` to `high`, both included. The generator is Knuth's MMIX. */
static inline int64_t roll(int64_t low, int64_t high)
{
    dice_state = dice_state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return low + (int64_t)((dice_state >> 24) % (uint64_t)(high - low + 1));
}

#define roll_from(array) ((array)[roll(0, COUNT_OF(array) - 1)])

#endif
