/* What reads cost on a disk, under each technique. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/fmgrprotos.h"

#include "bgworker/query.h"
#include "extension/arguments.h"
#include "extension/results.h"
#include "storage/disk/technique.h"

PG_FUNCTION_INFO_V1(reel_read_ns);
PG_FUNCTION_INFO_V1(reel_budget_ns);
PG_FUNCTION_INFO_V1(reel_costs_under);
PG_FUNCTION_INFO_V1(reel_turns);

Datum reel_read_ns(PG_FUNCTION_ARGS)
{
    DiskModel model = model_argument(fcinfo, 0, ROUND_US);

    PG_RETURN_INT64(disk_read_ns(&model, Max(PG_GETARG_INT64(1), 0)));
}

Datum reel_budget_ns(PG_FUNCTION_ARGS)
{
    DiskModel model = model_argument(fcinfo, 0, ROUND_US);

    PG_RETURN_INT64(disk_budget_ns(&model, ROUND_US));
}

static Datum budgets_datum(const Discipline *discipline, const DiskModel *model)
{
    Datum budgets[MOST_SUBCYCLES];

    for (int32 i = 0; i < discipline->subcycles; i++)
        budgets[i] = Int64GetDatum(subcycle_budget_ns(discipline, model, i));
    return array_datum(INT8OID, budgets, discipline->subcycles);
}

Datum reel_costs_under(PG_FUNCTION_ARGS)
{
    Oid model_type = HeapTupleHeaderGetTypeId(PG_GETARG_HEAPTUPLEHEADER(0));
    DiskModel model = model_argument(fcinfo, 0, ROUND_US);
    Discipline discipline =
        discipline_of((Technique)choice_argument(fcinfo, 1, "technique", technique_names), 1,
                      count_argument(fcinfo, 2, "groups", MOST_SUBCYCLES),
                      count_argument(fcinfo, 3, "regions", MOST_REGIONS));
    DiskModel anywhere = booking_model(&discipline, &model, false);
    DiskModel in_region = booking_model(&discipline, &model, true);
    Datum values[] = {model_datum(&anywhere, model_type), model_datum(&in_region, model_type),
                      budgets_datum(&discipline, &model)};

    return result_row(fcinfo, values, NULL);
}

Datum reel_turns(PG_FUNCTION_ARGS)
{
    const char *name = DatumGetCString(DirectFunctionCall1(enum_out, PG_GETARG_DATUM(0)));
    Technique technique = choice_of(name, "technique", technique_names);
    int32 regions = count_argument(fcinfo, 1, "regions", MOST_REGIONS);

    PG_RETURN_INT32(discipline_of(technique, 1, 0, regions).regions.turns);
}
