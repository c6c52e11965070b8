/* reel.build_tree: a scheduling tree for the caller's own tasks. */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "funcapi.h"
#include "miscadmin.h"
#include "utils/float.h"

#include "bgworker/query.h"
#include "extension/arguments.h"
#include "extension/records.h"
#include "extension/results.h"
#include "extension/scheduling/tree_builders.h"
#include "extension/workspace.h"

/* Sizes are cut down to whole parts of this, so that twenty of 0.05 fill a slot and no more. */
#define SLOT_CAPACITY (INT64CONST(1) << 50)

/* Building takes time in the square of the leaves, or more. */
#define MAX_LEAVES 20000

PG_FUNCTION_INFO_V1(reel_build_tree);

static void require_field(bool valid, int64 id, const char *field, double value, const char *hint)
{
    if (!valid)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s of task %lld is out of range", field, (long long)id),
                errdetail("It is %s.", float8out_internal(value)), errhint("%s", hint));
}

static Task task_from(const Records *records, int index)
{
    int64 id = records->ids[index];
    int32 period = DatumGetInt32(record_field(records, index, "task", "period"));
    double value = DatumGetFloat8(record_field(records, index, "task", "value"));
    int32 subtasks = DatumGetInt32(record_field(records, index, "task", "subtasks"));
    double size = DatumGetFloat8(record_field(records, index, "task", "size"));

    require_field(period >= 1, id, "period", period, "Give a period of at least one slot.");
    require_field(isfinite(value) && value >= 0, id, "value", value,
                  "Give a finite value that is not negative.");
    require_field(subtasks >= 1, id, "subtasks", subtasks, "A simple task has one subtask.");
    require_field(size >= 0 && size <= 1, id, "size", size,
                  "Give a fraction of a slot, from 0 to 1.");
    return (Task){period, value, subtasks, (int64)(size * SLOT_CAPACITY)};
}

static Tree *build_fitting_tree(const TaskSet *set, TreeNode **leaves)
{
    int64 subtasks = 0;
    bool periods_are_multiples = true;

    for (int i = 0; i < set->count; i++)
    {
        subtasks += set->tasks[i].subtasks;
        periods_are_multiples &= set->tasks[i].period % set->spacing == 0;
    }

    int64 leaf_count = periods_are_multiples ? set->count : subtasks;

    if (leaf_count > MAX_LEAVES)
        ereport(
            ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
            errmsg("too many tasks for one scheduling tree"),
            errdetail("They need %lld leaves; the limit is %d.", (long long)leaf_count, MAX_LEAVES),
            periods_are_multiples || subtasks == set->count
                ? errhint("Divide the tasks among several trees.")
                : errhint("If every period is a multiple of the spacing, a task needs only one "
                          "leaf for all its subtasks."));

    if (subtasks == set->count && (set->spacing == 1 || !periods_are_multiples))
        return build_simple_tree(&backend_workspace, set, leaves);
    if (periods_are_multiples)
        return build_equidistant_tree(&backend_workspace, set, leaves);
    return build_tree_by_slots(&backend_workspace, set, leaves);
}

static Datum path_array(const TreeNode *leaf)
{
    int64 edges[MAX_TREE_LEVELS];
    Datum elements[MAX_TREE_LEVELS];
    int length = node_path(leaf, edges);

    for (int i = 0; i < length; i++)
        elements[i] = Int32GetDatum((int32)edges[i]);
    return array_datum(INT4OID, elements, length);
}

/* reel.build_tree(tasks, spacing) */
Datum reel_build_tree(PG_FUNCTION_ARGS)
{
    require_argument(fcinfo, 0, "tasks");

    Records records = records_from(PG_GETARG_ARRAYTYPE_P(0), "task");
    Task *tasks = palloc(records.count * sizeof(Task));
    TreeNode **leaves = palloc(records.count * sizeof(TreeNode *));
    TaskSet set = {.tasks = tasks,
                   .count = records.count,
                   .spacing = count_argument(fcinfo, 1, "spacing", PG_INT32_MAX),
                   .capacity = SLOT_CAPACITY};

    for (int i = 0; i < records.count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        tasks[i] = task_from(&records, i);
    }

    Tree *tree = build_fitting_tree(&set, leaves);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < records.count; i++)
    {
        if (leaves[i] == NULL)
            continue;

        Datum values[] = {Int64GetDatum(records.ids[i]), Int32GetDatum((int32)node_slot(leaves[i])),
                          path_array(leaves[i])};

        add_row(fcinfo, values, NULL);
    }
    tree_destroy(tree);
    return (Datum)0;
}
