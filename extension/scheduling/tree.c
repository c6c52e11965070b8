#include "extension/scheduling/tree.h"

#include <stdlib.h>

#include "storage/arithmetic.h"

/* Classes of edges that are taken, from `first` to just before `end`. */
typedef struct Range
{
    int64_t first;
    int64_t end;
} Range;

struct Tree
{
    const Workspace *workspace;
    TreeNode *root;
    int64_t node_count;
    Range *ranges; /* scratch space for tree_free_classes */
    int32_t range_capacity;
};

static TreeNode *new_node(Tree *tree, int64_t modulus, int64_t weight)
{
    TreeNode *node = WORKSPACE_ARRAY(tree->workspace, TreeNode, 1);

    *node = (TreeNode){.modulus = modulus, .weight = weight, .span = 1};
    tree->node_count++;
    return node;
}

Tree *tree_create(const Workspace *workspace, int64_t root_weight)
{
    Tree *tree = WORKSPACE_ARRAY(workspace, Tree, 1);

    tree->workspace = workspace;
    tree->root = new_node(tree, 1, root_weight);
    tree->ranges = WORKSPACE_ARRAY(workspace, Range, 0);
    return tree;
}

void tree_destroy(Tree *tree)
{
    const Workspace *workspace = tree->workspace;
    TreeNode *node = tree->root;

    while (node != NULL)
    {
        TreeNode *next = node->first_child;

        if (next != NULL)
            node->first_child = next->next_sibling;
        else
        {
            next = node->parent;
            workspace->release(node);
        }
        node = next;
    }
    workspace->release(tree->ranges);
    workspace->release(tree);
}

TreeNode *tree_root(const Tree *tree)
{
    return tree->root;
}

int64_t tree_node_count(const Tree *tree)
{
    return tree->node_count;
}

TreeNode *node_after(const TreeNode *node)
{
    if (node->first_child != NULL)
        return node->first_child;
    while (node != NULL && node->next_sibling == NULL)
        node = node->parent;
    return node == NULL ? NULL : node->next_sibling;
}

int32_t node_level(const TreeNode *node)
{
    int32_t level = 0;

    for (; node->parent != NULL; node = node->parent)
        level++;
    return level;
}

int64_t node_slot(const TreeNode *node)
{
    int64_t slot = 0;

    for (; node->parent != NULL; node = node->parent)
        slot += node->edge * node->parent->modulus;
    return slot;
}

int32_t node_path(const TreeNode *node, int64_t edges[MAX_TREE_LEVELS])
{
    int32_t length = node_level(node);

    for (int32_t level = length; level > 0; level--, node = node->parent)
        edges[level - 1] = node->edge;
    return length;
}

int64_t node_classes(const TreeNode *node, int64_t period)
{
    if (node->weight == 0 || period % node->modulus != 0)
        return 0;
    return gcd64(node->weight, period / node->modulus);
}

static int compare_ranges(const void *left, const void *right)
{
    return COMPARE(((const Range *)left)->first, ((const Range *)right)->first);
}

/* The classes that a node's children take, counted from class `from`, in order. */
static const Range *taken_ranges(Tree *tree, const TreeNode *node, int64_t classes, int64_t from)
{
    bool in_order = true;
    int32_t count = 0;

    if (node->child_count > tree->range_capacity)
    {
        tree->workspace->release(tree->ranges);
        tree->range_capacity = 2 * node->child_count;
        tree->ranges = WORKSPACE_ARRAY(tree->workspace, Range, tree->range_capacity);
    }
    for (const TreeNode *child = node->first_child; child != NULL; child = child->next_sibling)
    {
        int64_t first = floor_mod(child->edge - from, classes);

        in_order &= count == 0 || tree->ranges[count - 1].first <= first;
        tree->ranges[count++] = (Range){first, first + child->span};
    }
    if (!in_order)
        qsort(tree->ranges, (size_t)count, sizeof(Range), compare_ranges);
    return tree->ranges;
}

int64_t tree_free_classes(Tree *tree, const TreeNode *node, int64_t classes, int64_t from,
                          int64_t run)
{
    if (run > classes)
        return NO_SLOT;
    if (node->child_count == 0)
        return 0;

    const Range *taken = taken_ranges(tree, node, classes, from);
    int64_t cursor = 0;

    /* A range that wraps around covers the first classes too. */
    for (int32_t i = 0; i < node->child_count; i++)
        cursor = max64(cursor, taken[i].end - classes);
    for (int32_t i = 0; i < node->child_count; i++)
    {
        if (cursor + run <= taken[i].first)
            return cursor;
        cursor = max64(cursor, taken[i].end);
    }
    return cursor < classes && cursor + run <= classes + taken[0].first ? cursor : NO_SLOT;
}

/* The link that leads to the child on an edge, or to where that child would go. */
static TreeNode **link_to(TreeNode *parent, int64_t edge)
{
    TreeNode **link = &parent->first_child;

    while (*link != NULL && (*link)->edge < edge)
        link = &(*link)->next_sibling;
    return link;
}

static TreeNode *adopt(TreeNode *parent, int64_t edge, TreeNode *child)
{
    TreeNode **link = link_to(parent, edge);

    child->parent = parent;
    child->edge = edge;
    child->next_sibling = *link;
    *link = child;
    parent->child_count++;
    return child;
}

TreeNode *tree_add_branch(Tree *tree, TreeNode *parent, int64_t edge, int64_t weight)
{
    return adopt(parent, edge, new_node(tree, parent->modulus * parent->weight, weight));
}

TreeNode *tree_add_leaf(Tree *tree, TreeNode *parent, int64_t index, int64_t period)
{
    int64_t rest = period / (parent->modulus * parent->weight);
    int64_t edge = index % parent->weight;

    if (rest == 1)
        return adopt(parent, edge, new_node(tree, period, 0));
    return adopt(tree_add_branch(tree, parent, edge, rest), index / parent->weight % rest,
                 new_node(tree, period, 0));
}

static void split(Tree *tree, TreeNode *node, int64_t weight, bool in_batches)
{
    int64_t lower_weight = node->weight / weight;
    TreeNode *child = node->first_child;

    if (lower_weight == 1)
        return;
    node->weight = weight;
    node->first_child = NULL;
    node->child_count = 0;
    for (int64_t position = 0; child != NULL; position++)
    {
        TreeNode *next = child->next_sibling;
        int64_t upper_edge = in_batches ? position / lower_weight : child->edge % weight;
        int64_t lower_edge = in_batches ? position % lower_weight : child->edge / weight;
        TreeNode *between = *link_to(node, upper_edge);

        if (between == NULL || between->edge != upper_edge)
            between = tree_add_branch(tree, node, upper_edge, lower_weight);

        /* Disabled edges stay at their level. */
        between->span = max64(between->span, child->span);
        child->span = 1;
        adopt(between, lower_edge, child);
        child = next;
    }
}

void tree_split_in_batches(Tree *tree, TreeNode *node, int64_t weight)
{
    split(tree, node, weight, true);
}

void tree_split_by_residue(Tree *tree, TreeNode *node, int64_t weight)
{
    split(tree, node, weight, false);
}

TreeNode *tree_find_slot(const Tree *tree, int64_t period, int64_t slot)
{
    TreeNode *node = tree->root;

    slot = floor_mod(slot, period);
    while (node->weight > 0)
    {
        int64_t classes = gcd64(node->weight, period / node->modulus);
        int64_t wanted = slot / node->modulus % classes;
        TreeNode *rival = node->first_child;

        while (rival != NULL && rival->edge % classes != wanted)
            rival = rival->next_sibling;
        if (rival == NULL)
            return node;
        if (classes != node->weight)
            return NULL;
        node = rival;
    }
    return node->modulus == period ? node : NULL;
}

TreeNode *tree_take_slot(Tree *tree, TreeNode *found, int64_t period, int64_t slot)
{
    if (found->weight == 0)
        return found;
    tree_split_by_residue(tree, found, gcd64(found->weight, period / found->modulus));
    return tree_add_leaf(tree, found, floor_mod(slot, period) / found->modulus, period);
}

int64_t tree_next_free_slot(Tree *tree, int64_t period, int64_t earliest)
{
    int64_t first = NO_SLOT;

    for (const TreeNode *node = tree->root; node != NULL; node = node_after(node))
    {
        int64_t classes = node_classes(node, period);

        if (classes == 0)
            continue;

        int64_t owned = earliest + floor_mod(node_slot(node) - earliest, node->modulus);
        int64_t wait = tree_free_classes(tree, node, classes, owned / node->modulus % classes, 1);

        if (wait != NO_SLOT && (first == NO_SLOT || owned + wait * node->modulus < first))
            first = owned + wait * node->modulus;
    }
    return first;
}
