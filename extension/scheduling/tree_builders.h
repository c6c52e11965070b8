/*
 * Building a scheduling tree for as much of a set of periodic tasks' value as will go.
 *
 * Tasks are taken in falling order of value. Tasks of one period may share a leaf while their
 * sizes add up to no more than a slot's capacity (§6.3); no others ever meet in a slot.
 *
 * Each builder sets leaves[i] to the leaf of task i's first subtask, or NULL if it was left out.
 * The leaves last until the caller destroys the tree.
 */
#ifndef REEL_TREE_BUILDERS_H
#define REEL_TREE_BUILDERS_H

#include "extension/scheduling/tree.h"

typedef struct Task
{
    int64_t period;
    double value;
    int64_t subtasks;
    int64_t size; /* of each subtask, at most the capacity */
} Task;

typedef struct TaskSet
{
    const Task *tasks;
    int32_t count;
    int64_t spacing;  /* slots from one subtask to the next */
    int64_t capacity; /* of a slot */
} TaskSet;

/* BUILDTREE, for tasks of one subtask. Each goes where it shuts out the least value. */
Tree *build_simple_tree(const Workspace *workspace, const TaskSet *set, TreeNode **leaves);

/* BUILDEQUIDTREE, for periods that are all multiples of the spacing. */
Tree *build_equidistant_tree(const Workspace *workspace, const TaskSet *set, TreeNode **leaves);

/* One step of that, in a tree whose root weight is the spacing. NULL if the task does not fit. */
TreeNode *add_equidistant_task(Tree *tree, const Task *task, int64_t capacity);

/* For any tasks, by FREESLOT. Every subtask is a leaf, so time and memory grow with them. */
Tree *build_tree_by_slots(const Workspace *workspace, const TaskSet *set, TreeNode **leaves);

#endif
