#include "tests/unit/scheduling_support.h"

#include "extension/scheduling/tree_builders.h"

#define HYPERPERIOD 720 /* a multiple of every period used */
#define MOST_TASKS 24

typedef Tree *Builder(const Workspace *workspace, const TaskSet *set, TreeNode **leaves);

static void expect_path(const TreeNode *leaf, const int64_t *expected, int32_t length)
{
    int64_t edges[MAX_TREE_LEVELS];

    assert_int_equal(node_path(leaf, edges), length);
    assert_memory_equal(edges, expected, (size_t)length * sizeof(int64_t));
}

static void expect_slots(Builder *build, TaskSet set, const int64_t *slots)
{
    TreeNode *leaves[MOST_TASKS];
    Tree *tree = build(&test_workspace, &set, leaves);

    for (int32_t i = 0; i < set.count; i++)
        assert_int_equal(leaves[i] == NULL ? NO_SLOT : node_slot(leaves[i]), slots[i]);
    tree_destroy(tree);
}

static void example_1_starts_in_rounds_0_1_and_2(void **state)
{
    const Task tasks[] = {{4, 3, 1, 1}, {6, 2, 1, 1}, {8, 1, 1, 1}};

    expect_slots(build_simple_tree, (TaskSet){tasks, 3, 1, 1}, (int64_t[]){0, 1, 2});
}

static void example_2_splits_a_node_of_weight_6_into_3_and_2(void **state)
{
    const Task tasks[] = {{2, 3, 1, 1}, {12, 2, 1, 1}, {30, 1, 1, 1}};
    TreeNode *leaves[3];
    Tree *tree = build_simple_tree(&test_workspace, &(TaskSet){tasks, 3, 1, 1}, leaves);

    assert_int_equal(leaves[1]->parent->weight, 2);
    assert_int_equal(leaves[1]->parent->parent->weight, 3);
    expect_path(leaves[0], (int64_t[]){0}, 1);
    expect_path(leaves[1], (int64_t[]){1, 0, 0}, 3);
    expect_path(leaves[2], (int64_t[]){1, 1, 0}, 3);
    tree_destroy(tree);
}

static void example_3_keeps_its_slots_by_the_second_splitting_rule(void **state)
{
    const Task tasks[] = {{6, 3, 1, 1}, {6, 2, 1, 1}, {15, 1, 1, 1}};

    expect_slots(build_tree_by_slots, (TaskSet){tasks, 3, 1, 1}, (int64_t[]){0, 1, 2});
    expect_slots(build_equidistant_tree, (TaskSet){tasks, 3, 1, 1}, (int64_t[]){0, 1, 2});

    /* The first rule puts both sixes under edge 0 of the new root, of weight 3. */
    expect_slots(build_simple_tree, (TaskSet){tasks, 3, 1, 1}, (int64_t[]){0, 3, 1});
}

static void example_4_steps_over_a_disabled_edge(void **state)
{
    const Task tasks[] = {{12, 3, 2, 1}, {18, 2, 1, 1}, {10, 1, 3, 1}};

    expect_slots(build_equidistant_tree, (TaskSet){tasks, 3, 2, 1}, (int64_t[]){0, 4, 1});
}

static void periods_with_no_common_factor_have_no_tree(void **state)
{
    const Task tasks[] = {{6, 3, 1, 1}, {10, 2, 1, 1}, {15, 1, 1, 1}};

    expect_slots(build_simple_tree, (TaskSet){tasks, 3, 1, 1}, (int64_t[]){0, 1, NO_SLOT});
}

static void buildtree_spares_the_only_candidate_of_a_later_task(void **state)
{
    /*
     * The root has weight 3, and edge 0 leads to a node of weight 2 with one edge left. That node
     * would win a tie for the 18, but by then it is the only place for the last 6.
     */
    const Task tasks[] = {{6, 5, 1, 1}, {3, 4, 1, 1}, {9, 3, 1, 1}, {18, 2, 1, 1}, {6, 1, 1, 1}};

    expect_slots(build_simple_tree, (TaskSet){tasks, 5, 1, 1}, (int64_t[]){0, 1, 2, 5, 3});
}

static void tasks_share_a_slot_up_to_its_capacity(void **state)
{
    const Task tasks[] = {{2, 4, 1, 6}, {2, 3, 1, 6}, {2, 2, 1, 5}, {2, 1, 1, 4}};
    Builder *builders[] = {build_simple_tree, build_equidistant_tree, build_tree_by_slots};

    for (int i = 0; i < COUNT_OF(builders); i++)
        expect_slots(builders[i], (TaskSet){tasks, 4, 1, 10}, (int64_t[]){0, 1, NO_SLOT, 0});
}

/* Plays out every subtask, and returns the number of tasks placed. */
static int expect_no_overfull_slot(const TaskSet *set, TreeNode **leaves)
{
    int64_t loads[HYPERPERIOD] = {0};
    int placed = 0;

    for (int32_t i = 0; i < set->count; i++)
    {
        const Task *task = &set->tasks[i];

        if (leaves[i] == NULL)
            continue;
        placed++;
        assert_in_range(node_slot(leaves[i]), 0, task->period - 1);
        for (int64_t start = node_slot(leaves[i]); start < HYPERPERIOD; start += task->period)
            for (int64_t subtask = 0; subtask < task->subtasks; subtask++)
                loads[(start + subtask * set->spacing) % HYPERPERIOD] += task->size;
    }
    for (int slot = 0; slot < HYPERPERIOD; slot++)
        assert_in_range(loads[slot], 0, set->capacity);
    return placed;
}

static void expect_sound_trees(Builder *build, int64_t most_subtasks, bool multiples)
{
    static const int64_t factors[] = {1, 2, 4, 6, 8, 10, 12, 12, 20, 24, 30, 40, 60, 120};
    int placed = 0;

    for (int trial = 0; trial < 3000; trial++)
    {
        Task tasks[MOST_TASKS];
        TreeNode *leaves[MOST_TASKS];
        TaskSet set = {tasks, MOST_TASKS, roll(1, 3), 4};

        for (int i = 0; i < MOST_TASKS; i++)
        {
            tasks[i].period = roll_from(factors) * (multiples ? set.spacing : 2);
            tasks[i].value = (double)roll(1, 50);
            tasks[i].subtasks = roll(1, most_subtasks);
            tasks[i].size = roll(1, 4);
        }

        Tree *tree = build(&test_workspace, &set, leaves);

        placed += expect_no_overfull_slot(&set, leaves);
        tree_destroy(tree);
    }
    assert_true(placed > 3 * 3000);
}

static void simple_trees_overfill_no_slot(void **state)
{
    expect_sound_trees(build_simple_tree, 1, false);
}

static void equidistant_trees_overfill_no_slot(void **state)
{
    expect_sound_trees(build_equidistant_tree, 5, true);
}

static void trees_built_by_slots_overfill_no_slot(void **state)
{
    expect_sound_trees(build_tree_by_slots, 4, false);
}

static void the_next_free_slot_is_the_first_that_freeslot_accepts(void **state)
{
    static const int64_t periods[] = {4, 6, 8, 12, 18, 24, 36};

    for (int trial = 0; trial < 500; trial++)
    {
        Tree *tree = tree_create(&test_workspace, roll_from(periods));

        for (int i = 0; i < 12; i++)
        {
            int64_t period = roll_from(periods);
            int64_t earliest = roll(0, 100);
            int64_t expected = NO_SLOT;

            for (int64_t slot = earliest + period - 1; slot >= earliest; slot--)
            {
                const TreeNode *found = tree_find_slot(tree, period, slot);

                if (found != NULL && found->weight > 0)
                    expected = slot;
            }
            assert_int_equal(tree_next_free_slot(tree, period, earliest), expected);
            if (expected != NO_SLOT)
                tree_take_slot(tree, tree_find_slot(tree, period, expected), period, expected);
        }
        tree_destroy(tree);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(example_1_starts_in_rounds_0_1_and_2),
        scheduling_test(example_2_splits_a_node_of_weight_6_into_3_and_2),
        scheduling_test(example_3_keeps_its_slots_by_the_second_splitting_rule),
        scheduling_test(example_4_steps_over_a_disabled_edge),
        scheduling_test(periods_with_no_common_factor_have_no_tree),
        scheduling_test(buildtree_spares_the_only_candidate_of_a_later_task),
        scheduling_test(tasks_share_a_slot_up_to_its_capacity),
        scheduling_test(simple_trees_overfill_no_slot),
        scheduling_test(equidistant_trees_overfill_no_slot),
        scheduling_test(trees_built_by_slots_overfill_no_slot),
        scheduling_test(the_next_free_slot_is_the_first_that_freeslot_accepts),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
