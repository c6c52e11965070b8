/* Random numbers that are the same on every run. The generator is Knuth's MMIX. */
#ifndef REEL_DICE_H
#define REEL_DICE_H

#include <stdint.h>

typedef struct Dice
{
    uint64_t state; /* any value will do as a seed */
} Dice;

static inline uint64_t dice_roll(Dice *dice)
{
    dice->state = dice->state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return dice->state;
}

/* From zero to just under one. */
static inline double dice_fraction(Dice *dice)
{
    return (double)(dice_roll(dice) >> 11) * 0x1p-53;
}

static inline int32_t dice_below(Dice *dice, int32_t bound)
{
    return (int32_t)((dice_roll(dice) >> 32) * (uint64_t)bound >> 32);
}

#endif
