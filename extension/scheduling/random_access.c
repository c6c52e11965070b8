#include "extension/scheduling/random_access.h"

#include "storage/arithmetic.h"

int64_t random_access_trees(const DiskModel *model, int64_t round_us, int64_t block_bytes)
{
    return max64(0, disk_budget_ns(model, round_us)) / max64(1, disk_read_ns(model, block_bytes));
}

/* Puts a read in the first tree that has its slot free, or in a new one. Returns the new count. */
static int32_t plant(const Workspace *workspace, Tree **forest, int32_t count,
                     const PeriodicRead *read)
{
    for (int32_t i = 0;; i++)
    {
        if (i == count)
            forest[count++] = tree_create(workspace, read->period);

        TreeNode *found = tree_find_slot(forest[i], read->period, read->slot);

        if (found != NULL && found->weight > 0)
        {
            tree_take_slot(forest[i], found, read->period, read->slot);
            return count;
        }
    }
}

static int64_t first_free_slot(Tree **forest, int32_t count, int64_t period, int64_t earliest)
{
    int64_t first = NO_SLOT;

    for (int32_t i = 0; i < count; i++)
    {
        int64_t slot = tree_next_free_slot(forest[i], period, earliest);

        if (slot != NO_SLOT && (first == NO_SLOT || slot < first))
            first = slot;
    }
    return first;
}

int64_t random_access_slot(const Workspace *workspace, const PeriodicRead *live, int32_t live_count,
                           int64_t trees, int64_t period, int64_t earliest)
{
    Tree **forest = WORKSPACE_ARRAY(workspace, Tree *, live_count);
    int32_t count = 0;
    int64_t slot = NO_SLOT;

    for (int32_t i = 0; i < live_count && count <= trees; i++)
    {
        workspace->check_interrupts();
        count = plant(workspace, forest, count, &live[i]);
    }
    if (count < trees)
        slot = earliest;
    else if (count == trees)
        slot = first_free_slot(forest, count, period, earliest);

    for (int32_t i = 0; i < count; i++)
        tree_destroy(forest[i]);
    workspace->release((void *)forest);
    return slot;
}
