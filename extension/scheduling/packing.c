#include "extension/scheduling/packing.h"

#include <math.h>
#include <stdbool.h>

#include "extension/scheduling/ranking.h"
#include "storage/arithmetic.h"

/*
 * A bin for every item, as the leaves of a binary heap rooted at 1. An inner node holds the most
 * room of any bin below it in each dimension, so first fit passes over full bins in bulk.
 */
typedef struct Bins
{
    int64_t *room;
    int64_t leaves;
    int32_t dimensions;
} Bins;

static int64_t *room_at(const Bins *bins, int64_t node)
{
    return &bins->room[node * bins->dimensions];
}

static Bins empty_bins(const Workspace *workspace, const Packing *packing)
{
    Bins bins = {.leaves = 1, .dimensions = packing->dimensions};

    while (bins.leaves < packing->item_count)
        bins.leaves *= 2;
    bins.room = WORKSPACE_ARRAY(workspace, int64_t, 2 * bins.leaves * bins.dimensions);
    for (int64_t node = 1; node < 2 * bins.leaves; node++)
        for (int32_t d = 0; d < bins.dimensions; d++)
            room_at(&bins, node)[d] = packing->capacities[d];
    return bins;
}

static bool has_room(const Bins *bins, int64_t node, const int64_t *size)
{
    for (int32_t d = 0; d < bins->dimensions; d++)
        if (size[d] > room_at(bins, node)[d])
            return false;
    return true;
}

static int32_t first_fit(const Bins *bins, const int64_t *size)
{
    int64_t node = 1;

    for (;;)
    {
        if (has_room(bins, node, size))
        {
            if (node >= bins->leaves)
                return (int32_t)(node - bins->leaves);
            node *= 2;
            continue;
        }
        while (node % 2 == 1)
            node /= 2;
        if (node == 0)
            return NO_BIN;
        node++;
    }
}

static void take_room(Bins *bins, int32_t bin, const int64_t *size)
{
    for (int32_t d = 0; d < bins->dimensions; d++)
    {
        int64_t node = bins->leaves + bin;

        if (room_at(bins, node)[d] == UNLIMITED)
            continue;
        room_at(bins, node)[d] -= size[d];
        for (node /= 2; node >= 1; node /= 2)
            room_at(bins, node)[d] =
                max64(room_at(bins, 2 * node)[d], room_at(bins, 2 * node + 1)[d]);
    }
}

static const int64_t *item_size(const Packing *packing, int32_t item)
{
    return &packing->sizes[(int64_t)item * packing->dimensions];
}

static double density(const Packing *packing, int32_t item)
{
    const int64_t *size = item_size(packing, item);
    double share = 0;

    for (int32_t d = 0; d < packing->dimensions; d++)
        if (packing->capacities[d] != UNLIMITED && size[d] > 0)
            share = fmax(share, (double)size[d] / (double)max64(packing->capacities[d], 1));
    return share > 0 ? packing->values[item] / share : INFINITY;
}

static void fill_bins(const Workspace *workspace, const Packing *packing, int32_t *item_bins)
{
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, packing->item_count);
    Bins bins = empty_bins(workspace, packing);

    for (int32_t item = 0; item < packing->item_count; item++)
        order[item] = (Rank){.keys = {density(packing, item)}, .index = item};
    sort_ranks(order, packing->item_count);

    for (int32_t i = 0; i < packing->item_count; i++)
    {
        int32_t item = order[i].index;

        workspace->check_interrupts();
        item_bins[item] = first_fit(&bins, item_size(packing, item));
        if (item_bins[item] != NO_BIN)
            take_room(&bins, item_bins[item], item_size(packing, item));
    }
    workspace->release(bins.room);
    workspace->release(order);
}

static void keep_most_valuable(const Workspace *workspace, const Packing *packing,
                               int32_t *item_bins)
{
    int32_t count = packing->item_count;
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, count);
    int32_t *renumbered = WORKSPACE_ARRAY(workspace, int32_t, count);

    for (int32_t i = 0; i < count; i++)
    {
        order[i].index = i;
        if (item_bins[i] != NO_BIN)
            order[item_bins[i]].keys[0] += packing->values[i];
    }
    sort_ranks(order, count);

    for (int32_t place = 0; place < count; place++)
        renumbered[order[place].index] = place < packing->bin_count ? place : NO_BIN;
    for (int32_t item = 0; item < count; item++)
        if (item_bins[item] != NO_BIN)
            item_bins[item] = renumbered[item_bins[item]];
    workspace->release(renumbered);
    workspace->release(order);
}

void pack_items(const Workspace *workspace, const Packing *packing, int32_t *bins)
{
    fill_bins(workspace, packing, bins);
    keep_most_valuable(workspace, packing, bins);
}
