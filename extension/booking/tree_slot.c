/* reel.tree_slot: where a stream of blocks fits among those that a disk has. */
#include "postgres.h"

#include "extension/arguments.h"
#include "extension/scheduling/random_access.h"
#include "extension/scheduling/timeline.h"
#include "extension/workspace.h"
#include "storage/arithmetic.h"

PG_FUNCTION_INFO_V1(reel_tree_slot);

Datum reel_tree_slot(PG_FUNCTION_ARGS)
{
    int count, slot_count;
    const int64 *periods = int64_elements(PG_GETARG_ARRAYTYPE_P(0), &count);
    const int64 *slots = int64_elements(PG_GETARG_ARRAYTYPE_P(1), &slot_count);
    PeriodicRead *live = palloc(count * sizeof(PeriodicRead));
    DiskModel model = model_argument(fcinfo, 2, ROUND_US);
    int64 period = PG_GETARG_INT32(4);
    bool valid = count == slot_count && PG_GETARG_INT64(3) > 0 && period > 0 &&
                 PG_GETARG_INT64(5) >= 0 && PG_GETARG_INT64(5) <= TIMELINE_LARGEST;
    int64 slot;

    for (int i = 0; valid && i < count; i++)
    {
        valid = periods[i] > 0 && periods[i] <= PG_INT32_MAX;
        live[i] = (PeriodicRead){periods[i], valid ? floor_mod(slots[i], periods[i]) : 0};
    }
    if (!valid)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("each stream needs a slot and a period above zero, and the block a size"));

    slot = random_access_slot(&backend_workspace, live, count,
                              random_access_trees(&model, ROUND_US, PG_GETARG_INT64(3)), period,
                              PG_GETARG_INT64(5));
    if (slot == NO_SLOT)
        PG_RETURN_NULL();
    PG_RETURN_INT64(slot);
}
