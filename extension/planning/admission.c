/* The functions of sql/11_admission.sql: policies on the caller's own numbers. */
#include "postgres.h"

#include "extension/arguments.h"
#include "extension/planning/admission_input.h"
#include "extension/results.h"
#include "extension/workspace.h"

/* Keeps a sum of popularities times lengths finite. */
#define MOST_POPULARITY 1e100

PG_FUNCTION_INFO_V1(reel_check_admission_policy);
PG_FUNCTION_INFO_V1(reel_simulate_admission);
PG_FUNCTION_INFO_V1(reel_utilisation);
PG_FUNCTION_INFO_V1(reel_learn_partitioning);
PG_FUNCTION_INFO_V1(reel_should_learn);
PG_FUNCTION_INFO_V1(reel_draw_partitioning);

Datum reel_check_admission_policy(PG_FUNCTION_ARGS)
{
    policy_argument(fcinfo, 0);
    PG_RETURN_BOOL(true);
}

/* The capacity and the policy are the second and third arguments. */
static bool *simulate(FunctionCallInfo fcinfo, const Arrivals *arrivals, int window_number)
{
    bool *admitted = palloc(arrivals->count * sizeof(bool));

    admission_simulate(&backend_workspace, policy_argument(fcinfo, 2), arrivals->items,
                       arrivals->count, amount_argument(fcinfo, 1, "capacity"),
                       count_argument(fcinfo, window_number, "admission_window", PG_INT32_MAX),
                       admitted);
    return admitted;
}

/* reel.simulate_admission(arrivals, capacity, policy, admission_window, held) */
Datum reel_simulate_admission(PG_FUNCTION_ARGS)
{
    ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
    Arrivals arrivals = arrivals_argument(fcinfo, 0, 4);
    bool *admitted = simulate(fcinfo, &arrivals, 3);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < arrivals.count; i++)
        tuplestore_putvalues(result->setResult, result->setDesc,
                             (Datum[]){Int64GetDatum(arrivals.ids[i]), BoolGetDatum(admitted[i])},
                             (bool[]){false, false});
    return (Datum)0;
}

/* reel.utilisation(arrivals, capacity, policy, duration, admission_window) */
Datum reel_utilisation(PG_FUNCTION_ARGS)
{
    Arrivals arrivals = arrivals_argument(fcinfo, 0, NO_ARGUMENT);
    bool *admitted = simulate(fcinfo, &arrivals, 4);
    double carried = 0;
    int64 duration_us;

    require_argument(fcinfo, 3, "duration");
    duration_us = span_us_from(PG_GETARG_DATUM(3), "duration");
    for (int i = 0; i < arrivals.count; i++)
        carried += admitted[i] * arrival_worth(&arrivals.items[i]);
    PG_RETURN_FLOAT8(carried / (double)Max(PG_GETARG_INT64(1), 1) / (double)duration_us);
}

/* reel.learn_partitioning(past, capacity, policy, held) */
Datum reel_learn_partitioning(PG_FUNCTION_ARGS)
{
    Arrivals past = arrivals_argument(fcinfo, 0, 3);
    Partitions partitions =
        admission_learn(&backend_workspace, policy_argument(fcinfo, 2), past.items, past.count,
                        amount_argument(fcinfo, 1, "capacity"));

    return partitions_result(fcinfo, &partitions);
}

Datum reel_should_learn(PG_FUNCTION_ARGS)
{
    PG_RETURN_BOOL(admission_should_learn(PG_GETARG_INT64(0), PG_GETARG_INT32(1)));
}

/* reel.draw_partitioning(policy, shortest, longest, lengths, popularities) */
Datum reel_draw_partitioning(PG_FUNCTION_ARGS)
{
    Partitions partitions =
        partitions_for(policy_argument(fcinfo, 0), span_us_from(PG_GETARG_DATUM(1), "shortest"),
                       span_us_from(PG_GETARG_DATUM(2), "longest"));
    int counts[2];
    const Datum *lengths = interval_elements(PG_GETARG_ARRAYTYPE_P(3), &counts[0]);
    const double *popularities = weights_from(PG_GETARG_DATUM(4), MOST_POPULARITY, &counts[1]);

    if (counts[0] != counts[1])
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("there must be one popularity for each length"));
    for (int i = 0; i < counts[0]; i++)
        partitions_add_popularity(&partitions, span_us_from(lengths[i], "length"), popularities[i]);
    return partitions_result(fcinfo, &partitions);
}
