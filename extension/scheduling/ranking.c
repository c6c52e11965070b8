#include "extension/scheduling/ranking.h"

#include <stdlib.h>

#include "storage/arithmetic.h"

static int compare_ranks(const void *left, const void *right)
{
    const Rank *a = left;
    const Rank *b = right;

    for (int key = 0; key < RANK_KEYS; key++)
        if (a->keys[key] != b->keys[key])
            return COMPARE(b->keys[key], a->keys[key]);
    return COMPARE(a->index, b->index);
}

void sort_ranks(Rank *ranks, int32_t count)
{
    qsort(ranks, (size_t)count, sizeof(Rank), compare_ranks);
}
