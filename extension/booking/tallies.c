/* The functions of sql/41_tallies.sql. */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "utils/typcache.h"

#include "extension/arguments.h"
#include "extension/booking/demands.h"
#include "extension/booking/tallies.h"
#include "extension/results.h"
#include "extension/scheduling/tally.h"
#include "extension/workspace.h"

enum
{
    TALLY_PAGE,
    TALLY_RESOURCE,
    TALLY_SPACING,
    TALLY_CHANGES,
    TALLY_FIELDS
};

enum
{
    LOAD_DEMANDS,
    LOAD_RELEASED,
    LOAD_TALLIES,
    LOAD_FIELDS
};

PG_FUNCTION_INFO_V1(reel_tally_page);
PG_FUNCTION_INFO_V1(reel_tallies_of);
PG_FUNCTION_INFO_V1(reel_merge_changes);

static void read_fields(HeapTupleHeader value, int count, Datum *fields)
{
    HeapTupleData tuple = {.t_len = HeapTupleHeaderGetDatumLength(value), .t_data = value};
    TupleDesc description = lookup_rowtype_tupdesc(HeapTupleHeaderGetTypeId(value), -1);
    bool nulls[Max((int)TALLY_FIELDS, (int)LOAD_FIELDS)];

    if (description->natts != count)
        elog(ERROR, "a type of the ledger has been altered");
    heap_deform_tuple(&tuple, description, fields, nulls);
    ReleaseTupleDesc(description);
    if (memchr(nulls, true, count) != NULL)
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("no field of a load or a tally may be null"));
}

static Tally tally_from(HeapTupleHeader value)
{
    Datum fields[TALLY_FIELDS];
    Tally tally;

    read_fields(value, TALLY_FIELDS, fields);
    tally = (Tally){.page = DatumGetInt64(fields[TALLY_PAGE]),
                    .resource = DatumGetInt32(fields[TALLY_RESOURCE]),
                    .spacing = DatumGetInt64(fields[TALLY_SPACING])};
    tally.changes = int64_elements(DatumGetArrayTypeP(fields[TALLY_CHANGES]), &tally.change_count);
    if (tally.page < 0 || tally.page > TIMELINE_LARGEST || tally.spacing < 1)
        ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                errmsg("a tally cannot have page %lld and spacing %lld", (long long)tally.page,
                       (long long)tally.spacing));
    return tally;
}

static Demands net_demands(ArrayType *added_array, ArrayType *released_array)
{
    Demands added = demands_from(added_array);
    Demands released = demands_from(released_array);
    Demand *items = palloc((added.count + released.count) * sizeof(Demand));

    memcpy(items, added.items, added.count * sizeof(Demand));
    for (int i = 0; i < released.count; i++)
    {
        items[added.count + i] = released.items[i];
        items[added.count + i].amount *= -1;
    }
    return (Demands){items, added.count + released.count};
}

Booked booked_from(HeapTupleHeader load)
{
    Datum fields[LOAD_FIELDS];
    ArrayType *array;
    Datum *values;
    Tally *tallies;
    int count;

    read_fields(load, LOAD_FIELDS, fields);
    array = DatumGetArrayTypeP(fields[LOAD_TALLIES]);
    deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_DOUBLE, &values, NULL,
                      &count);
    tallies = palloc(count * sizeof(Tally));
    for (int i = 0; i < count; i++)
        tallies[i] = tally_from(DatumGetHeapTupleHeader(values[i]));
    return (Booked){net_demands(DatumGetArrayTypeP(fields[LOAD_DEMANDS]),
                                DatumGetArrayTypeP(fields[LOAD_RELEASED])),
                    tallies, count};
}

Datum reel_tally_page(PG_FUNCTION_ARGS)
{
    PG_RETURN_INT64(PG_GETARG_INT64(0) / TALLY_ROUNDS);
}

static Datum changes_datum(const int64 *changes, int count)
{
    Datum elements[TALLY_ROUNDS];

    for (int i = 0; i < count; i++)
        elements[i] = Int64GetDatum(changes[i]);
    return PointerGetDatum(
        construct_array(elements, count, INT8OID, sizeof(int64), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE));
}

static void return_tally(const Tally *tally, void *context)
{
    ReturnSetInfo *result = context;
    Datum values[] = {Int64GetDatum(tally->page), Int32GetDatum(tally->resource),
                      Int64GetDatum(tally->spacing),
                      changes_datum(tally->changes, tally->change_count)};
    bool nulls[lengthof(values)] = {false};

    tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
    pfree(DatumGetPointer(values[TALLY_CHANGES]));
}

Datum reel_tallies_of(PG_FUNCTION_ARGS)
{
    Demands demands = net_demands(PG_GETARG_ARRAYTYPE_P(0), PG_GETARG_ARRAYTYPE_P(1));

    for (int i = 0; i < demands.count; i++)
        if (demand_end(&demands.items[i]) - demands.items[i].first_round > PG_INT32_MAX)
            ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                    errmsg("a demand of over %d rounds cannot be tallied", PG_INT32_MAX));
    InitMaterializedSRF(fcinfo, 0);
    tally_demands(&backend_workspace, demands, return_tally, fcinfo->resultinfo);
    return (Datum)0;
}

Datum reel_merge_changes(PG_FUNCTION_ARGS)
{
    Tally one = {0};
    Tally other = {0};
    int64 changes[TALLY_ROUNDS];

    one.changes = int64_elements(PG_GETARG_ARRAYTYPE_P(0), &one.change_count);
    other.changes = int64_elements(PG_GETARG_ARRAYTYPE_P(1), &other.change_count);
    return changes_datum(changes, tally_merge(&one, &other, changes));
}
