#include "extension/scheduling/tree_builders.h"

#include "extension/scheduling/ranking.h"
#include "storage/arithmetic.h"

/* The free slots that build_tree_by_slots tries as a task's first. */
#define STARTS_TRIED 1024

static Rank *by_falling_value(const Workspace *workspace, const TaskSet *set)
{
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, set->count);

    for (int32_t i = 0; i < set->count; i++)
        order[i] = (Rank){.keys = {set->tasks[i].value}, .index = i};
    sort_ranks(order, set->count);
    return order;
}

static bool can_share(const TreeNode *node, const Task *task, int64_t capacity)
{
    return node->weight == 0 && node->modulus == task->period &&
           task->size <= capacity - node->load;
}

/* BUILDTREE */

/* All that decides whether an inner node is a candidate when splits go in batches. */
typedef struct Shape
{
    int64_t modulus;
    int64_t weight;
    int64_t edges;
} Shape;

/* A period that tasks still wait with. */
typedef struct Waiting
{
    int64_t period;
    double value;
    int32_t tasks;
    int32_t candidates;
} Waiting;

typedef struct Builder
{
    const Workspace *workspace;
    Tree *tree;
    Waiting *waiting;
    int32_t waiting_count;
} Builder;

static Shape shape_of(const TreeNode *node)
{
    return (Shape){node->modulus, node->weight, node->child_count};
}

/* Definition 6.3: the free edges make up a whole batch. */
static bool is_candidate(Shape shape, int64_t period)
{
    return shape.edges < shape.weight && period % shape.modulus == 0 &&
           shape.weight / gcd64(shape.weight, period / shape.modulus) <= shape.weight - shape.edges;
}

/* What a placement leaves of a node: itself, its last batch, and the node above the new leaf. */
typedef struct Outcome
{
    Shape shapes[3];
} Outcome;

static Outcome outcome_of(const TreeNode *node, int64_t period)
{
    int64_t weight = node_classes(node, period);
    int64_t batch = node->weight / weight;
    int64_t below = node->modulus * weight;

    return (Outcome){{{node->modulus, weight, ceil_div(node->child_count, batch) + 1},
                      {below, batch, (node->child_count + batch - 1) % batch + 1},
                      {below, period / below, 1}}};
}

static int32_t candidates_gained(const TreeNode *node, const Outcome *outcome, int64_t period)
{
    int32_t gained = -is_candidate(shape_of(node), period);

    for (int i = 0; i < 3; i++)
        gained += is_candidate(outcome->shapes[i], period);
    return gained;
}

static double value_shut_out(const Builder *builder, const TreeNode *node, int64_t period)
{
    Outcome outcome = outcome_of(node, period);
    double loss = 0;

    builder->workspace->check_interrupts();
    for (int32_t i = 0; i < builder->waiting_count; i++)
    {
        const Waiting *other = &builder->waiting[i];

        if (other->tasks > 0 && other->candidates == 1 &&
            candidates_gained(node, &outcome, other->period) < 0)
            loss += other->value;
    }
    return loss;
}

/* Of equal losses, the deepest node wins, and then the leftmost. A shared leaf loses nothing. */
static TreeNode *least_harmful_node(const Builder *builder, const Task *task, int64_t capacity)
{
    TreeNode *best = NULL;
    double least = 0;

    for (TreeNode *node = tree_root(builder->tree); node != NULL; node = node_after(node))
    {
        if (can_share(node, task, capacity))
            return node;
        if (node->weight == 0 || !is_candidate(shape_of(node), task->period))
            continue;

        double loss = value_shut_out(builder, node, task->period);

        if (best == NULL || loss < least || (loss == least && node_level(node) > node_level(best)))
        {
            best = node;
            least = loss;
        }
    }
    return best;
}

static TreeNode *grow_leaf(Builder *builder, TreeNode *node, int64_t period)
{
    Outcome outcome = outcome_of(node, period);

    for (int32_t i = 0; i < builder->waiting_count; i++)
        if (builder->waiting[i].tasks > 0)
            builder->waiting[i].candidates +=
                candidates_gained(node, &outcome, builder->waiting[i].period);
    tree_split_in_batches(builder->tree, node, node_classes(node, period));
    return tree_add_leaf(builder->tree, node, node->child_count, period);
}

/* Groups the tasks by period, and returns each task's group. The empty root suits them all. */
static int32_t *list_waiting(Builder *builder, const TaskSet *set)
{
    const Workspace *workspace = builder->workspace;
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, set->count);
    int32_t *groups = WORKSPACE_ARRAY(workspace, int32_t, set->count);

    for (int32_t i = 0; i < set->count; i++)
        order[i] = (Rank){.keys = {(double)set->tasks[i].period}, .index = i};
    sort_ranks(order, set->count);

    builder->waiting = WORKSPACE_ARRAY(workspace, Waiting, set->count);
    for (int32_t i = 0; i < set->count; i++)
    {
        const Task *task = &set->tasks[order[i].index];

        if (i == 0 || task->period != set->tasks[order[i - 1].index].period)
            builder->waiting[builder->waiting_count++] =
                (Waiting){.period = task->period, .candidates = 1};
        groups[order[i].index] = builder->waiting_count - 1;
        builder->waiting[builder->waiting_count - 1].value += task->value;
        builder->waiting[builder->waiting_count - 1].tasks++;
    }
    workspace->release(order);
    return groups;
}

Tree *build_simple_tree(const Workspace *workspace, const TaskSet *set, TreeNode **leaves)
{
    Rank *order = by_falling_value(workspace, set);
    int64_t root_weight = set->count > 0 ? set->tasks[order[0].index].period : 1;
    Builder builder = {.workspace = workspace, .tree = tree_create(workspace, root_weight)};
    int32_t *groups = list_waiting(&builder, set);

    for (int32_t i = 0; i < set->count; i++)
    {
        const Task *task = &set->tasks[order[i].index];
        Waiting *group = &builder.waiting[groups[order[i].index]];

        workspace->check_interrupts();
        group->tasks--;
        group->value -= task->value;

        TreeNode *node = least_harmful_node(&builder, task, set->capacity);

        if (node != NULL && node->weight > 0)
            node = grow_leaf(&builder, node, task->period);
        if (node != NULL)
            node->load += task->size;
        leaves[order[i].index] = node;
    }
    workspace->release(groups);
    workspace->release(builder.waiting);
    workspace->release(order);
    return builder.tree;
}

/*
 * BUILDEQUIDTREE
 *
 * The root's weight is the spacing, so a task's subtasks fall on consecutive edges of one node of
 * the first level. Only the first gets a leaf; the edges of the rest are disabled. Those edges are
 * handed out from zero with no gaps, so a split that frees a class never folds two onto one.
 */

/* The ancestor that hangs on an edge of the first level. */
static TreeNode *second_level_ancestor(TreeNode *node)
{
    while (node->parent->parent->parent != NULL)
        node = node->parent;
    return node;
}

/* Whether subtasks that begin at the edge of `holder` end before the next edge in use. */
static bool subtasks_are_clear(const TreeNode *holder, int64_t subtasks)
{
    const TreeNode *next = holder->next_sibling;

    return holder->edge + subtasks <= (next != NULL ? next->edge : holder->parent->weight);
}

/* Definitions 6.5 and 6.7: the edge that a task would take under a node, or NO_SLOT. */
static int64_t equidistant_edge(Tree *tree, TreeNode *node, int32_t level, const Task *task,
                                int64_t capacity)
{
    int64_t classes = node_classes(node, task->period);
    int64_t edge = can_share(node, task, capacity) ? 0 : NO_SLOT;

    if (classes > 0)
        edge = tree_free_classes(tree, node, classes, 0, level == 1 ? task->subtasks : 1);
    if (edge != NO_SLOT && level >= 2 &&
        !subtasks_are_clear(second_level_ancestor(node), task->subtasks))
        return NO_SLOT;
    return edge;
}

static TreeNode *equidistant_leaf(Tree *tree, TreeNode *node, int64_t edge, int64_t period)
{
    if (node->weight == 0)
        return node;
    if (node->parent == NULL)
        return tree_add_leaf(tree, tree_add_branch(tree, node, edge, period / node->weight), 0,
                             period);
    tree_split_by_residue(tree, node, node_classes(node, period));
    return tree_add_leaf(tree, node, edge, period);
}

TreeNode *add_equidistant_task(Tree *tree, const Task *task, int64_t capacity)
{
    TreeNode *best = NULL;
    int32_t best_level = -1;
    int64_t best_edge = NO_SLOT;

    if (task->subtasks > task->period / tree_root(tree)->weight)
        return NULL;
    for (TreeNode *node = tree_root(tree); node != NULL; node = node_after(node))
    {
        int32_t level = node_level(node);
        int64_t edge =
            level > best_level ? equidistant_edge(tree, node, level, task, capacity) : NO_SLOT;

        if (edge != NO_SLOT)
        {
            best = node;
            best_level = level;
            best_edge = edge;
        }
    }
    if (best == NULL)
        return NULL;

    TreeNode *leaf = equidistant_leaf(tree, best, best_edge, task->period);
    TreeNode *holder = second_level_ancestor(leaf);

    holder->span = max64(holder->span, task->subtasks);
    leaf->load += task->size;
    return leaf;
}

Tree *build_equidistant_tree(const Workspace *workspace, const TaskSet *set, TreeNode **leaves)
{
    Rank *order = by_falling_value(workspace, set);
    Tree *tree = tree_create(workspace, set->spacing);

    for (int32_t i = 0; i < set->count; i++)
    {
        workspace->check_interrupts();
        leaves[order[i].index] =
            add_equidistant_task(tree, &set->tasks[order[i].index], set->capacity);
    }
    workspace->release(order);
    return tree;
}

/* Subtask by subtask, with FREESLOT */

static int64_t subtask_slot(const TaskSet *set, const Task *task, int64_t start, int64_t subtask)
{
    return start + multiply_mod(subtask, set->spacing, task->period);
}

static bool slots_are_open(const Tree *tree, const TaskSet *set, const Task *task, int64_t start)
{
    for (int64_t subtask = 0; subtask < task->subtasks; subtask++)
    {
        TreeNode *found =
            tree_find_slot(tree, task->period, subtask_slot(set, task, start, subtask));

        if (found == NULL || (found->weight == 0 && !can_share(found, task, set->capacity)))
            return false;
    }
    return true;
}

/* Sharing comes first, since it keeps free slots free. */
static int64_t first_open_start(const Workspace *workspace, Tree *tree, const TaskSet *set,
                                const Task *task)
{
    int64_t start = -1;

    /* So many subtasks would run into one another. */
    if (task->subtasks > task->period / gcd64(task->period, set->spacing))
        return NO_SLOT;
    for (const TreeNode *node = tree_root(tree); node != NULL; node = node_after(node))
    {
        workspace->check_interrupts();
        if (can_share(node, task, set->capacity) &&
            slots_are_open(tree, set, task, node_slot(node)))
            return node_slot(node);
    }
    for (int trial = 0; trial < STARTS_TRIED; trial++)
    {
        workspace->check_interrupts();
        start = tree_next_free_slot(tree, task->period, start + 1);
        if (start == NO_SLOT || start >= task->period)
            break;
        if (slots_are_open(tree, set, task, start))
            return start;
    }
    return NO_SLOT;
}

Tree *build_tree_by_slots(const Workspace *workspace, const TaskSet *set, TreeNode **leaves)
{
    Rank *order = by_falling_value(workspace, set);
    Tree *tree = tree_create(workspace, set->count > 0 ? set->tasks[order[0].index].period : 1);

    for (int32_t i = 0; i < set->count; i++)
    {
        const Task *task = &set->tasks[order[i].index];
        int64_t start = first_open_start(workspace, tree, set, task);
        TreeNode *leaf = NULL;

        /* Backwards, to end on the first subtask's leaf. */
        for (int64_t subtask = task->subtasks - 1; start != NO_SLOT && subtask >= 0; subtask--)
        {
            int64_t slot = subtask_slot(set, task, start, subtask);

            workspace->check_interrupts();
            leaf =
                tree_take_slot(tree, tree_find_slot(tree, task->period, slot), task->period, slot);
            leaf->load += task->size;
        }
        leaves[order[i].index] = leaf;
    }
    workspace->release(order);
    return tree;
}
