#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"

#include "extension/records.h"
#include "storage/arithmetic.h"

/* Keeps the planners' arrays, a few hundred bytes for each record, within bounds. */
#define MAX_RECORDS 1000000

static int compare_ids(const void *left, const void *right)
{
    return COMPARE(*(const int64 *)left, *(const int64 *)right);
}

static void require_distinct_ids(const Records *records, const char *kind)
{
    int64 *sorted = palloc(records->count * sizeof(int64));

    memcpy(sorted, records->ids, records->count * sizeof(int64));
    qsort(sorted, records->count, sizeof(int64), compare_ids);
    for (int i = 1; i < records->count; i++)
        if (sorted[i] == sorted[i - 1])
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("duplicate %s id %lld", kind, (long long)sorted[i]),
                    errdetail("The result names each %s by its id.", kind),
                    errhint("Give every %s an id of its own.", kind));
    pfree(sorted);
}

Records records_from(ArrayType *array, const char *kind)
{
    Records records = {.count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array))};

    if (records.count > MAX_RECORDS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("too many %ss", kind),
                errdetail("There are %d; the limit is %d.", records.count, MAX_RECORDS),
                errhint("Plan them in several calls."));
    records.values = palloc(records.count * sizeof(HeapTupleHeader));
    records.ids = palloc(records.count * sizeof(int64));

    ArrayIterator iterator = array_create_iterator(array, 0, NULL);
    Datum value;
    bool is_null;

    for (int i = 0; array_iterate(iterator, &value, &is_null); i++)
    {
        CHECK_FOR_INTERRUPTS();
        if (!is_null)
        {
            records.values[i] = DatumGetHeapTupleHeader(value);
            records.ids[i] = DatumGetInt64(GetAttributeByName(records.values[i], "id", &is_null));
        }
        if (is_null)
            ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                    errmsg("%ss and their ids must not be null", kind),
                    errdetail("Element %d of the array has no id.", i + 1),
                    errhint("Give it an id, or leave it out."));
    }
    array_free_iterator(iterator);
    require_distinct_ids(&records, kind);
    return records;
}

Datum record_field(const Records *records, int index, const char *kind, const char *field)
{
    bool is_null;
    Datum datum = GetAttributeByName(records->values[index], field, &is_null);

    if (is_null)
        ereport(
            ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
            errmsg("%s of %s %lld must not be null", field, kind, (long long)records->ids[index]),
            errdetail("No field of reel.%s has a default.", kind),
            errhint("Give a value for every field."));
    return datum;
}
