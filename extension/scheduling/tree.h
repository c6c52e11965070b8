/*
 * Scheduling trees (Garofalakis, Özden and Silberschatz, §6): periodic slots that never collide.
 *
 * A node owns the slots of one residue class. An inner node of weight w deals them out in turn to
 * its edges 0 to w - 1. A leaf's period is thus the product of the weights above it, and its first
 * slot is the number whose digits are the edges on its path, least significant first.
 *
 * This module keeps that structure. tree_builders.h decides where tasks go.
 */
#ifndef REEL_TREE_H
#define REEL_TREE_H

#include <stdbool.h>
#include <stdint.h>

#include "storage/workspace.h"

#define NO_SLOT (-1)

/* Every weight is at least two, but for the top two, so no path is longer. */
#define MAX_TREE_LEVELS 66

typedef struct TreeNode TreeNode;

struct TreeNode
{
    TreeNode *parent;
    TreeNode *first_child; /* children are in order of edge */
    TreeNode *next_sibling;
    int32_t child_count;
    int64_t modulus; /* the product of the weights above; a leaf's period */
    int64_t weight;  /* zero in a leaf */
    int64_t edge;    /* from the parent */
    int64_t span;    /* that edge and the disabled ones after it, which may wrap around */
    int64_t load;    /* in a leaf, the sum of its tasks' sizes */
};

typedef struct Tree Tree;

Tree *tree_create(const Workspace *workspace, int64_t root_weight);
void tree_destroy(Tree *tree);
TreeNode *tree_root(const Tree *tree);
int64_t tree_node_count(const Tree *tree);

/* The next node from the top down and from left to right, or NULL. */
TreeNode *node_after(const TreeNode *node);

/* The root's level is zero. */
int32_t node_level(const TreeNode *node);

/* The first slot that a node owns (Eq. 6). */
int64_t node_slot(const TreeNode *node);

/* Fills in the edges from the root down to a node, and returns their number. */
int32_t node_path(const TreeNode *node, int64_t edges[MAX_TREE_LEVELS]);

/*
 * The number of classes into which a period divides a node's edges: a task takes all the edges
 * of one class. It is zero for a leaf, and for a node whose slots do not recur with the period.
 */
int64_t node_classes(const TreeNode *node, int64_t period);

/*
 * How far past class `from`, going around, the first `run` classes in a row lie whose edges are
 * neither used nor disabled. NO_SLOT if there are none.
 */
int64_t tree_free_classes(Tree *tree, const TreeNode *node, int64_t classes, int64_t from,
                          int64_t run);

/*
 * The two ways to give a node a new weight that divides its old one, by putting a level of nodes
 * below it. The first fills those in turn, which frees the most edges but moves slots. The second
 * groups the children by residue, and no slot moves.
 */
void tree_split_in_batches(Tree *tree, TreeNode *node, int64_t weight);
void tree_split_by_residue(Tree *tree, TreeNode *node, int64_t weight);

/* Hangs an inner node on a free edge. */
TreeNode *tree_add_branch(Tree *tree, TreeNode *parent, int64_t edge, int64_t weight);

/*
 * Hangs a leaf for the parent's slot number `index`, below a new inner node if the period needs
 * one. The parent's weight must divide its share of the period, and the edge must be free.
 */
TreeNode *tree_add_leaf(Tree *tree, TreeNode *parent, int64_t index, int64_t period);

/*
 * FREESLOT: the inner node under which a period can have a slot with no other slot moving, or the
 * leaf that already has that very period and slot, or NULL.
 */
TreeNode *tree_find_slot(const Tree *tree, int64_t period, int64_t slot);

/* The leaf for a slot for which tree_find_slot gave `found`. */
TreeNode *tree_take_slot(Tree *tree, TreeNode *found, int64_t period, int64_t slot);

/* The first slot from `earliest` on that a new leaf of the period can have, or NO_SLOT. */
int64_t tree_next_free_slot(Tree *tree, int64_t period, int64_t earliest);

#endif
