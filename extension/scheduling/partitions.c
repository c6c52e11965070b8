#include <stdbool.h>
#include <stdlib.h>

#include "extension/scheduling/partitions.h"
#include "storage/arithmetic.h"

/* A stay begins or ends. */
typedef struct Change
{
    int64_t time;
    bool begins;
    const Holding *holding;
} Change;

Partitions partitions_for(Policy policy, int64_t shortest_us, int64_t longest_us)
{
    Partitions partitions = {policy, 1, shortest_us, longest_us, {0}};

    while (policy != POLICY_WC && ((__int128)shortest_us << partitions.count) < longest_us)
        partitions.count++;
    if (policy == POLICY_SBP || policy == POLICY_DBP)
        for (int32_t i = 0; i < partitions.count; i++)
            partitions.weights[i] = 1;
    return partitions;
}

int32_t partition_of(const Partitions *partitions, int64_t length_us)
{
    int32_t partition = 0;

    while (partition + 1 < partitions->count &&
           length_us >> (partition + 1) >= partitions->shortest_us)
        partition++;
    return partition;
}

void partitions_add_popularity(Partitions *partitions, int64_t length_us, double popularity)
{
    double *weight = &partitions->weights[partition_of(partitions, length_us)];

    if (partitions->policy == POLICY_PBP_F1)
        *weight += popularity;
    else if (partitions->policy == POLICY_PBP_F2)
        *weight += popularity * (double)length_us;
}

/* The borders are rounded, and not the sizes, so that nothing is lost between partitions. */
Occupancy occupancy_of(const Partitions *partitions, int64_t capacity)
{
    Occupancy occupancy = {.partitions = partitions};
    long double total = 0;
    long double below = 0;
    int64_t border = 0;

    for (int32_t i = 0; i < partitions->count; i++)
        total += partitions->weights[i];
    for (int32_t i = 0; i < partitions->count; i++)
    {
        int64_t last_border = border;

        below += partitions->weights[i];
        border = below < total ? (int64_t)(capacity * below / total) : capacity;
        occupancy.sizes[i] =
            partitions->policy == POLICY_SBP ? capacity / partitions->count : border - last_border;
    }
    return occupancy;
}

static int32_t lowest_open(const Partitions *partitions, int32_t own)
{
    return partitions->policy == POLICY_SBP ? own : 0;
}

static int64_t free_in(const Occupancy *occupancy, int32_t partition)
{
    return max64(occupancy->sizes[partition] - occupancy->used[partition], 0);
}

static int64_t room_for(const Occupancy *occupancy, int32_t own)
{
    int64_t room = 0;

    for (int32_t i = lowest_open(occupancy->partitions, own); i <= own; i++)
        room += free_in(occupancy, i);
    return room;
}

int64_t occupancy_shortfall(const Occupancy *occupancy, int64_t length_us, int64_t rate)
{
    const Partitions *partitions = occupancy->partitions;
    int32_t own = partition_of(partitions, length_us);

    if (own - lowest_open(partitions, own) + 1 == partitions->count)
        return 0;

    /* However small its partition, `auto` shuts no length out. */
    if (partitions->policy == POLICY_AUTO && occupancy->used[own] == 0)
        return 0;
    return max64(rate - room_for(occupancy, own), 0);
}

Holding occupancy_share_out(const Occupancy *occupancy, int64_t length_us, int64_t rate,
                            int64_t *amounts)
{
    int32_t own = partition_of(occupancy->partitions, length_us);
    int32_t depth = 0;

    do
    {
        amounts[depth] = min64(rate, free_in(occupancy, own - depth));
        rate -= amounts[depth++];
    } while (rate > 0 && own - depth >= lowest_open(occupancy->partitions, own));

    /* What no partition has room for makes its own overfull. */
    amounts[0] += rate;
    return (Holding){length_us, depth, amounts};
}

static void add_holding(Occupancy *occupancy, const Holding *holding, int64_t sign)
{
    int32_t own = partition_of(occupancy->partitions, holding->length_us);
    int32_t lowest = lowest_open(occupancy->partitions, own);

    for (int32_t i = 0; i < holding->depth; i++)
        occupancy->used[max64(own - i, lowest)] += sign * holding->amounts[i];
}

void occupancy_take(Occupancy *occupancy, const Holding *holding)
{
    add_holding(occupancy, holding, 1);
}

void occupancy_give_back(Occupancy *occupancy, const Holding *holding)
{
    add_holding(occupancy, holding, -1);
}

static int compare_changes(const void *left, const void *right)
{
    return COMPARE(((const Change *)left)->time, ((const Change *)right)->time);
}

/* In order of time, and followed by one that never comes. */
static Change *changes_of(const Workspace *workspace, const Stay *stays, int32_t stay_count)
{
    Change *changes = WORKSPACE_ARRAY(workspace, Change, 2 * (int64_t)stay_count + 1);
    Change *next = changes;

    for (int32_t i = 0; i < stay_count; i++)
    {
        *next++ = (Change){stays[i].since, true, &stays[i].holding};
        *next++ = (Change){stays[i].until, false, &stays[i].holding};
    }
    qsort(changes, next - changes, sizeof(Change), compare_changes);
    next->time = NEVER;
    return changes;
}

static bool is_tighter(const Occupancy *one, const Occupancy *other, int64_t length_us,
                       int64_t rate)
{
    int32_t own = partition_of(one->partitions, length_us);
    int64_t worse =
        occupancy_shortfall(one, length_us, rate) - occupancy_shortfall(other, length_us, rate);

    return worse != 0 ? worse > 0 : room_for(one, own) < room_for(other, own);
}

int64_t occupancy_first_start(const Workspace *workspace, Occupancy *occupancy, const Stay *stays,
                              int32_t stay_count, int64_t length_us, int64_t rate, int64_t since,
                              int64_t duration)
{
    Change *changes = changes_of(workspace, stays, stay_count);
    const Change *next = changes;
    Occupancy present = *occupancy;
    int64_t start = since;

    for (int64_t now = since; now < saturating_add(start, duration); now = next->time)
    {
        workspace->check_interrupts();
        for (; next->time <= now; next++)
            add_holding(&present, next->holding, next->begins ? 1 : -1);
        if (now == since ||
            (now - since < duration && is_tighter(&present, occupancy, length_us, rate)))
            *occupancy = present;
        if (occupancy_shortfall(&present, length_us, rate) > 0)
            start = next->time;
    }
    workspace->release(changes);
    return start;
}
