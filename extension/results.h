/* Results of functions with several OUT parameters. */
#ifndef REEL_RESULTS_H
#define REEL_RESULTS_H

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/timestamp.h"
#include "utils/typcache.h"

#include "storage/disk/model.h"

static inline Datum result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    TupleDesc description;

    if (get_call_result_type(fcinfo, NULL, &description) != TYPEFUNC_COMPOSITE)
        elog(ERROR, "return type must be a row type");
    return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(description), values, nulls));
}

static inline Datum interval_datum(int64 us)
{
    Interval *span = palloc0(sizeof(Interval));

    span->time = us;
    return IntervalPGetDatum(span);
}

/* `type` is that of reel.disk_model. */
static inline Datum model_datum(const DiskModel *model, Oid type)
{
    Datum values[] = {Int64GetDatum(model->transfer_rate), interval_datum(model->seek_us),
                      interval_datum(model->latency_us)};
    bool nulls[lengthof(values)] = {false};

    return HeapTupleGetDatum(heap_form_tuple(lookup_rowtype_tupdesc_copy(type, -1), values, nulls));
}

#endif
