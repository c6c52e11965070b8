#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "datatype/timestamp.h"
#include "miscadmin.h"
#include "utils/typcache.h"

#include "extension/arguments.h"
#include "extension/booking/demands.h"

/* Keeps the product of a demand's steps and stride, and of its stride and resources, in range. */
#define MOST_STEPS (INT64_C(1) << 28)
#define LONGEST_STRIDE (1 << 20)

enum
{
    FIELD_RESOURCES,
    FIELD_TOGETHER,
    FIELD_AMOUNT,
    FIELD_FIRST_ROUND,
    FIELD_PERIOD,
    FIELD_RUNS,
    FIELD_STEPS,
    FIELD_STRIDE,
    FIELD_COLUMNS,
    FIELD_COUNT
};

static int64 within(int64 value, int64 least, int64 most, const char *field)
{
    if (value < least || value > most)
        ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                errmsg("%s of a demand must lie between %lld and %lld, not %lld", field,
                       (long long)least, (long long)most, (long long)value));
    return value;
}

static Demand demand_from(HeapTupleHeader value, TupleDesc description)
{
    HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(value), .t_data = value};
    Datum fields[FIELD_COUNT];
    bool nulls[FIELD_COUNT];
    Demand demand;

    heap_deform_tuple(&tuple, description, fields, nulls);
    for (int i = 0; i < FIELD_COUNT; i++)
        if (nulls[i] && i != FIELD_RUNS)
            ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                    errmsg("%s of a demand must not be null",
                           NameStr(TupleDescAttr(description, i)->attname)));

    /* An amount this large fits no resource, so making it smaller changes no answer. */
    demand = (Demand){
        .together = DatumGetBool(fields[FIELD_TOGETHER]),
        .amount = within(Min(DatumGetInt64(fields[FIELD_AMOUNT]), TIMELINE_LARGEST), 0,
                         TIMELINE_LARGEST, "amount"),
        .first_round =
            within(DatumGetInt64(fields[FIELD_FIRST_ROUND]), 0, TIMELINE_LARGEST, "first_round"),
        .period = within(DatumGetInt64(fields[FIELD_PERIOD]), 1, TIMELINE_LARGEST, "period"),
        .runs = nulls[FIELD_RUNS]
                    ? FOREVER
                    : within(DatumGetInt64(fields[FIELD_RUNS]), 1, TIMELINE_LARGEST, "runs"),
        .steps = within(DatumGetInt64(fields[FIELD_STEPS]), 1, MOST_STEPS, "steps"),
        .stride = within(DatumGetInt32(fields[FIELD_STRIDE]), 1, LONGEST_STRIDE, "stride"),
        .columns = within(DatumGetInt64(fields[FIELD_COLUMNS]), 1, TIMELINE_LARGEST, "columns"),
    };
    demand.resources =
        int32_elements(DatumGetArrayTypeP(fields[FIELD_RESOURCES]), &demand.resource_count);
    within(demand.resource_count, 1, PG_INT16_MAX, "the number of resources");
    return demand;
}

Demands demands_from(ArrayType *array)
{
    TupleDesc description = lookup_rowtype_tupdesc_copy(ARR_ELEMTYPE(array), -1);
    Datum *values;
    Demand *items;
    int count;

    if (description->natts != FIELD_COUNT)
        elog(ERROR, "type reel.demand has been altered");
    deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_DOUBLE, &values, NULL,
                      &count);
    items = palloc(count * sizeof(Demand));
    for (int i = 0; i < count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        items[i] = demand_from(DatumGetHeapTupleHeader(values[i]), description);
    }
    return (Demands){items, count};
}

bool demands_use(Demands demands, int32 resource)
{
    for (int i = 0; i < demands.count; i++)
        if (demand_uses(&demands.items[i], resource))
            return true;
    return false;
}

Resource *resources_from(ArrayType *id_array, ArrayType *capacity_array, int *count)
{
    int capacity_count;
    const int32 *ids = int32_elements(id_array, count);
    const int64 *capacities = int64_elements(capacity_array, &capacity_count);
    Resource *resources = palloc(*count * sizeof(Resource));

    if (*count != capacity_count)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("there must be one capacity for each resource"));
    for (int i = 0; i < *count; i++)
        resources[i] = (Resource){ids[i], Min(capacities[i], TIMELINE_LARGEST - 1)};
    return resources;
}
