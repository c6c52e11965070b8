#include "postgres.h"

#include "access/htup_details.h"
#include "utils/typcache.h"

#include "extension/results.h"

static bool no_nulls[MaxTupleAttributeNumber];

Datum result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    TupleDesc description;

    if (get_call_result_type(fcinfo, NULL, &description) != TYPEFUNC_COMPOSITE)
        elog(ERROR, "return type must be a row type");
    return HeapTupleGetDatum(
        heap_form_tuple(BlessTupleDesc(description), values, nulls != NULL ? nulls : no_nulls));
}

void add_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;

    tuplestore_putvalues(result->setResult, result->setDesc, values,
                         nulls != NULL ? nulls : no_nulls);
}

Datum interval_datum(int64 us)
{
    Interval *span = palloc0(sizeof(Interval));

    span->time = us;
    return IntervalPGetDatum(span);
}

Datum model_datum(const DiskModel *model, Oid type)
{
    Datum values[] = {Int64GetDatum(model->transfer_rate), interval_datum(model->seek_us),
                      interval_datum(model->latency_us)};

    return HeapTupleGetDatum(
        heap_form_tuple(lookup_rowtype_tupdesc_copy(type, -1), values, no_nulls));
}
