/* Putting things in order of merit, the same way on every platform. */
#ifndef REEL_RANKING_H
#define REEL_RANKING_H

#include <stdint.h>

#define RANK_KEYS 4

typedef struct Rank
{
    double keys[RANK_KEYS]; /* the first is the most significant; none is NaN */
    int32_t index;
} Rank;

/* Sorts by falling keys, and equal keys by rising index. */
void sort_ranks(Rank *ranks, int32_t count);

#endif
