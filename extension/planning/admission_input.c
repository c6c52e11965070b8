#include "postgres.h"

#include <float.h>

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "bgworker/query.h"
#include "extension/arguments.h"
#include "extension/planning/admission_input.h"
#include "extension/records.h"
#include "extension/results.h"
#include "storage/arithmetic.h"

static const char *const policies[] = {[POLICY_WC] = "wc",
                                       [POLICY_SBP] = "sbp",
                                       [POLICY_DBP] = "dbp",
                                       [POLICY_PBP_F1] = "pbp_f1",
                                       [POLICY_PBP_F2] = "pbp_f2",
                                       [POLICY_AUTO] = "auto",
                                       NULL};

typedef struct Entry
{
    Arrival arrival;
    int64 id;
} Entry;

Policy policy_argument(FunctionCallInfo fcinfo, int number)
{
    return choice_argument(fcinfo, number, "admission policy", policies);
}

int64 amount_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
    require_argument(fcinfo, number, name);
    if (PG_GETARG_INT64(number) < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must not be negative", name),
                errdetail("It is %lld.", (long long)PG_GETARG_INT64(number)),
                errhint("Give it in the unit of the rates, such as bits a second."));
    return PG_GETARG_INT64(number);
}

int64 span_us_from(Datum span, const char *name)
{
    int64 us = interval_us(DatumGetIntervalP(span), name);

    if (us <= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must be above zero", name),
                errdetail("It is %s.", DatumGetCString(DirectFunctionCall1(interval_out, span))),
                errhint("Give a positive interval, such as '10 min'."));
    return us;
}

static int64 span_field_us(const Records *records, int index, const char *field)
{
    return interval_us(DatumGetIntervalP(record_field(records, index, "arrival", field)), field);
}

static Entry entry_from(const Records *records, int index, const Datum *held)
{
    Arrival arrival = {
        .arrives_us = span_field_us(records, index, "arrives"),
        .length_us = span_field_us(records, index, "length"),
        .rate = DatumGetInt64(record_field(records, index, "arrival", "rate")),
    };

    if (arrival.length_us <= 0 || arrival.rate <= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s of arrival %lld must be above zero",
                       arrival.length_us <= 0 ? "length" : "rate", (long long)records->ids[index]),
                errdetail("Its length is %.9g s, and its rate %lld.",
                          (double)arrival.length_us / USECS_PER_SEC, (long long)arrival.rate),
                errhint("Leave out an arrival that asks for nothing."));
    arrival.held_us = held != NULL ? span_us_from(held[index], "held") : arrival.length_us;
    return (Entry){arrival, records->ids[index]};
}

static const Datum *held_argument(FunctionCallInfo fcinfo, int number, int arrival_count)
{
    Datum *held;
    int count;

    if (number == NO_ARGUMENT || PG_ARGISNULL(number))
        return NULL;
    held = interval_elements(PG_GETARG_ARRAYTYPE_P(number), &count);
    if (count != arrival_count)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("held must have one element for each arrival"),
                errdetail("It has %d, for %d arrivals.", count, arrival_count),
                errhint("Leave it out to hold each rate for the arrival's length."));
    return held;
}

static int compare_entries(const void *left, const void *right)
{
    const Entry *one = left;
    const Entry *other = right;
    int order = COMPARE(one->arrival.arrives_us, other->arrival.arrives_us);

    return order != 0 ? order : COMPARE(one->id, other->id);
}

Arrivals arrivals_argument(FunctionCallInfo fcinfo, int number, int held_number)
{
    require_argument(fcinfo, number, "arrivals");

    Records records = records_from(PG_GETARG_ARRAYTYPE_P(number), "arrival");
    const Datum *held = held_argument(fcinfo, held_number, records.count);
    Entry *entries = palloc(records.count * sizeof(Entry));
    Arrivals arrivals = {records.count, palloc(records.count * sizeof(Arrival)), records.ids};

    for (int i = 0; i < records.count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        entries[i] = entry_from(&records, i, held);
    }
    qsort(entries, records.count, sizeof(Entry), compare_entries);
    for (int i = 0; i < records.count; i++)
    {
        arrivals.items[i] = entries[i].arrival;
        arrivals.ids[i] = entries[i].id;
    }
    pfree(entries);
    return arrivals;
}

const double *weights_from(Datum array, double most, int *count)
{
    const double *weights = float8_elements(DatumGetArrayTypeP(array), count);

    for (int i = 0; i < *count; i++)
        if (!(weights[i] >= 0 && weights[i] <= most))
            ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                    errmsg("a weight must lie between 0 and %g, not %g", most, weights[i]));
    return weights;
}

Datum weights_datum(const double *weights, int count)
{
    Datum *values = palloc(count * sizeof(Datum));

    for (int i = 0; i < count; i++)
        values[i] = Float8GetDatum(weights[i]);
    return array_datum(FLOAT8OID, values, count);
}

Partitions partitions_argument(FunctionCallInfo fcinfo, int number)
{
    HeapTupleHeader value = PG_GETARG_HEAPTUPLEHEADER(number);
    char *name = TextDatumGetCString(required_field(value, "partitioning", "policy"));
    int count;
    const double *weights =
        weights_from(required_field(value, "partitioning", "weights"), DBL_MAX, &count);
    Partitions partitions =
        partitions_for(choice_of(name, "admission policy", policies),
                       span_us_from(required_field(value, "partitioning", "shortest"), "shortest"),
                       span_us_from(required_field(value, "partitioning", "longest"), "longest"));

    if (count != partitions.count)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("a partitioning must have one weight for each partition"));
    memcpy(partitions.weights, weights, count * sizeof(double));
    return partitions;
}

Datum partitions_result(FunctionCallInfo fcinfo, const Partitions *partitions)
{
    Datum values[] = {CStringGetTextDatum(policies[partitions->policy]),
                      interval_datum(partitions->shortest_us),
                      interval_datum(partitions->longest_us),
                      weights_datum(partitions->weights, partitions->count)};
    bool nulls[lengthof(values)] = {false};

    return result_row(fcinfo, values, nulls);
}
